"""A scenario as it unfolds, frame by frame: the truth, and what each robot senses of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.commands import MotionCommand
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import compose
from realitysim_server.geometry.pose import Mount, Pose, wrap_angle
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.ball_model import rolled
from realitysim_server.rendering.objects.placed import Ball, PlacedObject, Robot
from realitysim_server.simulation.scenario import (
    OFF_CARPET,
    TIPPING_TIME,
    Place,
    Scenario,
    StartHint,
)
from realitysim_server.simulation.sensor_model import SensorModel
from realitysim_server.simulation.walker import Walker

_ROUGH_DISTANCE, _ROUGH_ANGLE = 0.2, math.radians(6)
_ROBOT_BY_CAMERA_HEIGHT = 1.2
_LEAN_AT_REPORT, _LEAN_WHEN_DOWN = math.radians(25), math.radians(75)
_GETTING_UP = np.array([0.08, 0.08, math.radians(10)])
_MIN_KIDNAPPING_BY_WIDTH = 0.25
_INNER_FIELD, _RANDOM_TRIES = 0.85, 200
# Each has random numbers of its own, so that one change to a scenario leaves the rest as it was.
_WALK, _SENSES, _START, _KIDNAPPING, _FALL, _REFEREE = range(6)


class EventKind(StrEnum):
    """A `fall` begins when the camera tips, and ends with `up`."""

    KIDNAPPING = "kidnapping"
    FALL = "fall"
    UP = "up"
    KICK = "kick"
    MOVE = "move"
    OUT = "out"


@dataclass(frozen=True, slots=True)
class Event:
    """`frame` is the first after it, from 0. Only a call of `out` may have a `place`."""

    frame: int
    kind: EventKind
    robot: str | None = None
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class SimulatedState:
    """One robot at one frame. `objects` are what it may see: the ball, if any, comes first."""

    camera: Pose
    sensors: Sensors
    is_upright: bool
    objects: tuple[PlacedObject, ...]


class Simulator:
    """It begins at frame 0. `ball` (4,) is the true position and velocity."""

    def __init__(self, scenario: Scenario, field: Field, mount: Mount, seed: int) -> None:
        self.scenario, self._field, self._seed = scenario.fitted_to(field), field, seed
        self.robot_height = min(max(_ROBOT_BY_CAMERA_HEIGHT * mount.height, 0.1), 2.5)
        self.frame, self.events = 0, list[Event]()
        plan, self._spin = self.scenario.ball, 0.0
        self.ball = None if plan is None else np.array([*plan.place, 0.0, 0.0])
        self._walkers = [
            Walker(robot, field, mount, self._ball_place, [seed, _WALK, number])
            for number, robot in enumerate(self.scenario.robots)
        ]
        self._sensor_models = [
            SensorModel(scenario.odometry, scenario.tilt, mount, [seed, _SENSES, number])
            for number in range(len(self._walkers))
        ]
        self.states = self._happen()
        self.starts = {each.plan.name: self._told(n) for n, each in enumerate(self._walkers)}

    @property
    def t(self) -> float:
        return self.frame / self.scenario.frame_rate

    def advance(self, command: Mapping[str, MotionCommand]) -> None:
        """On to the next frame."""
        self.frame += 1
        seconds = 1 / self.scenario.frame_rate
        self._roll(seconds)
        for walker, sensor_model in zip(self._walkers, self._sensor_models, strict=True):
            if self._lean(walker) is None:
                others = np.reshape([w.base[:2] for w in self._walkers if w is not walker], (-1, 2))
                own = command.get(walker.plan.name, MotionCommand())
                sensor_model.count(
                    walker.advance(self.t, seconds, self._ball_place, others, own), seconds
                )
        self.states = self._happen()

    @property
    def _ball_place(self) -> Array | None:
        return None if self.ball is None else self.ball[:2]

    def _is_due(self, t: float) -> bool:
        return self.scenario.frame_at(t) == self.frame

    def _rng(self, purpose: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, number, self.frame])

    def _happen(self) -> dict[str, SimulatedState]:
        for number, walker in enumerate(self._walkers):
            self._disturb(number, walker)
        self._referee()
        states = {}
        for walker, sensor_model in zip(self._walkers, self._sensor_models, strict=True):
            lean = self._lean(walker) or 0.0
            # The joints know nothing of a fall, which is why its last frames mislead.
            camera, in_base = walker.cameras(self.t, lean)
            sensors, is_upright = sensor_model.read(self.t, in_base), lean < _LEAN_WHEN_DOWN
            states[walker.plan.name] = SimulatedState(
                camera, sensors, is_upright, self._objects(walker)
            )
        return states

    def _told(self, number: int) -> tuple[float, float, float] | None:
        plan = self._walkers[number].plan
        if plan.start is StartHint.UNKNOWN:
            return None
        pose, rng = self.states[plan.name].camera, self._rng(_START, number)
        if plan.start is StartHint.EXACT:
            return pose.x, pose.y, pose.yaw
        way, side = rng.uniform(0, math.tau), float(rng.choice([-1, 1]))
        x, y = pose.x + _ROUGH_DISTANCE * math.cos(way), pose.y + _ROUGH_DISTANCE * math.sin(way)
        return x, y, wrap_angle(pose.yaw + side * _ROUGH_ANGLE)

    def _lean(self, walker: Walker) -> float | None:
        """None unless it is falling or down."""
        frame_at = self.scenario.frame_at
        for fall in walker.plan.falls:
            if frame_at(fall.t) <= self.frame < frame_at(fall.t + fall.duration):
                return _LEAN_WHEN_DOWN
            if frame_at(fall.t - TIPPING_TIME) <= self.frame < frame_at(fall.t):
                return _LEAN_AT_REPORT * (1 - (fall.t - self.t) / TIPPING_TIME) ** 2
        return None

    def _disturb(self, number: int, walker: Walker) -> None:
        name = walker.plan.name
        for fall in walker.plan.falls:
            if self._is_due(fall.t - TIPPING_TIME):
                self.events.append(Event(self.frame, EventKind.FALL, name))
            if self._is_due(fall.t + fall.duration):
                walker.put(compose(walker.base, self._rng(_FALL, number).normal(0, _GETTING_UP)))
                self.events.append(Event(self.frame, EventKind.UP, name))
        for each in (each for each in walker.plan.kidnappings if self._is_due(each.t)):
            rng = self._rng(_KIDNAPPING, number)
            yaw = rng.uniform(-math.pi, math.pi) if each.yaw is None else each.yaw
            # The mirror image of its place would be no kidnapping at all.
            taken = [-walker.base[:2], *(other.base[:2] for other in self._walkers)]
            away = _MIN_KIDNAPPING_BY_WIDTH * self._field.width
            walker.put(np.append(each.place or self._random_place(rng, taken, away), yaw))
            self.events.append(Event(self.frame, EventKind.KIDNAPPING, name))

    def _roll(self, seconds: float) -> None:
        if (plan := self.scenario.ball) and self.ball is not None:
            ball, limits = rolled(self.ball, plan.friction, seconds), self._field.half_carpet
            if (np.abs(ball[:2]) > limits + OFF_CARPET).any():
                ball = np.append(self.ball[:2], [0.0, 0.0])
            way = ball[:2] - self.ball[:2]
            self.ball = ball
            self._spin += math.copysign(math.hypot(*way), way[0]) / plan.radius

    def _referee(self) -> None:
        if (plan := self.scenario.ball) is None or self.ball is None:
            return
        for call in (each for each in plan.out if self._is_due(each.t)):
            self.events.append(Event(self.frame, EventKind.OUT, place=call.place))
        for move in (each for each in plan.moves if self._is_due(each.t)):
            robots = [walker.base[:2] for walker in self._walkers]
            place = move.place or self._random_place(self._rng(_REFEREE), robots, move.away)
            self.ball = np.append(place, [0.0, 0.0])
            self.events.append(Event(self.frame, EventKind.MOVE))
        for kick in (each for each in plan.kicks if self._is_due(each.t)):
            self.ball = np.append(self.ball[:2], [kick.vx, kick.vy])
            self.events.append(Event(self.frame, EventKind.KICK))

    def _random_place(self, rng: np.random.Generator, taken: list[Array], away: float) -> Array:
        """One (2,) that far from those `taken`, or else the farthest."""
        half = _INNER_FIELD * np.array([self._field.length, self._field.width]) / 2
        places = rng.uniform(-half, half, (_RANDOM_TRIES, 2))
        gaps = np.linalg.norm(places[:, None] - taken, axis=-1).min(axis=1)
        return places[np.minimum(gaps, away).argmax()]

    def _objects(self, viewer: Walker) -> tuple[PlacedObject, ...]:
        objects: list[PlacedObject] = []
        if (plan := self.scenario.ball) and self.ball is not None:
            x, y = self.ball[:2].tolist()
            objects.append(Ball(x, y, None, plan.radius, plan.style.value, self._spin))
        for walker in self._walkers:
            # Props can only stand.
            if walker is not viewer and self._lean(walker) != _LEAN_WHEN_DOWN:
                x, y, yaw = walker.base.tolist()
                objects.append(Robot(x, y, yaw, self.robot_height))
        return tuple(objects)
