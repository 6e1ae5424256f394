import math

import numpy as np
import pytest

from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.vision.ground import HEIGHT_SIGMA, TILT_SIGMA, MeshCamera, PosedCamera

LENS = Lens.from_field_of_view(640, 480, 1.2)
CENTER = np.array([[LENS.cx, LENS.cy]])


def test_looking_down_at_45_degrees_sees_as_far_as_the_camera_is_high():
    camera = PosedCamera(LENS, Pose(1, 2, 0.5, math.pi / 2, math.pi / 4))
    (point,), (raised,) = (camera.locate(CENTER, np.ones(1), height) for height in (0.0, 0.1))
    assert (point.x, point.y, point.distance, point.bearing) == pytest.approx((1, 2.5, 0.5, 0))
    assert raised.distance == pytest.approx(0.4)


def test_nothing_lies_on_the_ground_above_the_horizon():
    assert PosedCamera(LENS, Pose(0, 0, 0.5, 0, -0.01)).locate(CENTER, np.ones(1)) == [None]


@pytest.mark.parametrize("seed", range(5))
def test_the_covariance_is_the_scatter_that_its_errors_cause(seed):
    random = np.random.default_rng(seed)
    pose = Pose(0, 0, random.uniform(0.4, 1.2), random.uniform(-3, 3), random.uniform(0.35, 0.8))
    pixel = CENTER + random.uniform(-60, 60, 2)
    (point,) = PosedCamera(LENS, pose).locate(pixel, np.array([3.0]))
    spread = [0, 0, HEIGHT_SIGMA * pose.z, 0, TILT_SIGMA, 0]
    seen = [
        pixel_to_ground(
            LENS,
            Pose.from_array(pose.as_array() + random.normal(0, spread)),
            pixel[0] + random.normal(0, 3, 2),
        )
        for _ in range(1000)
    ]
    ray = np.array([point.x, point.y]) / point.distance
    assert ray @ point.covariance @ ray == pytest.approx(
        ray @ np.cov(np.transpose(seen)) @ ray, rel=0.2
    )
    assert np.linalg.eigvalsh(point.covariance).min() > 0


def test_a_mesh_maps_an_image_of_another_size_and_nothing_beyond_its_pairs():
    pose = Pose(0, 0, 0.5, 0, 0.6)
    points = np.array([(x, y) for x in (0.5, 0.7, 1, 1.5) for y in (-0.3, 0, 0.3)])
    pixels = field_to_pixel(LENS, pose, points)
    half = MeshCamera(GroundMesh(640, 480, pixels, points)).resized(320, 240)
    inside, outside = half.locate(np.array([(pixels[4] + 0.5) / 2 - 0.5, [0, 0]]), np.ones(2))
    assert (inside.x, inside.y, inside.distance) == pytest.approx((0.7, 0, 0.7))
    assert np.linalg.eigvalsh(inside.covariance).min() > 0
    assert outside is None
