"""Simulates the true motion of one robot. Planar poses are arrays (3,) of x, y and yaw."""

import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.commands import MotionCommand
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import compose, relative, turn
from realitysim_server.geometry.pose import Mount, Pose, wrap_angle
from realitysim_server.simulation.paths import FASTEST_TURN, JITTER, Gait
from realitysim_server.simulation.scenario import OFF_CARPET, Head, RobotPlan

_MAX_HEAD_YAW = math.radians(110)
_ARRIVAL_DISTANCE = 0.15
# A robot steps around another one that is nearer than this many camera heights.
_AVOIDANCE_DISTANCE = 0.7
_MAX_PITCH = 1.5


class Walker:
    """A walking robot. `base` (3,) is its pose on the field, and `head_yaw` is relative to it."""

    def __init__(
        self, plan: RobotPlan, field: Field, mount: Mount, ball: Array | None, seed: list[int]
    ) -> None:
        self.plan, self._mount, self._rng = plan, mount, np.random.default_rng(seed)
        self._gait, self._limits = Gait.random(self._rng), field.half_carpet + OFF_CARPET
        # A random time offset keeps teammates from scanning in phase.
        self._scan_offset = self._rng.uniform(0, 60)
        place, *self._waypoints = np.array(plan.waypoints, dtype=float)
        faced = next((at for at in (*self._waypoints, ball) if at is not None), np.zeros(2))
        self.base = np.append(place, _bearing(faced - place) if plan.yaw is None else plan.yaw)
        self.head_yaw = self._wanted_head_yaw(0.0, ball, MotionCommand())

    def advance(
        self, t: float, seconds: float, ball: Array | None, others: Array, command: MotionCommand
    ) -> Array:
        """Walk and turn the head for the `seconds` up to time `t`, and return the step (3,).

        The robot steps around the other robots at `others` (n, 2).
        """
        head_yaw, before = self._wanted_head_yaw(t, ball, command), self.base
        target = self._target(command, seconds)
        turned, forward = self.plan.turn_rate * seconds if command.is_searching else 0.0, 0.0
        if target is not None:
            bearing, max_turn = _bearing(self._avoid(target, others)), self.plan.turn_rate * seconds
            turned = min(max(bearing, -max_turn), max_turn)
            # Slowing down in a bend keeps the robot from circling around a nearby target.
            forward = self.plan.speed * seconds * max(math.cos(1.5 * min(abs(bearing), 2)), 0)
        step = [forward * math.cos(turned / 2), forward * math.sin(turned / 2), turned]
        self.put(compose(before, np.array(step)))
        max_turn = FASTEST_TURN * seconds
        self.head_yaw += min(max(head_yaw - self.head_yaw, -max_turn), max_turn)
        return relative(before, self.base)

    def put(self, base: Array) -> None:
        """Set the base's pose (3,), but no farther than `OFF_CARPET` beyond the carpet."""
        self.base = np.append(np.clip(base[:2], -self._limits, self._limits), base[2])

    def cameras(self, t: float, lean: float) -> tuple[Pose, Pose]:
        """Return the camera's pose on the field, and its pose on the base.

        Only the first includes `lean`, the angle in radians by which the body has fallen forward.
        """
        sway, z, pitch, roll = map(float, self._gait.camera(self._mount, np.array(t)))
        noisy_yaw, pitch, roll = self._rng.normal([self.head_yaw, pitch, roll], JITTER).tolist()
        x, y, yaw = compose(self.base, np.array([z * math.sin(lean), sway, noisy_yaw])).tolist()
        tipped = min(pitch + lean * math.cos(self.head_yaw), max(pitch, _MAX_PITCH))
        rolled = roll + lean * math.sin(self.head_yaw)
        on_field = Pose(x, y, z * math.cos(lean), yaw, tipped, rolled)
        return on_field, Pose(0.0, 0.0, z, self.head_yaw, pitch, roll)

    def _target(self, command: MotionCommand, seconds: float) -> Array | None:
        """Return the place (2,) to walk to in the base's frame, or None if there is none."""
        near = max(_ARRIVAL_DISTANCE, self.plan.speed * seconds)
        if command.is_searching:
            if command.walk_to is None or math.hypot(*command.walk_to) < near:
                return None
            return turn(self.head_yaw) @ command.walk_to
        while self._waypoints and math.dist(self._waypoints[0], self.base[:2]) < near:
            self._waypoints.pop(0)
        return self._to_base(self._waypoints[0]) if self._waypoints else None

    def _avoid(self, target: Array, others: Array) -> Array:
        """Return the direction (2,) to `target`, turned aside by the robots that are in the way."""
        direction = target / math.hypot(*target)
        for other in self._to_base(others):
            if (
                math.hypot(*other) < _AVOIDANCE_DISTANCE * self._mount.height
                and other @ direction > 0
            ):
                aside = np.array([-other[1], other[0]]) / math.hypot(*other)
                # Take the side that needs less turning, or the robot would oscillate.
                direction = aside if aside[0] > 0 else -aside
        return direction

    def _wanted_head_yaw(self, t: float, ball: Array | None, command: MotionCommand) -> float:
        yaw = 0.0
        if command.look_at is not None:
            yaw = wrap_angle(self.head_yaw + _bearing(command.look_at))
        elif self.plan.head is Head.SCAN:
            yaw = float(self._gait.scan(np.array(t + self._scan_offset)))
        elif self.plan.head is Head.BALL and ball is not None:
            yaw = _bearing(self._to_base(ball))
        return min(max(yaw, -_MAX_HEAD_YAW), _MAX_HEAD_YAW)

    def _to_base(self, places: Array) -> Array:
        """Transform places (..., 2) from the field frame to the base's frame."""
        return (places - self.base[:2]) @ turn(self.base[2])


def _bearing(vector: Array) -> float:
    return math.atan2(vector[1], vector[0])
