import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Arc, Area, Field, Segment
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS

SPL = PRESETS["spl"]


@pytest.mark.parametrize("field", PRESETS.values(), ids=PRESETS)
def test_presets_are_symmetric_and_their_samples_lie_on_the_markings(field):
    points, _, lengths = field.sample_markings(0.1)
    assert field.is_symmetric
    assert field.distance_to_markings(points[:, :2]).max() < 1e-9
    assert lengths.sum() == pytest.approx(sum(marking.length for marking in field.markings))


def test_landmarks_of_the_spl_field():
    on_lines = np.array([[4.5, 3], [2.85, 2], [3.9, -1.1], [0.75, 0], [-3.2, 0]])
    assert SPL.distance_to_markings(on_lines) == pytest.approx(0, abs=1e-9)
    assert SPL.distance_to_markings(np.array([1.5, 0])) == pytest.approx(0.75)
    assert SPL.posts[-1] == pytest.approx([4.5, 0.8])


def test_an_extra_line_breaks_the_symmetry():
    assert not replace(SPL, extra_segments=(Segment(1, 1, 2, 1),)).is_symmetric


def test_an_arc_across_the_zero_angle_ends_at_its_ends():
    arc = Arc(0, 0, 1, start=1.5 * math.pi, end=0.5 * math.pi)
    assert arc.length == pytest.approx(math.pi)
    assert arc.distance(np.array([2.0, -1.0]), np.zeros(2)) == pytest.approx([1, math.sqrt(2)])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"length": 9000}, "length"),
        ({"width": math.nan}, "width"),
        ({"goal_area": Area(1, 7)}, "goal_area.width"),
        ({"extra_segments": (Segment(1, 1, 1, 1),)}, "segment 1"),
        ({"extra_arcs": (Arc(100, 0, 1),)}, "arc 1"),
    ],
)
def test_an_impossible_field_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Field(**{"length": 9, "width": 6, **changes})


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (Pose(0, 0, 1, math.inf), "yaw is inf"),
        (Pose(0, 0, -0.1, 0), "below the ground"),
        (Pose(0, 0, 48, 0), "far above"),
        (Pose(0, 50, 1, 0), "y = 50 m is far off"),
    ],
)
def test_an_impossible_pose_is_named(pose, cause):
    with pytest.raises(InputError, match=cause):
        SPL.check_pose(pose)
