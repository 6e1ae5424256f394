import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose, angles_from_rotation, pose_difference
from realitysim_server.geometry.virtual_base import (
    Body,
    camera_in_base,
    camera_odometry,
    parts_in_base,
)

UPRIGHT = Body(Pose(0.05, 0, 0.2, 0.5, 0.3), Pose(0, 0.05, -0.3, 0), Pose(0, -0.05, -0.3, 0), 2, 2)


def assert_close(found, expected):
    assert np.abs(pose_difference(found.as_array(), expected.as_array())).max() < 1e-9


def seen_from(frame, part):
    turn = frame.field_from_camera.T @ part.field_from_camera
    return Pose(*frame.to_camera(part.position), *angles_from_rotation(turn))


def test_an_upright_robot():
    parts = parts_in_base(UPRIGHT)
    assert_close(parts["camera"], Pose(0.05, 0, 0.5, 0.5, 0.3))
    assert_close(parts["torso"], Pose(0, 0, 0.3, 0))
    assert_close(parts["right_foot"], Pose(0, -0.05, 0, 0))


def test_the_foot_under_more_pressure_is_the_ground():
    step = replace(UPRIGHT, left_foot=Pose(0.04, 0.05, -0.28, 0.3), left_pressure=0.1)
    assert camera_in_base(step).z == pytest.approx(0.5)
    assert_close(parts_in_base(step)["left_foot"], Pose(0.04, 0.05, 0.02, 0.3))
    assert camera_in_base(replace(step, left_pressure=5)).z == pytest.approx(0.48)


def test_leaning_30_degrees_forward_from_the_ankles():
    sole = Pose(0, 0, -0.3, 0, -math.pi / 6)
    camera = camera_in_base(Body(Pose(0, 0, 0.2, 0), sole, sole, 1, 1))
    assert_close(camera, Pose(0.1, 0, 0.5 * math.sqrt(3) / 2, 0, math.pi / 6))


@pytest.mark.parametrize("seed", range(20))
def test_flat_feet_give_one_base_for_either_stance_and_in_any_frame(seed):
    rng = np.random.default_rng(seed)
    torso = Pose(0, 0, rng.uniform(0.2, 0.9), 0, *rng.uniform(-0.6, 0.6, 2))
    camera = Pose(*rng.uniform((-0.1, -0.1, 0.3, -2, -1, -1), (0.1, 0.1, 1.5, 2, 1, 1)))
    feet = [Pose(*rng.uniform(-0.2, 0.2, 2), 0, rng.uniform(-1, 1)) for _ in range(2)]
    anywhere = Pose(*rng.uniform(-9, 9, 6))
    for frame, given in ((torso, None), (anywhere, seen_from(anywhere, torso))):
        for pressures in ((3, 1), (1, 3)):
            parts = (seen_from(frame, part) for part in (camera, *feet))
            assert_close(camera_in_base(Body(*parts, *pressures, given)), camera)


def test_odometry_moves_to_a_camera_ahead_of_the_base():
    moved = camera_odometry((1, 2, math.pi / 2), Pose(0.1, 0.02, 0.5, 0.5, 0.3))
    assert moved == pytest.approx((0.98, 2.1, math.pi / 2 + 0.5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"camera": Pose(0, 0, -0.4, 0)}, "camera is not above the sole of left_foot"),
        ({"camera": Pose(5, 0, 20, 0)}, "in meters"),
        ({"right_foot": Pose(0, 0, -0.3, math.nan)}, "right_foot_yaw is nan"),
        ({"left_pressure": math.inf}, "left_pressure is inf"),
        ({"left_pressure": -1}, "negative"),
        ({"left_pressure": 0, "right_pressure": 0}, "no foot is on the ground"),
    ],
)
def test_an_implausible_body_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        camera_in_base(replace(UPRIGHT, **change))
