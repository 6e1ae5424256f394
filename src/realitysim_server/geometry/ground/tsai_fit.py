"""Calibrates Tsai's model from coplanar points: first in closed form, then by a fit in pixels.

The optical frame has x right, y down and z forward. The ground points are centered on their median
and scaled, so that neither their origin nor their unit matters. A state (10,) holds log f, kappa1,
the rotation vector and the translation of `optical_from_ground`, and the principal point's shift.
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_CAMERA_HEIGHT
from realitysim_server.geometry.ground.point_pairs import UNIT_ADVICE, check_pairs
from realitysim_server.geometry.ground.tsai import TsaiCamera, distortion_gain
from realitysim_server.geometry.pose import Pose, angles_from_rotation

MIN_PAIRS = 5
_OPTICAL_FROM_CAMERA = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])
# Lengths in the image are fractions of its long side.
_CLICK_NOISE, _MIN_NOISE, _MAX_RESIDUAL = 1 / 640, 1e-7, 0.04
_CENTER_PRIOR, _KAPPA_PRIOR = 0.02, 1.0
_MAX_FOCAL_SIGMA = 0.2
_PARALLEL_ANGLE = math.radians(10)
_SIZE_WITHOUT_CENTER = 8
_SUBSETS, _SUBSET_SIZE = 30, 7


class UndeterminedError(InputError):
    """The pairs may be correct, but they do not determine Tsai's model."""


@dataclass(frozen=True)
class TsaiFit:
    """The result of a calibration.

    `residuals` (n,) are the reprojection errors in pixels. `focal_sigma` is the standard error of
    the focal length, as a fraction of the focal length.
    """

    camera: TsaiCamera
    residuals: Array
    focal_sigma: float


def fit_tsai(
    width: int, height: int, pixels: Array, points: Array, center: tuple[float, float] | None = None
) -> TsaiFit:
    """Fit Tsai's model to pixels (n, 2) and the ground points (n, 2) that they show.

    A prior keeps the principal point near `center`, which defaults to the image's center. The point
    moves away only as far as the pairs require.
    """
    from scipy.spatial.transform import Rotation

    pixels, points = np.asarray(pixels, float), np.asarray(points, float)
    check_pairs(width, height, pixels, points, MIN_PAIRS)
    center, side = center or ((width - 1) / 2, (height - 1) / 2), max(width, height)
    median_point = np.median(points, axis=0)
    spread = np.median(np.hypot(*(points - median_point).T)) or 1.0
    image, ground = (pixels - center) / side, (points - median_point) / spread

    state, focal_sigma = _best_state(image, ground)
    residuals = _reprojection_errors(state, image, ground)
    if np.median(residuals) > _MAX_RESIDUAL:
        raise InputError(
            f"no camera fits the pairs: half miss by over {np.median(residuals) * side:.0f} "
            "px; each row must hold a pixel and its own ground point, all from one camera pose"
        )
    ground_from_optical = Rotation.from_rotvec(state[2:5]).as_matrix().T
    if focal_sigma > _MAX_FOCAL_SIGMA:
        raise UndeterminedError(
            "the ground is parallel to the sensor, so the focal length cannot be told from the "
            "camera's height; tilt the camera by 20° or more"
            if abs(ground_from_optical[2, 2]) > math.cos(_PARALLEL_ANGLE)
            else "the pairs do not fix the focal length; add some near and far, left and right"
        )
    x, y, z = map(float, -ground_from_optical @ state[5:8] * spread + (*median_point, 0))
    if z > MAX_CAMERA_HEIGHT:
        raise InputError(f"the camera would be {z:.0f} m above the ground; {UNIT_ADVICE}")
    pose = Pose(x, y, z, *angles_from_rotation(ground_from_optical @ _OPTICAL_FROM_CAMERA))
    cx, cy = map(float, state[8:] * side + center)
    try:
        camera = TsaiCamera(width, height, math.exp(state[0]) * side, cx, cy, float(state[1]), pose)
        camera.lens_and_pose()
    except InputError as error:
        raise UndeterminedError(f"the best fit is no real camera: {error}") from error
    return TsaiFit(camera, residuals * side, focal_sigma)


def _best_state(image: Array, ground: Array) -> tuple[Array, float]:
    """Return the best state, and the relative standard error of its focal length."""
    rng, count = np.random.default_rng(0), len(image)
    starts = _initial_states(image, ground)
    # One mistyped pair spoils a linear solution, so small subsets also give initial states.
    subsets = [rng.permutation(count)[: min(_SUBSET_SIZE, count - 1)] for _ in range(_SUBSETS)]
    others = [start for some in subsets for start in _initial_states(image[some], ground[some])]
    starts = [
        min(each, key=lambda state: np.median(_reprojection_errors(state, image, ground)))
        for each in (starts, others)
    ]
    fits = [_refine(start, image, ground, _CLICK_NOISE, _SIZE_WITHOUT_CENTER) for start in starts]
    state = np.r_[min(fits, key=lambda fit: fit.cost).x, 0, 0]
    for _ in range(3):
        # The median length of a 2D Gaussian error is 1.18 σ. Residuals are smaller than that,
        # because the fit uses up degrees of freedom.
        dof_correction = math.sqrt(1 - 4.5 / count)
        median_error = float(np.median(_reprojection_errors(state, image, ground)))
        noise = max(median_error / 1.18 / dof_correction, _MIN_NOISE)
        fit = _refine(state, image, ground, noise, len(state))
        state = fit.x
    # The noise has a lower limit here, so that exact pairs are not accepted in a layout in which
    # real clicks would fail.
    jacobian = fit.jac[: image.size, :_SIZE_WITHOUT_CENTER] * noise / max(noise, _CLICK_NOISE / 2)
    explained = jacobian[:, 1:] @ np.linalg.lstsq(jacobian[:, 1:], jacobian[:, 0])[0]
    return state, 1 / max(math.dist(jacobian[:, 0], explained), 1e-9)


def _initial_states(image: Array, ground: Array) -> list[Array]:
    """Return states from the radial alignment constraint, which holds for any f and kappa1."""
    from scipy.spatial.transform import Rotation

    plane = np.column_stack([ground, np.ones(len(ground))])
    # Tsai divides by Ty, which may be 0. Taking the null vector avoids that division.
    constraint = np.hstack([image[:, 1:] * plane, -image[:, :1] * plane])
    rows = np.linalg.eigh(constraint.T @ constraint)[1][:, 0].reshape(2, 3)
    # The upper left 2×2 block of a rotation has the singular values 1 and cos(tilt).
    axes, (scale, shorter), _ = np.linalg.svd(rows[:, :2])
    scale = max(scale, 1e-12)
    rows = rows / math.copysign(scale, np.sum(image * (plane @ rows.T)))
    lateral, squared = plane @ rows.T, np.sum(image**2, axis=1, keepdims=True)
    tilt = axes[:, 1] * math.sqrt(max(1 - (shorter / scale) ** 2, 0))
    states = []
    for sign in (1, -1):
        upper = np.column_stack([rows[:, :2], sign * tilt])
        rotation = np.vstack([upper, np.cross(*upper)])
        depths = ground @ rotation[2, :2]
        # `distortion` is kappa1 / f². Once it is given, the equations are linear in f and Tz.
        for distortion in (0.0, 2.0, 6.0):
            undistorted = image * (1 + distortion * squared)
            terms = np.column_stack([lateral.ravel(), -undistorted.ravel()])
            focal, tz = np.linalg.lstsq(terms, (undistorted * depths[:, None]).ravel())[0]
            if not 0.05 < focal < 50:
                # The tilt has the wrong sign or is 0. Start from a typical lens, and let the fit
                # decide.
                focal, tz = 1.0, np.linalg.norm(lateral) / (np.linalg.norm(undistorted) + 1e-9)
            states.append((math.log(focal), distortion * focal**2, rotation, tz))
    rotvecs = Rotation.from_matrix([state[2] + 1e-9 * np.eye(3) for state in states]).as_rotvec()
    return [
        np.array([log_focal, kappa1, *rotvec, *rows[:, 2], tz, 0, 0])
        for (log_focal, kappa1, _, tz), rotvec in zip(states, rotvecs, strict=True)
    ]


def _project(state: Array, ground: Array) -> Array:
    optical = ground @ cv2.Rodrigues(state[2:5])[0][:, :2].T + state[5:8]
    undistorted = optical[:, :2] / np.maximum(optical[:, 2:], 1e-3)
    gain = distortion_gain(state[1], np.hypot(undistorted[:, :1], undistorted[:, 1:]))
    return math.exp(min(state[0], 10)) * undistorted * gain + state[8:]


def _reprojection_errors(state: Array, image: Array, ground: Array) -> Array:
    return np.hypot(*(_project(state, ground) - image).T)


def _refine(start: Array, image: Array, ground: Array, noise: float, free: int) -> Any:
    """Optimize the first `free` values of the state, and return SciPy's result.

    Weak priors constrain the values that the pairs do not determine.
    """
    from scipy.optimize import least_squares

    def residuals(values: Array) -> Array:
        state = np.concatenate([values, start[free:]])
        errors = (_project(state, ground) - image) / noise
        # With the Cauchy loss, a wrong pair has almost no influence.
        squared = np.maximum(np.sum(errors**2, axis=1, keepdims=True) / 4**2, 1e-12)
        errors *= np.sqrt(np.log1p(squared) / squared)
        priors = [state[1] / _KAPPA_PRIOR, *state[8:] / _CENTER_PRIOR]
        return np.concatenate([errors.ravel(), priors])

    return least_squares(residuals, start[:free], method="lm", x_scale=1.0, max_nfev=400, ftol=1e-6)
