"""Recordings whose lines alone do not give every pose."""

import re
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.geometry.field import Segment
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.rendering.true_masks import field_masks
from tests.walks import DARK, FIELD, LENS, MOUNT, POSES, SETUP, UNPAINTED, errors, render, scribbled

pytestmark = pytest.mark.slow

NARROW = Lens.from_field_of_view(320, 240, 1.0)
LOW = {"lens": NARROW, "mount": Mount(0.5, 0.5), "start": None}
# From the field's corner to the goal, with little in view at a time.
PAN = [Pose(3.4, 1.9, 0.5, 0.8 - 0.2 * n, 0.5) for n in range(11)]


def tag(images, sensors=None, **changes):
    frames = zip(images, sensors or [Sensors()] * len(images), strict=True)
    return tag_frames(frames, replace(SETUP, **changes), TaggerOptions())


def statuses(track):
    return "".join(estimate.status[0] for estimate in track.estimates)


def errors_of(track, poses):
    return errors([estimate.pose for estimate in track.estimates], poses)


def errors_up_to_symmetry(track, poses):
    return min((errors_of(track, p)[0] for p in (poses, [p.mirrored() for p in poses])), key=max)


def fading(poses, painted):
    return [render(pose, FIELD if n < painted else UNPAINTED) for n, pose in enumerate(poses)]


def between_gray_walls(pose):
    carpet = field_masks(LENS, pose, FIELD)[1]
    return np.where(carpet[..., None] > 0, render(pose), np.uint8(128))


@pytest.mark.parametrize("poses", [POSES[:12], POSES[21:45:3]], ids=["slowly", "quickly"])
def test_the_images_carry_a_turning_camera_where_no_line_shows(poses):
    track = tag(fading(poses, 3), start=(poses[0].x, poses[0].y, poses[0].yaw))
    assert statuses(track) == "ttt".ljust(len(poses), "p")
    meters, degrees = errors_of(track, poses)
    assert meters.max() < 0.04 and degrees.max() < 3.5
    confidences = [estimate.confidence for estimate in track.estimates]
    assert np.all(np.diff(confidences[2:]) < 0)


def test_feet_that_slip_on_the_spot_do_not_move_the_camera():
    poses = [POSES[0]] * 8
    track = tag(fading(poses, 3), [Sensors(odometry=(0.1 * n, 0, 0.3 * n)) for n in range(8)])
    meters, degrees = errors_of(track, poses)
    assert meters.max() < 0.03 and degrees.max() < 1


def test_a_walk_that_ends_in_darkness_goes_on_at_its_pace():
    poses = [MOUNT.at(-2 + 0.1 * n, -1, 0) for n in range(12)]
    track = tag([*map(render, poses[:10]), DARK, DARK], start=(-2, -1, 0))
    assert statuses(track) == "t" * 10 + "pp"
    assert errors_of(track, poses)[0].max() < 0.06


def test_a_turn_made_in_darkness_is_spread_over_the_dark_frames():
    shares = np.clip(np.arange(-3, 8) / 4, 0, 1)
    poses = [MOUNT.at(-2 + 0.3 * share, -1, 0.4 * share) for share in shares]
    noise = np.random.default_rng(0).integers(0, 40, (3, *DARK.shape), np.uint8)
    track = tag([*map(render, poses[:4]), *noise, *map(render, poses[7:])], start=(-2, -1, 0))
    assert statuses(track) == "ttttppptttt"
    meters, degrees = errors_of(track, poses)
    assert meters.max() < 0.03 and degrees.max() < 1


def test_a_robot_that_is_carried_off_while_its_odometry_stands_is_tracked_at_both_places():
    poses = [MOUNT.at(-2.5, -1, 0.5)] * 3 + [MOUNT.at(-1.5, 1, -0.6)] * 4
    track = tag([*map(render, poses)], [Sensors(odometry=(0, 0, 0))] * 7, start=(-2.5, -1, 0.5))
    assert statuses(track) == "t" * 7 and errors_of(track, poses)[0].max() < 0.01


def test_a_still_of_a_corner_that_looks_like_another_is_lost():
    plain = replace(FIELD, goal_area=None, penalty_area=None)
    corners = [Pose(3.8, side * 2.3, 0.5, side * np.pi / 4, 0.5) for side in (1, -1)]
    images = [render(pose, plain, NARROW) for pose in corners]
    assert statuses(tag(images, field=plain, stills=True, **LOW)) == "ll"


def test_goal_posts_help_to_place_stills_with_few_lines():
    track = tag([render(pose, lens=NARROW) for pose in PAN], stills=True, **LOW)
    assert statuses(track).count("t") >= 8
    for estimate, pose in zip(track.estimates, PAN, strict=True):
        if estimate.status is Status.TRACKED:
            assert errors([estimate.pose] * 2, [pose, pose.mirrored()])[0].min() < 0.1


def test_frames_before_the_first_sure_one_are_tracked_back_from_it():
    track = tag([render(pose, lens=NARROW) for pose in PAN[6:]], **LOW)
    assert statuses(track)[1:] == "tttt"
    assert errors_up_to_symmetry(track, PAN[6:]).max() < 0.1


def test_one_line_alone_is_predicted_not_tracked():
    poses = [Pose(2, 2.3, 0.5, np.pi / 2, 0.5)] * 2
    images = [render(pose, lens=NARROW) for pose in poses]
    track = tag(images, **LOW | {"start": (2, 2.3, np.pi / 2)})
    assert statuses(track) == "pp"
    assert track.estimates[0].pose.y == pytest.approx(2.3, abs=0.1)


def test_a_few_torn_frames_that_fit_far_from_their_neighbors_are_not_tracked_there():
    torn = np.hstack([render(POSES[80])[:, :110], render(POSES[60])[:, 110:]])
    track = tag([*map(render, POSES[:4]), *[torn] * 3, *map(render, POSES[7:12])])
    assert statuses(track) == "ttttpppttttt"
    assert errors_of(track, POSES[:12])[0].max() < 0.1


def test_where_no_wall_shows_the_motion_holds_the_side_over_a_short_gap():
    poses = [Pose(2 + 0.02 * n, 2, 0.5, 0.8, 0.7) for n in range(7)]
    images = [DARK[:240, :320] if n == 3 else render(p, lens=NARROW) for n, p in enumerate(poses)]
    track = tag(images, lens=NARROW, mount=Mount(0.5, 0.7), start=(2, 2, 0.8))
    assert (statuses(track), track.sides.guessed) == ("tttpttt", [])
    assert errors_of(track, poses)[0].max() < 0.1


def test_between_like_walls_the_side_is_a_guess_after_a_long_gap():
    before, after = (map(between_gray_walls, poses) for poses in (POSES[:8], POSES[48:51]))
    track = tag([*before, *[DARK] * 40, *after])
    assert (statuses(track)[-3:], track.sides.guessed) == ("ttt", [48, 49, 50])


def test_a_line_in_one_half_tells_the_side_of_a_still():
    field = replace(FIELD, extra_segments=(Segment(1.5, -3, 1.5, 3),))
    poses = [
        MOUNT.at(*place) for place in [(0.5, 1, -0.4), (0.5, -1, 1.9), (2.2, 0.5, 3), (2.2, 1, -2)]
    ]
    track = tag([render(pose, field) for pose in poses], field=field, start=None, stills=True)
    assert statuses(track) == "tttt" and errors_of(track, poses)[0].max() < 0.03
    assert track.sides.follows_start


def test_a_wrong_pitch_is_named_and_mended():
    diagnosis = tag([render(POSES[30])], mount=replace(MOUNT, pitch=1.0), stills=True).diagnosis
    assert ["pitch is likely wrong" in text for text in diagnosis.warnings] == [True]
    assert diagnosis.corrected_setup.mount.pitch == pytest.approx(POSES[30].pitch, abs=0.01)


def test_a_fisheye_taken_for_a_pinhole_is_named_and_mended_at_the_images_size():
    images = [render(POSES[0]).repeat(3, 0).repeat(3, 1)]
    diagnosis = tag(images, lens=Lens.from_field_of_view(1200, 900, 2.0), stills=True).diagnosis
    assert "the lines fit a fisheye" in diagnosis.warnings[0]
    lens = diagnosis.corrected_setup.lens
    assert lens.is_fisheye and lens.width == 1200
    assert lens.fx == pytest.approx(3 * LENS.fx, rel=0.02)


def test_a_line_that_the_carpet_lacks_is_named():
    lab = replace(FIELD, center_circle_diameter=2.4, goal_area=None)
    field = replace(
        lab, extra_segments=(Segment(-1.6, -0.6, -1.6, 0.6), Segment(1.6, -0.6, 1.6, 0.6))
    )
    images = [render(MOUNT.at(-2.8, y, 0), lab) for y in (-0.1, -0.05, 0, 0.05)]
    [warning] = tag(images, field=field, start=(-2.8, -0.1, 0)).diagnosis.warnings
    assert re.search(r"do not show its line from \((-?1.6), -0.6\) to \(\1, 0.6\)", warning), (
        warning
    )


def test_lines_of_no_field_are_lost_with_a_warning():
    track = tag([scribbled(0)])
    assert statuses(track) == "l"
    assert ["field is likely wrong" in text for text in track.diagnosis.warnings] == [True]
