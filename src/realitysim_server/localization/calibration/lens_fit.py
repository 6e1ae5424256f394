"""Bundle adjustment of a lens and its frames' poses against the field lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import NORMAL, RAY, FrameFeatures
from realitysim_server.localization.core.line_fit import MARKING, MATCH_WEIGHT, RESIDUAL, LineModel
from realitysim_server.localization.core.measurement_model import SHARP

# The parameters: log focal length, the principal point in image widths, and two radial terms.
_SIGMAS = np.array([0.3, 0.015, 0.015, 0.15, 0.08])
_FISHEYE_SIGMAS = np.array([0.3, 0.02, 0.02, 0.05, 0.02])
_LARGEST_STEP = np.array([0.05, 0.01, 0.01, 0.05, 0.05])
# A line painted off its place is so in every frame, and would bend the lens. So each may move.
_PAINT_SLACK = 0.015
# Frames share other errors too, such as a rolling shutter.
_INDEPENDENT_FRAMES = 6
_INLIER = 0.02
_NUDGE = 1e-5
_NUDGES = _NUDGE * np.eye(6, 5, k=-1)
_POSE_DAMPING = np.diag([4.0, 4.0, 4.0, 25.0, 25.0, 25.0])
_SCALES = (8, 8, 6, 6, 4, 4, 3, SHARP, SHARP)


@dataclass(frozen=True, slots=True)
class LensFit:
    """`poses` (k, 6) go with the lens, and `residuals` (n,) are the matched points', in pixels.

    `focal_sigma` is the focal length's standard error, as a share of it.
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
) -> LensFit:
    """`frames` pair the evidence with the prior on height and tilt; `poses` (k, 6) go with `start`.

    `lens` is the prior, which holds what the lines leave open.
    """
    sigmas = _FISHEYE_SIGMAS if lens.is_fisheye else _SIGMAS
    prior = np.diag(np.r_[sigmas, np.repeat(_PAINT_SLACK + model.slacks, 2)] ** -2.0)
    shift = np.array([start.cx - lens.cx, start.cy - lens.cy]) / lens.width
    terms = np.subtract(start.distortion[:2], lens.distortion[:2])
    change = np.r_[np.log(start.fx / lens.fx), shift, terms, np.zeros(len(prior) - 5)]
    current, *nudged = (_changed(lens, change[:5] + nudge) for nudge in _NUDGES)
    share, poses = min(1.0, _INDEPENDENT_FRAMES / len(frames)), poses.copy()
    settled = np.inf
    for scale in _SCALES:
        if scale > settled:
            continue
        # Each pose is eliminated from the normal equations, which leaves the shared unknowns.
        information, gradient, eliminated = prior.copy(), prior @ change, []
        for (features, mount_prior), pose in zip(frames, poses, strict=True):
            points = features.through(current).points
            matches = model.match(points, pose, scale)
            by_place = _by_place(matches, len(model.slacks))
            rows = np.column_stack([matches[:, :6], _by_lens(points, current, nudged), by_place])
            weighted = rows.T * model.precisions(matches)
            normal = weighted @ rows
            pull = weighted @ (matches[:, RESIDUAL] + by_place @ change[5:])
            own = normal[:6, :6] + mount_prior.information + _POSE_DAMPING
            own_pull = pull[:6] + mount_prior.information @ pose_difference(pose, mount_prior.pose)
            solved = np.linalg.solve(own, np.column_stack([normal[:6, 6:], own_pull]))
            information += share * (normal[6:, 6:] - normal[6:, :6] @ solved[:, :-1])
            gradient += share * (pull[6:] - normal[6:, :6] @ solved[:, -1])
            eliminated.append(solved)
        step = -np.linalg.solve(information, gradient)
        step /= max(1.0, np.abs(step[:5] / _LARGEST_STEP).max())
        try:
            current, *nudged = (_changed(lens, (change + step)[:5] + nudge) for nudge in _NUDGES)
        except InputError:
            break
        change += step
        if np.all(np.abs(step[:5]) < 0.2 * _LARGEST_STEP):
            settled = 3
        poses -= np.array(eliminated) @ np.append(step, 1.0)
    sigma = float(np.sqrt(np.linalg.inv(information)[0, 0]))
    # The result is judged against the field as it was given.
    residuals = []
    for (features, mount_prior), pose in zip(frames, poses, strict=True):
        points = features.through(current).points
        pose[:] = model.fit(points, pose[None], mount_prior, (6, 4, 3, SHARP, SHARP))[0][0]
        matches = model.match(points, pose, SHARP)
        residuals.append(matches[matches[:, MATCH_WEIGHT] > _INLIER, RESIDUAL])
    return LensFit(current, poses, np.concatenate(residuals), sigma)


def _changed(lens: Lens, change: Array) -> Lens:
    """Raises InputError if no lens can be so."""
    zoom = float(np.exp(change[0]))
    cx, cy = (np.array([lens.cx, lens.cy]) + lens.width * change[1:3]).tolist()
    terms = (*(np.array(lens.distortion[:2]) + change[3:]).tolist(), *lens.distortion[2:])
    return replace(lens, fx=lens.fx * zoom, fy=lens.fy * zoom, cx=cx, cy=cy, distortion=terms)


def _by_place(matches: Array, markings: int) -> Array:
    """The residuals' derivatives (n, 2 · markings) by each marking's move in x and y."""
    derivatives = np.zeros((len(matches), markings, 2))
    derivatives[np.arange(len(matches)), matches[:, MARKING].astype(np.intp)] = -matches[:, :2]
    return derivatives.reshape(len(matches), 2 * markings)


def _by_lens(points: Array, lens: Lens, nudged: list[Lens]) -> Array:
    """The residuals' derivatives (n, 5): where a ray's pixel moves, the line moves with it."""
    rays = points[:, RAY]
    moves = np.array([other.project(rays) for other in nudged]) - lens.project(rays)
    return np.nan_to_num(-np.sum(moves * points[:, NORMAL], axis=-1).T / _NUDGE)
