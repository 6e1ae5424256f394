import math

import numpy as np
import pytest

from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.localization.calibration.ground_mappings import compare, cross_validate
from tests.ground_pairs import pairs


def test_errors_are_split_by_band_and_by_what_the_mesh_maps():
    true = np.array([[1.5, 0], [0, 1.5], [-7, 0]])
    tsai = [[1.6, 0], [0, 1.2], [-7, -0.07]]
    mesh = [[1.5, 1.5], [np.nan] * 2, [np.nan] * 2]
    comparison = compare(np.add([tsai, mesh], (3, 1)), true + np.array([3, 1]), (3, 1, 0.4))
    near, far = comparison.bands
    assert (near.near, near.far, near.pairs, far.near, far.far) == (1, 2, 2, 6, None)
    assert (near.tsai.distance.mean, near.tsai_inside_mesh.distance.mean) == pytest.approx(
        (0.2, 0.1)
    )
    assert near.mesh.bearing.max == pytest.approx(math.pi / 4)
    assert far.tsai.bearing.max == pytest.approx(0.01, abs=1e-5) and far.mesh.distance is None
    assert (comparison.overall.tsai.mapped, comparison.overall.mesh.mapped) == (3, 1)


def test_a_pair_that_is_listed_twice_does_not_vouch_for_itself():
    pixels, points = (np.tile(each, (2, 1)) for each in pairs(count=15))
    by_tsai, by_mesh = np.linalg.norm(
        cross_validate(GroundMesh(640, 480, pixels, points)) - points, axis=2
    )
    assert by_tsai.max() < 1e-3
    assert np.nanmin(by_mesh) > 1e-3 and np.isnan(by_mesh).any()
