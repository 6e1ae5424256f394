"""Feeds the ball model from a walking robot, and knows when the ball should have shown."""

import math
from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES, compose, outward, relative, turn
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.localization.online.ball_model import BallModel, Feet, rolled
from realitysim_server.localization.online.field_coverage import is_shadowed
from realitysim_server.localization.online.options import LocalizerOptions
from realitysim_server.localization.online.state import BallState
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.percepts import Detection, GroundPoint

# In camera heights: a humanoid's soles around its base, a foot's radius, and a ball's.
_SOLES, _FOOT_RADIUS, _BALL_RADIUS = np.array([[0.0, 0.1], [0.0, -0.1]]), 0.13, 0.1
# A smaller ball may well be overlooked, and so may one at the image's edge.
_MIN_PIXELS, _EDGE = 9 / 640, 0.04


class BallTracker:
    """The model lives in a frame that the camera's steps are summed in, so a jump of the pose on
    the field does not look like a kick.
    """

    def __init__(self, options: LocalizerOptions, camera_height: float) -> None:
        self._model, self._friction = BallModel(options.friction), options.friction
        self._height = camera_height
        self._radius = options.vision.ball_radius or _BALL_RADIUS * camera_height
        self._camera = np.zeros(3)
        self._soles: Array | None = None
        self._unseen = self._missing = 0.0
        self._sigma = 1.0
        self.sighting: GroundPoint | None = None

    def advance(
        self, step: Array, seconds: float, in_base: Pose | None, soles: Array | None
    ) -> None:
        """`step` (3,) is the camera's. `soles` (2, 2) lie in the base's frame."""
        self._camera = base = compose(self._camera, step)
        if in_base:
            base = compose(base, relative(in_base.as_array()[PLANAR_AXES], np.zeros(3)))
        centers = outward(base, self._height * _SOLES if soles is None else soles)
        moved = centers - (centers if self._soles is None else self._soles)
        reach = _FOOT_RADIUS * self._height + self._radius
        self._model.predict(seconds, Feet(centers, moved / max(seconds, 1e-3), reach))
        self._soles = centers
        self._unseen += seconds

    def observe(
        self,
        balls: Sequence[Detection],
        robots: Array,
        camera: PosedCamera,
        on_field: Pose,
        seconds: float,
    ) -> BallState | None:
        """`balls` and `robots` (n, 2) lie around the `camera`, which stands at the origin."""
        self.sighting = None
        if grounds := [each.ground for each in balls if each.ground]:
            turned, z = turn(self._camera[2]), camera.pose.z
            places = outward(self._camera, np.array([(each.x, each.y) for each in grounds]))
            noises = turned @ np.array([each.covariance for each in grounds]) @ turned.T
            taken = self._model.correct(places, noises, np.array([each.score for each in balls]))
            if taken is not None:
                self.sighting, self._unseen, self._missing = grounds[taken], 0.0, 0.0
                self._sigma = (self.sighting.distance**2 + z**2) / z * math.radians(1)
        if (estimate := self._model.estimate) is None:
            return None
        state, covariance = estimate
        near = (state[:2] - self._camera[:2]) @ turn(self._camera[2])
        distance, lens = math.hypot(*near), camera.lens
        pixel = field_to_pixel(lens, camera.pose, np.append(near, self._radius))
        is_in_view = bool(lens.contains(pixel, -_EDGE * lens.width))
        is_large = 2 * self._radius * lens.focal > _MIN_PIXELS * lens.width * distance
        if (
            not self.sighting
            and is_in_view
            and is_large
            and not is_shadowed(near, robots, self._height)
        ):
            self._missing += seconds
        field_from_own = compose(
            on_field.as_array()[PLANAR_AXES], relative(self._camera, np.zeros(3))
        )
        turned = turn(field_from_own[2])
        return BallState(
            position=outward(field_from_own, state[:2]),
            velocity=turned @ state[2:],
            stop=outward(field_from_own, rolled(state, self._friction, math.inf)[:2]),
            covariance=turned @ covariance[:2, :2] @ turned.T,
            distance=distance,
            bearing=math.atan2(near[1], near[0]),
            unseen=self._unseen,
            missing=self._missing,
            sigma=self._sigma,
            is_in_view=is_in_view or self.sighting is not None,
        )
