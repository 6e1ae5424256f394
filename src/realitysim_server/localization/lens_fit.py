"""Bundle adjustment of a lens and its frames' poses against the field lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import pose_difference
from realitysim_server.localization.belief import Constraint
from realitysim_server.localization.evidence import NORMAL, RAY, Evidence
from realitysim_server.localization.hypothesis import SHARP
from realitysim_server.localization.line_fit import MARKING, RESIDUAL, LineModel

# The parameters: log focal length, the principal point in image widths, and two radial terms.
_DEVIATIONS = np.array([0.3, 0.02, 0.02, 0.15, 0.08])
_FISHEYE_DEVIATIONS = np.array([0.3, 0.02, 0.02, 0.05, 0.02])
_LARGEST_STEP = np.array([0.05, 0.01, 0.01, 0.05, 0.05])
_NUDGE = 1e-5
_NUDGES = _NUDGE * np.eye(6, 5, k=-1)
_POSE_DAMPING = np.diag([4.0, 4.0, 4.0, 25.0, 25.0, 25.0])
_SCALES = (8, 8, 6, 6, 4, 4, 3, 3, SHARP, SHARP, SHARP, SHARP)


@dataclass(frozen=True, slots=True)
class LensFit:
    """`poses` (k, 6) go with the lens, and `residuals` (n,) are the matched points', in pixels.

    `focal_deviation` is the focal length's standard error, as a share of it.
    """

    lens: Lens
    poses: Array
    residuals: Array
    focal_deviation: float


def fit_lens(
    frames: Sequence[tuple[Evidence, Constraint]],
    poses: Array,
    start: Lens,
    lens: Lens,
    model: LineModel,
) -> LensFit:
    """`frames` pair the evidence with the prior on height and tilt; `poses` (k, 6) go with `start`.

    `lens` is the prior, which holds what the lines leave open.
    """
    prior = np.diag((_FISHEYE_DEVIATIONS if lens.is_fisheye else _DEVIATIONS) ** -2.0)
    shift = np.array([start.cx - lens.cx, start.cy - lens.cy]) / lens.width
    terms = np.subtract(start.distortion[:2], lens.distortion[:2])
    change, poses = np.r_[np.log(start.fx / lens.fx), shift, terms], poses.copy()
    current, *nudged = (_changed(lens, change + nudge) for nudge in _NUDGES)
    for scale in _SCALES:
        # Each pose is eliminated from the normal equations, which leaves five unknowns.
        information, gradient, eliminated, residuals = prior.copy(), prior @ change, [], []
        for (evidence, rig), pose in zip(frames, poses, strict=True):
            points = evidence.through(current).points
            matches = model.match(points, pose, scale)
            rows = np.column_stack([matches[:, :6], _by_lens(points, current, nudged)])
            weighted = rows.T * model.precisions(matches)
            normal, pull = weighted @ rows, weighted @ matches[:, RESIDUAL]
            own = normal[:6, :6] + rig.information + _POSE_DAMPING
            own_pull = pull[:6] + rig.information @ pose_difference(pose, rig.pose)
            solved = np.linalg.solve(own, np.column_stack([normal[:6, 6:], own_pull]))
            information += normal[6:, 6:] - normal[6:, :6] @ solved[:, :5]
            gradient += pull[6:] - normal[6:, :6] @ solved[:, 5]
            eliminated.append(solved)
            residuals.append(matches[matches[:, MARKING] >= 0, RESIDUAL])
        step = -np.linalg.solve(information, gradient)
        step /= max(1.0, np.abs(step / _LARGEST_STEP).max())
        try:
            current, *nudged = (_changed(lens, change + step + nudge) for nudge in _NUDGES)
        except InputError:
            break
        change += step
        poses -= np.array(eliminated) @ np.append(step, 1.0)
    deviation = float(np.sqrt(np.linalg.inv(information)[0, 0]))
    return LensFit(current, poses, np.concatenate(residuals), deviation)


def _changed(lens: Lens, change: Array) -> Lens:
    """Raises InputError if no lens can be so."""
    zoom = float(np.exp(change[0]))
    cx, cy = (np.array([lens.cx, lens.cy]) + lens.width * change[1:3]).tolist()
    terms = (*(np.array(lens.distortion[:2]) + change[3:]).tolist(), *lens.distortion[2:])
    return replace(lens, fx=lens.fx * zoom, fy=lens.fy * zoom, cx=cx, cy=cy, distortion=terms)


def _by_lens(points: Array, lens: Lens, nudged: list[Lens]) -> Array:
    """The residuals' derivatives (n, 5): where a ray's pixel moves, the line moves with it."""
    rays = points[:, RAY]
    moves = np.array([other.project(rays) for other in nudged]) - lens.project(rays)
    return np.nan_to_num(-np.sum(moves * points[:, NORMAL], axis=-1).T / _NUDGE)
