"""Runs the ball model on a walking robot, and notes when the ball should have been seen."""

import math
from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import PLANAR_AXES, compose, outward, relative, turn
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.localization.online.ball_model import BallModel, Feet, rolled
from realitysim_server.localization.online.field_coverage import is_occluded
from realitysim_server.localization.online.options import LocalizerOptions
from realitysim_server.localization.online.state import BallState
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.percepts import Detection, GroundPoint


class BallTracker:
    """Tracks the ball in an odometry frame, which sums the camera's steps.

    In that frame, a jump of the pose on the field does not look like a kick.
    """

    def __init__(self, options: LocalizerOptions, camera_height: float) -> None:
        self._parameters, self._coverage = (
            options.parameters.ball_tracker,
            options.parameters.coverage,
        )
        self._model = BallModel(options.friction, options.parameters.ball_model)
        self._friction = options.friction
        self._height = camera_height
        self._radius = (
            options.vision.ball_radius or self._parameters.nominal_ball_radius * camera_height
        )
        offset = self._parameters.sole_offset
        self._nominal_soles = camera_height * np.array([[0.0, offset], [0.0, -offset]])
        self._camera_pose = np.zeros(3)
        self._soles: Array | None = None
        self._unseen = self._missing = 0.0
        self._sigma = 1.0
        self.sighting: GroundPoint | None = None

    def advance(
        self, step: Array, seconds: float, in_base: Pose | None, soles: Array | None
    ) -> None:
        """Move the camera by `step` (3,) of x, y and yaw, and predict the ball.

        `in_base` is the camera's pose and `soles` (2, 2) are the feet, both in the base's frame.
        """
        self._camera_pose = base = compose(self._camera_pose, step)
        if in_base:
            base = compose(base, relative(in_base.as_array()[PLANAR_AXES], np.zeros(3)))
        centers = outward(base, self._nominal_soles if soles is None else soles)
        moved = centers - (centers if self._soles is None else self._soles)
        contact_radius = self._parameters.foot_radius * self._height + self._radius
        self._model.predict(seconds, Feet(centers, moved / max(seconds, 1e-3), contact_radius))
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
        """Correct the model, and return the ball on the field, or None if none was ever seen.

        `balls` and `robots` (n, 2) are relative to the `camera`, which stands at the origin.
        `on_field` is the camera's pose on the field.
        """
        self.sighting = None
        if grounds := [each.ground for each in balls if each.ground]:
            rotation, z = turn(self._camera_pose[2]), camera.pose.z
            places = outward(self._camera_pose, np.array([(each.x, each.y) for each in grounds]))
            noises = rotation @ np.array([each.covariance for each in grounds]) @ rotation.T
            chosen = self._model.correct(places, noises, np.array([each.score for each in balls]))
            if chosen is not None:
                self.sighting, self._unseen, self._missing = grounds[chosen], 0.0, 0.0
                self._sigma = (self.sighting.distance**2 + z**2) / z * math.radians(1)
        if (estimate := self._model.estimate) is None:
            return None
        state, covariance = estimate
        from_camera = (state[:2] - self._camera_pose[:2]) @ turn(self._camera_pose[2])
        distance, lens = math.hypot(*from_camera), camera.lens
        pixel = field_to_pixel(lens, camera.pose, np.append(from_camera, self._radius))
        is_in_view = bool(lens.contains(pixel, -self._parameters.image_margin * lens.width))
        min_pixels = self._parameters.min_ball_width * lens.width
        is_large = 2 * self._radius * lens.focal > min_pixels * distance
        if (
            not self.sighting
            and is_in_view
            and is_large
            and not is_occluded(from_camera, robots, self._height, self._coverage)
        ):
            self._missing += seconds
        field_from_odometry = compose(
            on_field.as_array()[PLANAR_AXES], relative(self._camera_pose, np.zeros(3))
        )
        rotation = turn(field_from_odometry[2])
        return BallState(
            position=outward(field_from_odometry, state[:2]),
            velocity=rotation @ state[2:],
            stop=outward(field_from_odometry, rolled(state, self._friction, math.inf)[:2]),
            covariance=rotation @ covariance[:2, :2] @ rotation.T,
            distance=distance,
            bearing=math.atan2(from_camera[1], from_camera[0]),
            unseen=self._unseen,
            missing=self._missing,
            sigma=self._sigma,
            is_in_view=is_in_view or self.sighting is not None,
        )
