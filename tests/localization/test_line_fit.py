import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.core.global_search import GlobalSearch
from realitysim_server.localization.core.line_fit import MARKING, RESIDUAL
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.pose_estimate import is_fully_constrained
from tests.walks import FIELD, LENS, MOUNT, POSES, render

MEASUREMENT_MODEL, MOUNT_PRIOR = (
    MeasurementModel(FIELD, LENS),
    MountPrior.from_mount(MOUNT).expect(Sensors()),
)


def features(pose):
    return observe_image(render(pose), LENS)[1]


def test_the_jacobian_is_the_residual_s_derivative():
    points, pose = features(POSES[0]).points, POSES[0].as_array()
    at = MEASUREMENT_MODEL.model.match(points, pose, 2)
    for axis, nudge in enumerate(1e-5 * np.eye(6)):
        moved = MEASUREMENT_MODEL.model.match(points, pose + nudge, 2)
        same = (at[:, MARKING] >= 0) & (at[:, MARKING] == moved[:, MARKING])
        slopes = (moved - at)[same, RESIDUAL] / 1e-5
        assert np.percentile(np.abs(slopes - at[same, axis]), 90) < 0.02 * np.abs(slopes).max()


@pytest.mark.parametrize("number", [0, 20, 40, 60, 80])
def test_one_frame_gives_its_pose_up_to_symmetry(number):
    best = GlobalSearch(MEASUREMENT_MODEL).run(
        MEASUREMENT_MODEL.observe(features(POSES[number])), MOUNT_PRIOR
    )[0]
    true = POSES[number].as_array()
    gaps = [np.abs(pose_difference(each.pose, true)).max() for each in (best, best.mirrored())]
    assert min(gaps) < 0.015
    assert best.quality > 0.85
    assert is_fully_constrained(best, MOUNT_PRIOR)


def test_one_line_agrees_with_a_pose_but_does_not_pin_it():
    pose = Pose(1.3, 2.7, 0.25, np.pi / 2, 1.2, 0.0)
    seen = features(pose)
    near = np.abs(seen.points[:, 12] - LENS.cx) < 120
    seen = type(seen)(seen.points[near], seen.ground, seen.boundary, seen.thumbnail)
    [fit] = MEASUREMENT_MODEL.evaluate(MEASUREMENT_MODEL.observe(seen), pose.as_array()[None])
    assert fit.agrees
    assert not is_fully_constrained(fit, MOUNT_PRIOR)


def test_a_wrong_pose_does_not_agree():
    wrong = POSES[0].as_array() + np.array([0.4, 0.3, 0, 0.1, 0, 0])
    assert not MEASUREMENT_MODEL.evaluate(
        MEASUREMENT_MODEL.observe(features(POSES[0])), wrong[None]
    )[0].agrees


def test_the_spool_gives_back_what_it_took():
    kept = [features(POSES[0]), observe_image(np.zeros((300, 400, 3), np.uint8), LENS)[1]]
    with FeatureCache(LENS) as cache:
        for number, each in enumerate(kept):
            cache.append(each)
            assert len(cache[0].points) > 50
            for name in ("points", "ground", "boundary", "thumbnail"):
                assert np.array_equal(getattr(cache[number], name), getattr(each, name))
