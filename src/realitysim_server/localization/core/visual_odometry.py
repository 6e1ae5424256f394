"""Measures the step between two frames from the images alone.

Corners on the carpet have a known depth. The others lie somewhere beyond the field boundary. They
fix the rotation well, but the translation only as far as their rough depth allows.
"""

import math

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.pose import rotation_from_angles
from realitysim_server.localization.core.belief import Step, invert
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.optical_flow import FlowFrame, Matches, OpticalFlow
from realitysim_server.localization.parameters.motion import VisualOdometryParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING


def measure_step(
    flow: OpticalFlow,
    before: FlowFrame,
    after: FlowFrame,
    features: FrameFeatures,
    height_and_tilt: Array,
    expected: Step,
    parameters: VisualOdometryParameters = DEFAULT_TRACKING.visual_odometry,
) -> Step | None:
    """Return the step between two frames, or None if they have too little in common.

    `features` and `height_and_tilt` (z, pitch, roll) belong to the frame `before`. `expected` is
    the prior on the step.
    """
    corners = flow.corners(before, features)
    if len(corners.before) < parameters.min_corners:
        return None
    guess = expected.mean.copy()
    guess[3:5] = flow.coarse_turn(before, after)
    directions, inverse_depths, _ = _locate_corners(corners, height_and_tilt, parameters)
    level_from_after = rotation_from_angles(guess[3], *(height_and_tilt[1:] + guess[4:]))
    predicted = (directions - inverse_depths[:, None] * guess[:3]) @ level_from_after
    matches = flow.follow(before, after, corners, predicted)
    if len(matches.before) < parameters.min_corners:
        return None
    return solve_step(matches, height_and_tilt, guess, expected, 1 / flow.lens.focal, parameters)


def _locate_corners(
    matches: Matches, height_and_tilt: Array, parameters: VisualOdometryParameters
) -> tuple[Array, Array, Array]:
    """Return the level-frame directions (n, 3), inverse depths (n,) and their relative sigmas."""
    level_from_camera = rotation_from_angles(0, height_and_tilt[1], height_and_tilt[2])
    directions = matches.before @ level_from_camera.T
    down = np.clip(-matches.ground_rays @ level_from_camera[2], 0.03, 0.999)
    level = np.hypot(directions[:, 0], directions[:, 1])
    distance = height_and_tilt[0] * np.sqrt(1 - down**2) / down
    distance = (
        distance * parameters.background_distance_factor + parameters.background_distance_offset
    )
    inverse_depths = np.where(matches.on_ground, down / height_and_tilt[0], level / distance)
    sigmas = np.where(
        matches.on_ground, parameters.ground_depth_sigma, parameters.background_depth_sigma
    )
    return directions, inverse_depths, sigmas


def solve_step(
    matches: Matches,
    height_and_tilt: Array,
    step: Array,
    expected: Step,
    pixel: float,
    parameters: VisualOdometryParameters,
) -> Step | None:
    """Fit the step by robust Gauss-Newton. `pixel` is the angle of one pixel in radians."""
    directions, inverse_depths, depth_sigmas = _locate_corners(matches, height_and_tilt, parameters)
    prior = invert(expected.covariance)
    for scale in parameters.scales:
        rotation = rotation_from_angles(
            step[3], height_and_tilt[1] + step[4], height_and_tilt[2] + step[5]
        )
        noise = (scale * pixel * (1 + parameters.scale_growth * abs(step[3]))) ** 2
        system, inliers = _normal_equations(
            directions,
            inverse_depths,
            depth_sigmas,
            matches.after @ rotation.T,
            step,
            rotation,
            noise,
        )
        system *= 4 / (1 + inliers / parameters.independent_corners)
        covariance = invert(system[:, :6] + prior)
        step = step - covariance @ (system[:, 6] + prior @ (step - expected.mean))
    if inliers < max(0.7 * parameters.min_corners, parameters.min_inlier_share * len(directions)):
        return None
    # All depths may be wrong together, and so may the tilt about which the head turned.
    covariance[:3, :3] += parameters.translation_scale_sigma**2 * np.outer(step[:3], step[:3])
    angle_sigma = parameters.angle_sigma + parameters.angle_sigma_per_radian * abs(step[3])
    covariance += np.diag(np.square([parameters.position_sigma] * 3 + [angle_sigma] * 3))
    return Step(step, covariance, is_measured=True)


@compiled
def _normal_equations(
    directions: Array,
    inverse_depths: Array,
    depth_sigmas: Array,
    seen: Array,
    step: Array,
    rotation: Array,
    noise: float,
) -> tuple[Array, float]:
    """Return the information with the gradient beside it (6, 7), and the summed inlier weight."""
    system, rows = np.zeros((6, 7)), np.empty((2, 8))
    cos, sin, inliers = math.cos(step[3]), math.sin(step[3]), 0.0
    for i in range(len(directions)):
        x, y, z, rho = directions[i, 0], directions[i, 1], directions[i, 2], inverse_depths[i]
        sx, sy, sz = seen[i, 0], seen[i, 1], seen[i, 2]
        mx, my, mz = x - rho * step[0], y - rho * step[1], z - rho * step[2]
        gain, level = 1 / math.sqrt(mx * mx + my * my + mz * mz), math.hypot(x, y) + 1e-12
        # Each of two axes across the ray has a row: the Jacobian, the residual and the parallax.
        for k in range(2):
            ax, ay = (-y / level, x / level) if k == 0 else (-z * x / level, -z * y / level)
            az, row = k * level, rows[k]
            cx, cy, cz = ay * sz - az * sy, az * sx - ax * sz, ax * sy - ay * sx
            row[0], row[1], row[2] = -rho * gain * ax, -rho * gain * ay, -rho * gain * az
            row[3], row[4] = cz, cos * cy - sin * cx
            row[5] = cx * rotation[0, 0] + cy * rotation[1, 0] + cz * rotation[2, 0]
            row[6] = ax * (mx * gain - sx) + ay * (my * gain - sy) + az * (mz * gain - sz)
            row[7] = (row[0] * step[0] + row[1] * step[1] + row[2] * step[2]) * depth_sigmas[i]
        # A depth error moves a corner along its parallax, so that direction gets less weight.
        a, b = rows[0], rows[1]
        spread = noise + a[7] ** 2 + b[7] ** 2
        aa, ab, bb = 1 - a[7] ** 2 / spread, -a[7] * b[7] / spread, 1 - b[7] ** 2 / spread
        cost = (aa * a[6] ** 2 + 2 * ab * a[6] * b[6] + bb * b[6] ** 2) / noise
        weight = 1 / (1 + cost / 2) ** 2
        inliers += weight
        for j in range(6):
            first, second = aa * a[j] + ab * b[j], ab * a[j] + bb * b[j]
            for k in range(7):
                system[j, k] += weight / noise * (first * a[k] + second * b[k])
    return system, inliers
