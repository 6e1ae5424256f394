"""Where a candidate stands, and the features that follow from it (Menashe et al., §III-A).

Ratios of distances and sizes are logarithms, so that half and double are equally wrong.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realitysim_server.geometry.field import Field
from realitysim_server.vision.ground import GroundCamera, PosedCamera
from realitysim_server.vision.objects.appearance import JERSEY_ROWS, is_cut
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BALL, PENALTY_MARK, ROBOT, Detection, GroundPoint

# From the small-size league to adult size, these are within a factor of two, in camera heights.
_NOMINAL_BALL_RADIUS, _NOMINAL_ROBOT_HEIGHT = 0.1, 1.2
# So a feature that rests on such a guess counts for less.
_TRUST_IN_A_GUESS = 0.25
_ROBOT_WIDTH, _TOE_TO_ANKLE = 0.5, 0.13
_BALL_IN_BOX, _MARK_IN_BOX = 0.92, 0.75
_ABOVE_HORIZON = 3.0
# The middle, left, right, top, bottom and chest of a box.
_IN_BOX = np.array(
    [[0.5, 0.5], [0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1], [0.5, sum(JERSEY_ROWS) / 2]]
)
_Ray = list[float]


def place(
    candidates: Sequence[Detection], camera: GroundCamera, sizes: VisionOptions
) -> list[tuple[GroundPoint | None, dict[str, float]]]:
    """Each one's ground point, and its geometric features if the camera's pose is known.

    A size that is not given is guessed from the camera's height.
    """
    boxes = np.reshape([each.box for each in candidates], (-1, 1, 4))
    pixels = boxes[..., :2] + _IN_BOX * (boxes[..., 2:] - boxes[..., :2])
    is_robot = np.array([each.label == ROBOT for each in candidates], bool)
    sigmas = 1 + np.where(is_robot, 0.1, 0.04) * (boxes[:, 0, 2] - boxes[:, 0, 0])
    if not isinstance(camera, PosedCamera):
        # A mesh is made from where the ball's middle shows.
        feet = np.where(is_robot[:, None], pixels[:, 4], pixels[:, 0])
        return [(ground, {}) for ground in camera.locate(feet, sigmas)]
    placed, shape = [], (camera.lens.height, camera.lens.width)
    for each, rays, sigma in zip(
        candidates, camera.rays(pixels).tolist(), sigmas.tolist(), strict=True
    ):
        is_whole = not is_cut(each.box, shape)
        if each.label == BALL:
            ground, features = _ball(camera, rays, sigma, sizes.ball_radius, is_whole)
        elif each.label == ROBOT:
            ground, features = _robot(camera, rays, sigma, sizes.robot_height, is_whole)
        else:
            ground = camera.below(rays[0], sigma)
            features = _mark(camera, rays, ground, is_whole) if each.label == PENALTY_MARK else {}
        placed.append((ground, {n: float(x) for n, x in features.items() if math.isfinite(x)}))
    return placed


def _angle(a: _Ray, b: _Ray) -> float:
    return 2 * math.asin(min(math.dist(a, b) / 2, 1)) + 1e-9


def _ball(
    camera: PosedCamera,
    rays: list[_Ray],
    sigma: float,
    radius: float | None,
    is_whole: bool,
) -> tuple[GroundPoint | None, dict[str, float]]:
    middle, left, right, top, bottom, _ = rays
    z, down = camera.pose.z, -middle[2]
    across, upright = _angle(left, right), _angle(top, bottom)
    sine = math.sin(
        _BALL_IN_BOX * ((across + upright) / 2 if is_whole else max(across, upright)) / 2
    )
    # A ball on the ground touches it, which gives its radius from the picture alone.
    resting = z * sine / (down + sine) if down > 0 else math.nan
    ground = camera.below(middle, sigma, radius or resting)
    features = {}
    if is_whole:
        trust, size = (1.0, radius) if radius else (_TRUST_IN_A_GUESS, _NOMINAL_BALL_RADIUS * z)
        by_width = size / sine
        features["height"] = trust * (z - by_width * down - size) / z
        ratio = math.log(size / resting) if down > 0 else -_ABOVE_HORIZON
        features["distance_discrepancy"] = trust * ratio
    if camera.field and ground:
        features["off_field"] = _off_field(camera.field, ground)
    return ground, features


def _off_field(field: Field, ground: GroundPoint) -> float:
    beyond = abs(ground.x) - field.length / 2, abs(ground.y) - field.width / 2
    return math.hypot(max(beyond[0], 0), max(beyond[1], 0))


def _robot(
    camera: PosedCamera,
    rays: list[_Ray],
    sigma: float,
    height: float | None,
    is_whole: bool,
) -> tuple[GroundPoint | None, dict[str, float]]:
    _, left, right, top, bottom, chest = rays
    pose = camera.pose
    trust, size = (1.0, height) if height else (_TRUST_IN_A_GUESS, _NOMINAL_ROBOT_HEIGHT * pose.z)
    if (toe := camera.below(bottom, sigma)) is None:
        return None, {"distance_by_height": trust * _ABOVE_HORIZON}
    distance, heading = toe.distance + _TOE_TO_ANKLE * size, pose.yaw + toe.bearing
    x, y = pose.x + distance * math.cos(heading), pose.y + distance * math.sin(heading)
    ground = replace(toe, x=x, y=y, distance=distance)
    features = {}
    if camera.field:
        # Spectators stand there. So does a far keeper, by the doubt in its distance.
        doubt = math.sqrt(toe.covariance[0][0] + toe.covariance[1][1])
        features["outside_lines"] = max(_off_field(camera.field, ground) - doubt, 0)
    if not is_whole:
        return ground, features
    head_z, chest_z = (pose.z + distance * r[2] / (math.hypot(*r[:2]) + 1e-9) for r in (top, chest))
    width = math.hypot(distance, pose.z - head_z / 2) * _angle(left, right)
    return ground, features | {
        "distance_by_width": trust * math.log(width / (_ROBOT_WIDTH * size)),
        "distance_by_height": trust * math.log(max(head_z / size, 0.01)),
        "chest_height": trust * (chest_z / size - 1 + sum(JERSEY_ROWS) / 2),
    }


def _mark(
    camera: PosedCamera, rays: list[_Ray], ground: GroundPoint | None, is_whole: bool
) -> dict[str, float]:
    if ground is None:
        return {"mark_width": _ABOVE_HORIZON}
    _, left, right, top, bottom, _ = rays
    features, z, field = {}, camera.pose.z, camera.field
    reach = math.hypot(ground.distance, z)
    if is_whole:
        # A box has a margin of some pixels, however small the mark.
        size, blur = 2 * (field.line_width if field else 0.05), 6 / camera.lens.focal
        for name, seen, expected in (
            ("mark_width", _angle(left, right), size / reach),
            ("mark_height", _angle(top, bottom), size * z / reach**2),
        ):
            features[name] = math.log(seen / math.hypot(expected / _MARK_IN_BOX, blur))
    if field and len(field.penalty_marks):
        off = np.hypot(*(field.penalty_marks - [ground.x, ground.y]).T).min()
        features["off_known_mark"] = off / reach
    return features
