"""The motion model: odometry where there is some, the images, and else the recording's pace."""

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, pose_difference, wrap_angle
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Step, field_from_heading
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.core.optical_flow import FlowFrame, OpticalFlow
from realitysim_server.localization.core.visual_odometry import measure_step

_TURN, _NOD = 0.3, 0.08
_FIRST_STRIDE, _MIN_STRIDE = 0.2, 0.03
_MEMORY = 0.8


class MotionModel:
    """Gives the step to each frame from the one before, and learns the pace as it goes."""

    def __init__(self, lens: Lens, mount: Mount) -> None:
        self._flow = OpticalFlow(lens, mount)
        self._height = mount.height
        self._last: tuple[FlowFrame, FrameFeatures, Sensors] | None = None
        self._velocity = np.zeros(2)
        self._stride_squared = _FIRST_STRIDE**2

    def step_to(
        self, image: Image, features: FrameFeatures, sensors: Sensors, height_and_tilt: Array
    ) -> Step:
        """`height_and_tilt` is the best z, pitch and roll known for the frame before."""
        last, self._last = self._last, (self._flow.flow_frame(image), features, sensors)
        assumed = self._assumed()
        if last is None:
            return assumed
        seen = measure_step(self._flow, last[0], self._last[0], last[1], height_and_tilt, assumed)
        if last[2].odometry is None or sensors.odometry is None:
            return seen or assumed
        walked = odometry_step(last[2].odometry, sensors.odometry, assumed)
        return walked if seen is None else _fuse(seen, walked)

    def learn(self, before: Belief, after: Belief) -> None:
        """Note the step between the poses that two frames in a row were given."""
        if max(before.position_sigma, after.position_sigma) > 0.15:
            return
        stride = (field_from_heading(-before.pose[3]) @ (after.pose - before.pose))[:2]
        self._velocity = _MEMORY * self._velocity + (1 - _MEMORY) * stride
        self._stride_squared = _MEMORY * self._stride_squared + (1 - _MEMORY) * stride @ stride

    def _assumed(self) -> Step:
        stride = _MIN_STRIDE + np.sqrt(self._stride_squared)
        sigmas = [stride, stride, 0.03 * self._height, _TURN, _NOD, _NOD]
        return Step(np.r_[self._velocity, 0, 0, 0, 0], np.diag(np.square(sigmas)), False)


def odometry_step(
    before: tuple[float, float, float], after: tuple[float, float, float], assumed: Step
) -> Step:
    """The step between two odometry readings. Height and tilt stay as assumed."""
    mean, covariance = np.zeros(6), assumed.covariance.copy()
    mean[:2] = field_from_heading(-before[2])[:2, :2] @ np.subtract(after[:2], before[:2])
    mean[3] = wrap_angle(after[2] - before[2])
    distance = float(np.hypot(mean[0], mean[1]))
    # A counter that was reset is no walk across the hall.
    if distance > 5:
        return assumed
    covariance[0, 0] = covariance[1, 1] = (0.015 + 0.25 * distance) ** 2
    covariance[3, 3] = (0.03 + 0.2 * abs(mean[3]) + 0.1 * distance) ** 2
    return Step(mean, covariance, is_measured=True)


def _fuse(seen: Step, walked: Step) -> Step:
    """Both together; the images alone if the feet slipped or only the head turned."""
    error = pose_difference(walked.mean, seen.mean)
    total = np.linalg.inv(seen.covariance + walked.covariance)
    if error @ total @ error > 16:
        return seen
    gain = seen.covariance @ total
    covariance = seen.covariance - gain @ seen.covariance
    return Step(seen.mean + gain @ error, (covariance + covariance.T) / 2, is_measured=True)
