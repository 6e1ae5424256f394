"""The step between two frames, from the images alone.

Corners on the carpet have a known depth. The others stand somewhere behind the field boundary:
they fix the rotation well, and the translation only as far as their rough depth allows.
"""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import rotation_from_angles
from realitysim_server.localization.belief import Step
from realitysim_server.localization.evidence import Evidence
from realitysim_server.localization.flow import Flow, Glimpse, Matches

_LEAST_CORNERS = 8
_SCALES = (10.0, 5.0, 2.5, 1.5, 1.0)
# Corners share errors (rolling shutter, blur, the lens), so that many count as no more than this.
_INDEPENDENT_CORNERS = 6.0


def measure_step(
    flow: Flow, before: Glimpse, after: Glimpse, evidence: Evidence, rig: Array, expected: Step
) -> Step | None:
    """The step, or None if the frames have too little in common.

    `evidence` and `rig` (z, pitch, roll) are those of the frame before.
    """
    corners = flow.corners(before, evidence)
    if len(corners.before) < _LEAST_CORNERS:
        return None
    guess = expected.mean.copy()
    guess[3:5] = flow.coarse_turn(before, after)
    directions, nearness, _ = _place(corners, rig)
    level_from_after = rotation_from_angles(guess[3], *(rig[1:] + guess[4:]))
    predicted = (directions - nearness[:, None] * guess[:3]) @ level_from_after
    matches = flow.follow(before, after, corners, predicted)
    if len(matches.before) < _LEAST_CORNERS:
        return None
    return _solve(matches, rig, guess, expected, 1 / flow.lens.focal)


def _place(matches: Matches, rig: Array) -> tuple[Array, Array, Array]:
    """Directions (n, 3) in the level frame, inverse depths (n,), and their relative doubt."""
    level_from_camera = rotation_from_angles(0, rig[1], rig[2])
    directions = matches.before @ level_from_camera.T
    drop = np.clip(-matches.footing @ level_from_camera[2], 0.03, 0.999)
    level = np.hypot(directions[:, 0], directions[:, 1])
    behind = level / (rig[0] * np.sqrt(1 - drop**2) / drop * 1.15 + 0.3)
    nearness = np.where(matches.on_ground, drop / rig[0], behind)
    return directions, nearness, np.where(matches.on_ground, 0.03, 0.35)


def _solve(matches: Matches, rig: Array, step: Array, expected: Step, pixel: float) -> Step | None:
    directions, nearness, doubt = _place(matches, rig)
    count = len(directions)
    # Two axes across each ray carry its residual.
    first = np.column_stack([-directions[:, 1], directions[:, 0], np.zeros(count)])
    first /= np.linalg.norm(first, axis=1, keepdims=True) + 1e-12
    axes = np.stack([first, _cross(directions, first)], axis=1)
    prior = np.linalg.inv(expected.covariance)
    jacobian = np.empty((count, 2, 6))
    for scale in _SCALES:
        rotation = rotation_from_angles(step[3], *(rig[1:] + step[4:]))
        seen = matches.after @ rotation.T
        moved = directions - nearness[:, None] * step[:3]
        gain = 1 / np.linalg.norm(moved, axis=1)
        residual = (axes @ (moved * gain[:, None] - seen)[..., None])[..., 0]
        jacobian[..., :3] = -(nearness * gain)[:, None, None] * axes
        pivots = np.array([[0, 0, 1], [-np.sin(step[3]), np.cos(step[3]), 0], rotation[:, 0]])
        jacobian[..., 3:] = _cross(axes, seen[:, None]) @ pivots.T
        # An unknown depth slides a corner along its parallax: discount that direction.
        parallax = jacobian[..., :3] @ step[:3] * doubt[:, None]
        noise = (scale * pixel * (1 + 3 * abs(step[3]))) ** 2
        spread = noise + np.sum(parallax**2, axis=1)
        whiten = (
            np.eye(2) - parallax[:, :, None] * parallax[:, None] / spread[:, None, None]
        ) / noise
        pull = (whiten @ residual[..., None])[..., 0]
        weights = 1 / (1 + np.sum(pull * residual, axis=1) / 2) ** 2
        agreeing = weights.sum()
        weights = weights[:, None, None] * 4 / (1 + agreeing / _INDEPENDENT_CORNERS)
        weighted = (jacobian * weights).reshape(-1, 6).T
        information = weighted @ (whiten @ jacobian).reshape(-1, 6) + prior
        gradient = weighted @ pull.ravel() + prior @ (step - expected.mean)
        covariance = np.linalg.inv(information)
        step = step - covariance @ gradient
    if agreeing < max(0.7 * _LEAST_CORNERS, 0.25 * count):
        return None
    # All depths may be wrong together, and so may the tilt about which the head turned.
    covariance[:3, :3] += 0.3**2 * np.outer(step[:3], step[:3])
    covariance += np.diag(np.square([0.004, 0.004, 0.004, *[0.002 + 0.04 * abs(step[3])] * 3]))
    return Step(step, covariance, is_measured=True)


def _cross(a: Array, b: Array) -> Array:
    """`np.cross` without its overhead."""
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]
