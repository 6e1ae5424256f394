import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from realitysim_server.geometry.pose import (
    Pose,
    angles_from_rotation,
    pose_difference,
    rotation_from_angles,
)


def test_positive_pitch_looks_down():
    forward = Pose(0, 0, 1, 0, math.pi / 4).to_field(np.array([math.sqrt(2), 0, 0]))
    assert forward == pytest.approx([1, 0, 0])


def test_a_quarter_turn_left_looks_along_y():
    assert Pose(1, 0, 1, math.pi / 2).to_camera(np.array([1, 2, 1])) == pytest.approx([2, 0, 0])


def test_rotations_agree_with_scipy_and_round_trip():
    for angles in np.random.default_rng(0).uniform(-1, 1, (200, 3)) * [3.1, 1.5, 3.1]:
        rotation = rotation_from_angles(*angles)
        assert rotation == pytest.approx(Rotation.from_euler("ZYX", angles).as_matrix())
        assert angles_from_rotation(rotation) == pytest.approx(angles)


@pytest.mark.parametrize("pitch", [math.pi / 2, -math.pi / 2])
def test_looking_straight_down_or_up_keeps_the_rotation(pitch):
    rotation = rotation_from_angles(0.7, pitch, 0.2)
    assert rotation_from_angles(*angles_from_rotation(rotation)) == pytest.approx(rotation)


def test_difference_wraps_at_pi():
    a, b = Pose(0, 0, 1, 3.1).as_array(), Pose(0, 0, 1, -3.1).as_array()
    assert pose_difference(a, b)[3] == pytest.approx(6.2 - math.tau)


def test_the_mirrored_pose_sees_the_mirrored_point_alike():
    pose = Pose(1, 2, 0.5, 0.3, 0.4, 0.1)
    seen = pose.mirrored().to_camera(np.array([-3, -1, 0]))
    assert seen == pytest.approx(pose.to_camera(np.array([3, 1, 0])))
