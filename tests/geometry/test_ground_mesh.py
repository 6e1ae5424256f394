import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.ground.mesh import GroundMesh
from tests.ground_pairs import pairs

PIXELS = np.array([[0, 90], [90, 90], [45, 0]])
POINTS = np.array([[1, 1], [1, -1], [4, 0]])


def test_one_triangle():
    mesh = GroundMesh(100, 100, PIXELS, POINTS)
    points = mesh.to_ground([[45, 60], [90, 90], [0, 0], [np.nan, 5]])
    assert points[:2] == pytest.approx(np.array([[2, 0], [1, -1]]))
    assert np.isnan(points[2:]).all()
    assert mesh.to_ground(np.empty((0, 2))).shape == (0, 2)
    assert mesh.error == 0.2


def test_a_pixel_measured_twice_gets_the_mean():
    mesh = GroundMesh(100, 100, [*PIXELS, (45, 0)], [*POINTS, (5, 0)])
    assert mesh.to_ground([[45, 0]])[0] == pytest.approx([4.5, 0])


def test_an_inner_corner_at_2_5_m_that_the_others_put_at_2_m():
    assert GroundMesh(100, 100, [*PIXELS, (45, 60)], [*POINTS, (2.5, 0)]).error == pytest.approx(
        0.2
    )
    moved = np.add([*POINTS, (1.6, 0)], (-4, 3))
    assert GroundMesh(100, 100, [*PIXELS, (45, 60)], moved, (-4, 3, 0)).error == pytest.approx(0.25)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_is_that_of_meshes_built_without_each_pair(seed):
    pixels, points = pairs(noise=1.0, seed=seed)
    guesses = [
        GroundMesh(640, 480, np.delete(pixels, n, 0), np.delete(points, n, 0)).to_ground([pixel])[0]
        for n, pixel in enumerate(pixels)
    ]
    shares = np.linalg.norm(guesses, axis=1) / np.linalg.norm(points, axis=1) - 1
    assert GroundMesh(640, 480, pixels, points).error == pytest.approx(np.nanmean(shares**2) ** 0.5)


def test_pixels_on_a_line_are_refused():
    with pytest.raises(InputError, match="pixels lie on one line"):
        GroundMesh(100, 100, [[0, 0], [10, 10], [20, 20]], POINTS)
