"""The motion model, which combines odometry, visual odometry and the recent velocity."""

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, pose_difference, wrap_angle
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Step, field_from_heading
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.optical_flow import FlowFrame, OpticalFlow
from realitysim_server.localization.core.visual_odometry import measure_step
from realitysim_server.localization.parameters.motion import MotionParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING, TrackingParameters


class MotionModel:
    """Estimates the step between consecutive frames, and learns the velocity from their poses."""

    def __init__(
        self, lens: Lens, mount: Mount, parameters: TrackingParameters = DEFAULT_TRACKING
    ) -> None:
        self._flow = OpticalFlow(lens, mount, parameters.optical_flow)
        self._height, self._parameters = mount.height, parameters
        self._last: tuple[FlowFrame, FrameFeatures, Sensors] | None = None
        self._velocity = np.zeros(2)
        self._stride_squared = parameters.motion.initial_stride**2

    def step_to(
        self, image: Image, features: FrameFeatures, sensors: Sensors, height_and_tilt: Array
    ) -> Step:
        """Return the step from the previous frame to this one.

        `height_and_tilt` (3,) is the best known z, pitch and roll of the previous frame.
        """
        last, self._last = self._last, (self._flow.flow_frame(image), features, sensors)
        assumed = self._assumed()
        if last is None:
            return assumed
        visual = measure_step(
            self._flow,
            last[0],
            self._last[0],
            last[1],
            height_and_tilt,
            assumed,
            self._parameters.visual_odometry,
        )
        if last[2].odometry is None or sensors.odometry is None:
            return visual or assumed
        odometric = odometry_step(
            last[2].odometry, sensors.odometry, assumed, self._parameters.motion
        )
        gate = self._parameters.motion.fusion_gate
        return odometric if visual is None else _fuse(visual, odometric, gate)

    def learn(self, before: Belief, after: Belief) -> None:
        """Update the velocity and the step length from the poses of two consecutive frames."""
        motion = self._parameters.motion
        if max(before.position_sigma, after.position_sigma) > motion.max_learning_sigma:
            return
        stride = (field_from_heading(-before.pose[3]) @ (after.pose - before.pose))[:2]
        smoothing = motion.smoothing
        self._velocity = smoothing * self._velocity + (1 - smoothing) * stride
        self._stride_squared = smoothing * self._stride_squared + (1 - smoothing) * stride @ stride

    def _assumed(self) -> Step:
        motion = self._parameters.motion
        stride, tilt = motion.min_stride_sigma + np.sqrt(self._stride_squared), motion.tilt_sigma
        sigmas = [stride, stride, motion.height_sigma * self._height, motion.yaw_sigma, tilt, tilt]
        return Step(np.r_[self._velocity, 0, 0, 0, 0], np.diag(np.square(sigmas)), False)


def odometry_step(
    before: tuple[float, float, float],
    after: tuple[float, float, float],
    assumed: Step,
    parameters: MotionParameters = DEFAULT_TRACKING.motion,
) -> Step:
    """Return the step between two odometry readings (x, y, yaw).

    The height and the tilt keep the uncertainty that they have in `assumed`.
    """
    mean, covariance = np.zeros(6), assumed.covariance.copy()
    mean[:2] = field_from_heading(-before[2])[:2, :2] @ np.subtract(after[:2], before[:2])
    mean[3] = wrap_angle(after[2] - before[2])
    distance = float(np.hypot(mean[0], mean[1]))
    # So long a step means that the odometry was reset.
    if distance > parameters.max_odometry_step:
        return assumed
    position_sigma = parameters.odometry_position_sigma
    position_sigma += parameters.odometry_position_sigma_per_meter * distance
    yaw_sigma = parameters.odometry_yaw_sigma
    yaw_sigma += parameters.odometry_yaw_sigma_per_radian * abs(mean[3])
    yaw_sigma += parameters.odometry_yaw_sigma_per_meter * distance
    covariance[0, 0] = covariance[1, 1] = position_sigma**2
    covariance[3, 3] = yaw_sigma**2
    return Step(mean, covariance, is_measured=True)


def _fuse(visual: Step, odometric: Step, gate: float) -> Step:
    """Fuse the two steps, or return the visual one if they disagree.

    They disagree when the feet slip, or when only the head turns.
    """
    error = pose_difference(odometric.mean, visual.mean)
    information = np.linalg.inv(visual.covariance + odometric.covariance)
    if error @ information @ error > gate:
        return visual
    gain = visual.covariance @ information
    covariance = visual.covariance - gain @ visual.covariance
    return Step(visual.mean + gain @ error, (covariance + covariance.T) / 2, is_measured=True)
