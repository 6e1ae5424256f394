"""A head that jumps between the horizon and its feet, and frames that show few lines."""

from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Step
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.offline.continuity import composed, likelihood_ratios
from realitysim_server.localization.offline.keypoints import (
    KeyView,
    detect_keypoints,
    surroundings_image,
)
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING
from tests.localization.test_hard_recordings import NARROW, statuses, tag
from tests.walks import DARK, FIELD, SETUP, errors, render

pytestmark = pytest.mark.slow

HEAD = {"lens": NARROW, "mount": Mount(0.5, 0.15)}
# Without a penalty area beside it, each corner looks like the others.
PLAIN = replace(FIELD, penalty_area=None)
# Yaw and pitch, from one place beside the center circle.
LOOKS = [(0.5, 0.1), (0.0, 0.15), (0.75, 0.45), (0.1, 0.05), (1.1, 0.7), (0.4, 0.2), (0.2, 0.6)]
SCAN = [Pose(-0.85 + 0.01 * n, -0.6, 0.5, *look) for n, look in enumerate(LOOKS * 2)]


def tracked_errors(track, poses):
    pairs = [
        (e.pose, p) for e, p in zip(track.estimates, poses, strict=True) if e.status == "tracked"
    ]
    return errors(*zip(*pairs, strict=True))


def view_of(pose, field=FIELD):
    image, features = observe_image(render(pose, field, NARROW), NARROW)
    gray = surroundings_image(image, features)
    return KeyView(
        pose.as_array(), detect_keypoints(gray, features, NARROW, DEFAULT_TAGGING.keypoints)
    )


def test_the_range_of_tilt_is_learned_and_searched():
    images = [render(pose, FIELD, NARROW) for pose in SCAN]
    track = tag(images, start=(-0.8, -0.6, 0.5), **HEAD)
    steep = [
        status for status, pose in zip(statuses(track), SCAN, strict=True) if pose.pitch > 0.55
    ]
    assert steep == ["t"] * 4 and statuses(track).count("t") >= 13
    meters, degrees = tracked_errors(track, SCAN)
    assert meters.max() < 0.05 and degrees.max() < 2
    assert track.mount_prior.spread[1] > 0.15


def test_the_neighbors_say_which_corner_a_frame_shows():
    corner = Pose(3.4, 1.9, 0.5, 0.8, 0.5)
    goal = replace(corner, yaw=-0.9, pitch=0.3)
    dark = np.resize(DARK, (NARROW.height, NARROW.width, 3))
    seen = {pose: render(pose, PLAIN, NARROW) for pose in (corner, goal)}
    head = {"field": PLAIN, "lens": NARROW, "mount": Mount(0.5, 0.4), "start": None}
    assert statuses(tag([seen[corner]], **head)) == "l"
    track = tag([seen[goal], seen[goal], dark, seen[corner]], **head)
    assert statuses(track)[::3] == "tt"
    first, last = (track.estimates[n].pose for n in (0, 3))
    assert np.linalg.norm(first.position - last.position) < 0.05


@pytest.mark.parametrize("turned", [False, True])
def test_the_venues_keypoints_settle_the_side(turned):
    poses = [Pose(-1.6, -0.3 + 0.1 * n, 0.5, 0.3, 0.1) for n in range(3)]
    poses = [pose.mirrored() for pose in poses] if turned else poses
    venue = [view_of(replace(poses[0], x=poses[0].x + 0.3, yaw=poses[0].yaw + 0.1))]
    frames = [(render(pose, FIELD, NARROW), Sensors()) for pose in poses]
    track = tag_frames(frames, replace(SETUP, start=None, **HEAD), TaggerOptions(), venue)
    assert track.sides.follows_venue and tracked_errors(track, poses)[0].max() < 0.05


def test_a_still_of_a_corner_is_placed_by_its_surroundings():
    corner = Pose(2.9, 1.5, 0.5, 0.8, 0.1)
    setup = replace(SETUP, field=PLAIN, start=None, stills=True, **HEAD)
    frames = [(render(corner, PLAIN, NARROW), Sensors())]
    alone = tag_frames(frames, setup, TaggerOptions())
    placed = tag_frames(
        frames, setup, TaggerOptions(), [view_of(replace(corner, x=2.7, yaw=0.7), PLAIN)]
    )
    assert (statuses(alone), placed.estimates[0].status) == ("l", Status.TRACKED)
    assert tracked_errors(placed, [corner])[0].max() < 0.1


def test_one_view_does_not_prove_a_lens_wrong():
    image = render(Pose(3.5, 2.0, 0.5, 0.8, 0.2), FIELD, NARROW)
    track = tag([image], start=None, stills=True, **HEAD)
    assert (statuses(track), track.diagnosis.warnings) == ("t", ())


@pytest.mark.parametrize("seed", range(3))
def test_the_motion_mixture_is_a_probability_density(seed):
    rng = np.random.default_rng(seed)
    step = Step(rng.normal(0, 0.1, 6), np.diag(rng.uniform(0.2, 0.5, 6) ** 2), False)
    predicted = Belief(np.zeros(6), np.zeros((6, 6))).moved(composed([step, step]))
    poses = np.zeros((20_000, 6))
    poses[:, [0, 1, 3]] = rng.uniform(-1, 1, (len(poses), 3)) * [*FIELD.half_carpet, np.pi]
    found = [Belief(pose, np.zeros((6, 6))) for pose in poses]
    ratios = likelihood_ratios(predicted, found, FIELD, DEFAULT_TAGGING.continuity)
    assert ratios.mean() == pytest.approx(1, abs=0.2)
