import re
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.calibration.check import zoomed
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import ObservationModel, TaggerOptions
from tests.walks import DARK, LENS, MOUNT, POSES, SETUP, errors, render

WALK = POSES[:30]


def tag(poses, covered=(), sense=lambda _pose: Sensors(), options=None, **changes):
    frames = ((DARK if n in covered else render(p), sense(p)) for n, p in enumerate(poses))
    return tag_frames(frames, replace(SETUP, **changes), options or TaggerOptions())


def statuses(track):
    return "".join(estimate.status[0] for estimate in track.estimates)


def tracked_errors(track, poses):
    pairs = zip(track.estimates, poses, strict=True)
    return errors(*zip(*[(v.pose, p) for v, p in pairs if v.status is Status.TRACKED], strict=True))


def test_a_walk_is_tracked_within_15_mm_and_a_third_of_a_degree():
    track = tag(WALK)
    meters, degrees = tracked_errors(track, WALK)
    assert statuses(track) == "t" * 30
    assert (meters.mean() < 0.015, degrees.mean() < 0.3) == (True, True)
    assert (track.diagnosis.warnings, track.sides.follows_start) == ((), True)


@pytest.mark.parametrize("model", ObservationModel)
def test_the_filter_alone_follows_the_walk_and_its_seed(model):
    first, again, other = (
        tag(WALK[:8], options=TaggerOptions(model, refine=False, seed=seed)) for seed in (1, 1, 2)
    )
    assert first.estimates == again.estimates != other.estimates
    assert tracked_errors(first, WALK[:8])[0].mean() < 0.06


def test_the_start_chooses_the_side_and_without_one_it_is_a_guess():
    turned = WALK[0].mirrored()
    track = tag(WALK[:8], start=(turned.x, turned.y, turned.yaw))
    assert tracked_errors(track, [pose.mirrored() for pose in WALK[:8]])[0].max() < 0.03
    track = tag(WALK[:8], start=None)
    assert (statuses(track), track.sides.follows_start) == ("t" * 8, False)


def test_a_start_that_is_far_off_still_names_the_side():
    track = tag(WALK[:8], start=(WALK[0].x - 1.5, WALK[0].y - 1, WALK[0].yaw - 0.8))
    assert statuses(track) == "t" * 8
    assert tracked_errors(track, WALK[:8])[0].max() < 0.03


def test_a_short_gap_is_filled_from_both_sides():
    track = tag(WALK, covered=range(12, 15))
    assert statuses(track) == "t" * 12 + "ppp" + "t" * 15
    meters, _ = errors([estimate.pose for estimate in track.estimates], WALK)
    assert meters.max() < 0.05
    assert max(v.confidence for v in track.estimates[12:15]) < 0.5 < track.estimates[11].confidence


def test_a_long_occlusion_is_lost_and_the_side_survives_it():
    track = tag(POSES, covered=range(30, 70))
    assert statuses(track)[:30] + statuses(track)[70:] == "t" * 50
    assert (track.estimates[50].status, track.estimates[50].pose) == (Status.LOST, None)
    assert tracked_errors(track, POSES)[0].max() < 0.03


def test_a_robot_carried_to_its_mirrored_place_is_told_by_the_surroundings():
    poses = POSES[:50] + [pose.mirrored() for pose in POSES[50:70]]
    track = tag(poses)
    assert statuses(track) == "t" * 70
    assert tracked_errors(track, poses)[0].max() < 0.03


def test_odometry_carries_the_pose_through_darkness():
    def odometry(pose):
        return Sensors(odometry=(7 - pose.y, pose.x - 3, pose.yaw + np.pi / 2))

    track = tag(WALK, covered=range(10, 30), sense=odometry)
    assert statuses(track) == "t" * 10 + "p" * 20
    assert errors([estimate.pose for estimate in track.estimates], WALK)[0].max() < 0.08


def test_a_steady_tilt_bias_is_estimated_not_trusted():
    poses = POSES[::15]
    track = tag(poses, sense=lambda p: Sensors(pitch=p.pitch - 0.05, roll=p.roll), stills=True)
    assert track.mount_prior.bias[1:] == pytest.approx([0.05, 0], abs=0.004)
    pitches = [estimate.pose.pitch for estimate in track.estimates]
    assert pitches == pytest.approx([pose.pitch for pose in poses], abs=0.004)


@pytest.mark.parametrize("stills", [False, True])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_darkness_without_a_start_is_lost(count, stills):
    assert statuses(tag(WALK[:count], covered=range(3), start=None, stills=stills)) == "l" * count


def test_a_larger_image_gives_the_same_poses():
    large = LENS.resized(1200, 900)
    frames = ((render(pose).repeat(3, 0).repeat(3, 1), Sensors()) for pose in WALK[:5])
    track = tag_frames(frames, replace(SETUP, lens=large), TaggerOptions())
    assert tracked_errors(track, WALK[:5])[0].max() < 0.03


@pytest.mark.parametrize(
    ("changes", "cause", "figure"),
    [
        (
            {"lens": zoomed(LENS, 1.15)},
            r"focal length seems ([\d.]+)% too long",
            pytest.approx(15, abs=1),
        ),
        (
            {"mount": replace(MOUNT, height=1.1)},
            r"height is likely wrong: .* at ([\d.]+) m",
            pytest.approx(0.7, abs=0.01),
        ),
        ({"field": PRESETS["kidsize-2011"]}, "the preset 'kidsize' fits the lines better", None),
    ],
)
@pytest.mark.slow
def test_a_wrong_setup_is_named_and_no_wrong_pose_is_tracked(changes, cause, figure):
    track = tag(POSES[:60:10], **changes)
    [warning] = track.diagnosis.warnings
    assert (named := re.search(cause, warning)), warning
    assert figure is None or float(named[1]) == figure
    assert statuses(track) == "l" * 6 or tracked_errors(track, POSES[:60:10])[0].max() < 0.1
    if corrected_setup := track.diagnosis.corrected_setup:
        assert (corrected_setup.lens.fx, corrected_setup.mount.height) == pytest.approx(
            (LENS.fx, 0.7), rel=0.015
        )
    assert (corrected_setup is None) == ("field" in changes)
