"""The true motion of one robot of a scenario. Placements are x, y, yaw, as arrays (3,)."""

import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.commands import MotionCommand
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import compose, relative, turn
from realitysim_server.geometry.pose import Mount, Pose, wrap_angle
from realitysim_server.simulation.paths import FASTEST_TURN, JITTER, Gait
from realitysim_server.simulation.scenario import OFF_CARPET, Head, RobotPlan

_NECK = math.radians(110)
_ARRIVED = 0.15
# In camera heights: it steps around another robot from this distance on.
_ELBOW_ROOM = 0.7
_STEEPEST = 1.5


class Walker:
    """`base` is on the field, and `head_yaw` on the base."""

    def __init__(
        self, plan: RobotPlan, field: Field, mount: Mount, ball: Array | None, seed: list[int]
    ) -> None:
        self.plan, self._mount, self._rng = plan, mount, np.random.default_rng(seed)
        self._gait, self._limits = Gait.random(self._rng), field.half_carpet + OFF_CARPET
        # Teammates do not scan in step.
        self._scan_lead = self._rng.uniform(0, 60)
        place, *self._waypoints = np.array(plan.waypoints, dtype=float)
        faced = next((at for at in (*self._waypoints, ball) if at is not None), np.zeros(2))
        self.base = np.append(place, _bearing(faced - place) if plan.yaw is None else plan.yaw)
        self.head_yaw = self._wanted_head_yaw(0.0, ball, MotionCommand())

    def advance(
        self, t: float, seconds: float, ball: Array | None, others: Array, command: MotionCommand
    ) -> Array:
        """Walk and turn the head up to the time `t`, around others (n, 2). Gives the step (3,)."""
        head_yaw, before = self._wanted_head_yaw(t, ball, command), self.base
        way = self._way(command, seconds)
        turned, forward = self.plan.turn_rate * seconds if command.is_searching else 0.0, 0.0
        if way is not None:
            bearing, maximum = _bearing(self._around(way, others)), self.plan.turn_rate * seconds
            turned = min(max(bearing, -maximum), maximum)
            # Slowing down in a bend keeps it from circling around a place close by.
            forward = self.plan.speed * seconds * max(math.cos(1.5 * min(abs(bearing), 2)), 0)
        step = [forward * math.cos(turned / 2), forward * math.sin(turned / 2), turned]
        self.put(compose(before, np.array(step)))
        maximum = FASTEST_TURN * seconds
        self.head_yaw += min(max(head_yaw - self.head_yaw, -maximum), maximum)
        return relative(before, self.base)

    def put(self, base: Array) -> None:
        self.base = np.append(np.clip(base[:2], -self._limits, self._limits), base[2])

    def cameras(self, t: float, lean: float) -> tuple[Pose, Pose]:
        """On the field, with the body fallen forward by `lean`; and on the base, without it."""
        sway, z, pitch, roll = map(float, self._gait.camera(self._mount, np.array(t)))
        shaken_yaw, pitch, roll = self._rng.normal([self.head_yaw, pitch, roll], JITTER).tolist()
        x, y, yaw = compose(self.base, np.array([z * math.sin(lean), sway, shaken_yaw])).tolist()
        tipped = min(pitch + lean * math.cos(self.head_yaw), max(pitch, _STEEPEST))
        rolled = roll + lean * math.sin(self.head_yaw)
        on_field = Pose(x, y, z * math.cos(lean), yaw, tipped, rolled)
        return on_field, Pose(0.0, 0.0, z, self.head_yaw, pitch, roll)

    def _way(self, command: MotionCommand, seconds: float) -> Array | None:
        """Where (2,) to walk, around the base."""
        near = max(_ARRIVED, self.plan.speed * seconds)
        if command.is_searching:
            if command.walk_to is None or math.hypot(*command.walk_to) < near:
                return None
            return turn(self.head_yaw) @ command.walk_to
        while self._waypoints and math.dist(self._waypoints[0], self.base[:2]) < near:
            self._waypoints.pop(0)
        return self._around_base(self._waypoints[0]) if self._waypoints else None

    def _around(self, way: Array, others: Array) -> Array:
        """The direction (2,) of that way, bent aside by the robots that stand in it."""
        direction = way / math.hypot(*way)
        for other in self._around_base(others):
            if math.hypot(*other) < _ELBOW_ROOM * self._mount.height and other @ direction > 0:
                aside = np.array([-other[1], other[0]]) / math.hypot(*other)
                # The side that it already leans to, or it would dither before the other.
                direction = aside if aside[0] > 0 else -aside
        return direction

    def _wanted_head_yaw(self, t: float, ball: Array | None, command: MotionCommand) -> float:
        yaw = 0.0
        if command.look_at is not None:
            yaw = wrap_angle(self.head_yaw + _bearing(command.look_at))
        elif self.plan.head is Head.SCAN:
            yaw = float(self._gait.scan(np.array(t + self._scan_lead)))
        elif self.plan.head is Head.BALL and ball is not None:
            yaw = _bearing(self._around_base(ball))
        return min(max(yaw, -_NECK), _NECK)

    def _around_base(self, places: Array) -> Array:
        return (places - self.base[:2]) @ turn(self.base[2])


def _bearing(way: Array) -> float:
    return math.atan2(way[1], way[0])
