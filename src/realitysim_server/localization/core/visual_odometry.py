"""The step between two frames, from the images alone.

Corners on the carpet have a known depth. The others stand somewhere behind the field boundary:
they fix the rotation well, and the translation only as far as their rough depth allows.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import rotation_from_angles
from realitysim_server.localization.core.belief import Step, invert
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.optical_flow import FlowFrame, Matches, OpticalFlow

_MIN_CORNERS = 8
_SCALES = (10.0, 5.0, 2.5, 1.5, 1.0)
# Corners share errors (rolling shutter, blur, the lens), so that many count as no more than this.
_INDEPENDENT_CORNERS = 6.0


def measure_step(
    flow: OpticalFlow,
    before: FlowFrame,
    after: FlowFrame,
    features: FrameFeatures,
    height_and_tilt: Array,
    expected: Step,
) -> Step | None:
    """The step, or None if the frames have too little in common.

    `features` and `height_and_tilt` (z, pitch, roll) are those of the frame before.
    """
    corners = flow.corners(before, features)
    if len(corners.before) < _MIN_CORNERS:
        return None
    guess = expected.mean.copy()
    guess[3:5] = flow.coarse_turn(before, after)
    directions, nearness, _ = _place(corners, height_and_tilt)
    level_from_after = rotation_from_angles(guess[3], *(height_and_tilt[1:] + guess[4:]))
    predicted = (directions - nearness[:, None] * guess[:3]) @ level_from_after
    matches = flow.follow(before, after, corners, predicted)
    if len(matches.before) < _MIN_CORNERS:
        return None
    return _solve(matches, height_and_tilt, guess, expected, 1 / flow.lens.focal)


def _place(matches: Matches, height_and_tilt: Array) -> tuple[Array, Array, Array]:
    """Directions (n, 3) in the level frame, inverse depths (n,), and their relative doubt."""
    level_from_camera = rotation_from_angles(0, height_and_tilt[1], height_and_tilt[2])
    directions = matches.before @ level_from_camera.T
    drop = np.clip(-matches.footing @ level_from_camera[2], 0.03, 0.999)
    level = np.hypot(directions[:, 0], directions[:, 1])
    behind = level / (height_and_tilt[0] * np.sqrt(1 - drop**2) / drop * 1.15 + 0.3)
    nearness = np.where(matches.on_ground, drop / height_and_tilt[0], behind)
    return directions, nearness, np.where(matches.on_ground, 0.03, 0.35)


def _solve(
    matches: Matches, height_and_tilt: Array, step: Array, expected: Step, pixel: float
) -> Step | None:
    directions, nearness, doubt = _place(matches, height_and_tilt)
    prior = invert(expected.covariance)
    for scale in _SCALES:
        rotation = rotation_from_angles(
            step[3], height_and_tilt[1] + step[4], height_and_tilt[2] + step[5]
        )
        noise = (scale * pixel * (1 + 3 * abs(step[3]))) ** 2
        system, agreeing = _normal_equations(
            directions, nearness, doubt, matches.after @ rotation.T, step, rotation, noise
        )
        system *= 4 / (1 + agreeing / _INDEPENDENT_CORNERS)
        covariance = invert(system[:, :6] + prior)
        step = step - covariance @ (system[:, 6] + prior @ (step - expected.mean))
    if agreeing < max(0.7 * _MIN_CORNERS, 0.25 * len(directions)):
        return None
    # All depths may be wrong together, and so may the tilt about which the head turned.
    covariance[:3, :3] += 0.3**2 * np.outer(step[:3], step[:3])
    covariance += np.diag(np.square([0.004, 0.004, 0.004, *[0.002 + 0.04 * abs(step[3])] * 3]))
    return Step(step, covariance, is_measured=True)


@compiled
def _normal_equations(
    directions: Array,
    nearness: Array,
    doubt: Array,
    seen: Array,
    step: Array,
    rotation: Array,
    noise: float,
) -> tuple[Array, float]:
    """The information and the gradient (6, 7), and the number of corners that agree."""
    system, rows = np.zeros((6, 7)), np.empty((2, 8))
    cos, sin, agreeing = math.cos(step[3]), math.sin(step[3]), 0.0
    for i in range(len(directions)):
        x, y, z, near = directions[i, 0], directions[i, 1], directions[i, 2], nearness[i]
        sx, sy, sz = seen[i, 0], seen[i, 1], seen[i, 2]
        mx, my, mz = x - near * step[0], y - near * step[1], z - near * step[2]
        gain, level = 1 / math.sqrt(mx * mx + my * my + mz * mz), math.hypot(x, y) + 1e-12
        # Two axes across the ray carry its residual. A row is Jacobian, residual and parallax.
        for k in range(2):
            ax, ay = (-y / level, x / level) if k == 0 else (-z * x / level, -z * y / level)
            az, row = k * level, rows[k]
            cx, cy, cz = ay * sz - az * sy, az * sx - ax * sz, ax * sy - ay * sx
            row[0], row[1], row[2] = -near * gain * ax, -near * gain * ay, -near * gain * az
            row[3], row[4] = cz, cos * cy - sin * cx
            row[5] = cx * rotation[0, 0] + cy * rotation[1, 0] + cz * rotation[2, 0]
            row[6] = ax * (mx * gain - sx) + ay * (my * gain - sy) + az * (mz * gain - sz)
            row[7] = (row[0] * step[0] + row[1] * step[1] + row[2] * step[2]) * doubt[i]
        # An unknown depth slides a corner along its parallax: discount that direction.
        a, b = rows[0], rows[1]
        spread = noise + a[7] ** 2 + b[7] ** 2
        aa, ab, bb = 1 - a[7] ** 2 / spread, -a[7] * b[7] / spread, 1 - b[7] ** 2 / spread
        cost = (aa * a[6] ** 2 + 2 * ab * a[6] * b[6] + bb * b[6] ** 2) / noise
        weight = 1 / (1 + cost / 2) ** 2
        agreeing += weight
        for j in range(6):
            first, second = aa * a[j] + ab * b[j], ab * a[j] + bb * b[j]
            for k in range(7):
                system[j, k] += weight / noise * (first * a[k] + second * b[k])
    return system, agreeing
