"""Bundle adjustment of a lens and its frames' poses against the field lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.calibration.bundle import Linearized, reduced_system
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import NORMAL, RAY, FrameFeatures
from realitysim_server.localization.core.line_fit import MARKING, MATCH_WEIGHT, RESIDUAL, LineModel
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters

# The five lens values are the log focal length, the principal point in image widths, and two
# radial terms. Their derivatives are finite differences, and the first row here changes nothing.
_DELTA = 1e-5
_DELTAS = _DELTA * np.eye(6, 5, k=-1)


@dataclass(frozen=True, slots=True)
class LensFit:
    """The result of a bundle adjustment: a lens, and the poses (k, 6) that go with it.

    `residuals` (n,) are those of the matched points, in pixels. `focal_sigma` is the standard error
    of the focal length, as a share of it.
    """

    lens: Lens
    poses: Array
    residuals: Array
    focal_sigma: float


def fit_lens(
    frames: Sequence[tuple[FrameFeatures, Constraint]],
    poses: Array,
    start: Lens,
    lens: Lens,
    model: LineModel,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> LensFit:
    """Adjust the lens and the poses together, starting from the lens `start` and `poses` (k, 6).

    Each of `frames` pairs a frame's features with the constraint on its height and tilt. `lens` is
    the prior, which decides whatever the lines leave free.
    """
    lens_fit, line_fit = parameters.calibration.lens_fit, parameters.tracking.line_fit
    max_step = np.array(lens_fit.max_step)
    sigmas = lens_fit.fisheye_sigmas if lens.is_fisheye else lens_fit.pinhole_sigmas
    # A misplaced line is so in every frame and would distort the lens, so each line may move.
    prior = np.diag(
        np.r_[sigmas, np.repeat(lens_fit.marking_sigma + model.position_sigmas, 2)] ** -2.0
    )
    shift = np.array([start.cx - lens.cx, start.cy - lens.cy]) / lens.width
    terms = np.subtract(start.distortion[:2], lens.distortion[:2])
    change = np.r_[np.log(start.fx / lens.fx), shift, terms, np.zeros(len(prior) - 5)]
    current, *perturbed = lens_variants(lens, change[:5])
    share, poses = min(1.0, lens_fit.independent_frames / len(frames)), poses.copy()
    max_scale = np.inf
    for scale in model.with_final_scale(lens_fit.scales):
        if scale > max_scale:
            continue
        linearized = []
        for (features, mount_prior), pose in zip(frames, poses, strict=True):
            points = features.through(current).points
            matches = model.match(points, pose, scale)
            by_shift = _shift_jacobian(matches, len(model.position_sigmas))
            rows = np.column_stack(
                [matches[:, :6], lens_jacobian(points, current, perturbed), by_shift]
            )
            errors = matches[:, RESIDUAL] + by_shift @ change[5:]
            linearized.append(
                Linearized(pose, mount_prior, rows, errors, model.precisions(matches))
            )
        system = reduced_system(linearized, share, line_fit)
        information = system.information + prior
        step = -np.linalg.solve(information, system.gradient + prior @ change)
        step /= max(1.0, np.abs(step[:5] / max_step).max())
        try:
            current, *perturbed = lens_variants(lens, (change + step)[:5])
        except InputError:
            break
        change += step
        if np.all(np.abs(step[:5]) < 0.2 * max_step):
            max_scale = lens_fit.converged_scale
        poses += system.pose_steps(step)
    sigma = float(np.sqrt(np.linalg.inv(information)[0, 0]))
    # The residuals are measured against the given field, without the shifts of its markings.
    residuals, scales = [], model.with_final_scale(lens_fit.refit_scales)
    for (features, mount_prior), pose in zip(frames, poses, strict=True):
        points = features.through(current).points
        pose[:] = model.fit(points, pose[None], mount_prior, scales)[0][0]
        matches = model.match(points, pose, line_fit.final_scale)
        residuals.append(matches[matches[:, MATCH_WEIGHT] > lens_fit.min_inlier_weight, RESIDUAL])
    return LensFit(current, poses, np.concatenate(residuals), sigma)


def lens_variants(lens: Lens, change: Array) -> list[Lens]:
    """Return the lens after `change` (5,), and then that lens with each of its values nudged."""
    return [_changed(lens, change + delta) for delta in _DELTAS]


def _changed(lens: Lens, change: Array) -> Lens:
    """Return the lens with its five values changed. Raise InputError if that lens is invalid."""
    zoom = float(np.exp(change[0]))
    cx, cy = (np.array([lens.cx, lens.cy]) + lens.width * change[1:3]).tolist()
    terms = (*(np.array(lens.distortion[:2]) + change[3:]).tolist(), *lens.distortion[2:])
    return replace(lens, fx=lens.fx * zoom, fy=lens.fy * zoom, cx=cx, cy=cy, distortion=terms)


def _shift_jacobian(matches: Array, markings: int) -> Array:
    """Return the residuals' derivatives (n, 2 · markings) by each marking's shift in x and y."""
    derivatives = np.zeros((len(matches), markings, 2))
    derivatives[np.arange(len(matches)), matches[:, MARKING].astype(np.intp)] = -matches[:, :2]
    return derivatives.reshape(len(matches), 2 * markings)


def lens_jacobian(points: Array, lens: Lens, perturbed: list[Lens]) -> Array:
    """Return the residuals' derivatives (n, 5) by the lens values.

    When the lens moves the pixel of a ray, the projected line moves with it.
    """
    rays = points[:, RAY]
    moves = np.array([other.project(rays) for other in perturbed]) - lens.project(rays)
    return np.nan_to_num(-np.sum(moves * points[:, NORMAL], axis=-1).T / _DELTA)
