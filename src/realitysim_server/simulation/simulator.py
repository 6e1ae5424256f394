"""Simulates a scenario frame by frame: the true state, and each robot's sensor readings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.commands import MotionCommand
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import compose
from realitysim_server.geometry.pose import Mount, Pose, wrap_angle
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.ball_model import rolled
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity, step_velocities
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
from realitysim_server.views.requests import NO_EFFECTS

_ROUGH_DISTANCE, _ROUGH_ANGLE = 0.2, math.radians(6)
_ROBOT_BY_CAMERA_HEIGHT = 1.2
_LEAN_AT_REPORT, _LEAN_WHEN_DOWN = math.radians(25), math.radians(75)
_GETTING_UP_SIGMA = np.array([0.08, 0.08, math.radians(10)])
_MIN_KIDNAPPING_BY_WIDTH = 0.25
_INNER_FIELD, _RANDOM_TRIES = 0.85, 200
# Each purpose has its own random stream, so that one change to a scenario leaves the rest alone.
_WALK, _SENSORS, _START, _KIDNAPPING, _FALL, _REFEREE, _CAMERA = range(7)


class EventKind(StrEnum):
    """The kind of an event. A `fall` begins when the camera tips, and ends with `up`."""

    KIDNAPPING = "kidnapping"
    FALL = "fall"
    UP = "up"
    KICK = "kick"
    MOVE = "move"
    OUT = "out"


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened in a run.

    `frame` is the first frame after the event, counted from 0. Only an `out` call may have a
    `place`.
    """

    frame: int
    kind: EventKind
    robot: str | None = None
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class SimulatedState:
    """The state of one robot at one frame.

    `objects` are what the robot may see. The ball, if there is one, comes first. `effects` are
    what the camera does to this frame.
    """

    camera: Pose
    sensors: Sensors
    is_upright: bool
    objects: tuple[PlacedObject, ...]
    effects: CameraEffects = NO_EFFECTS


class Simulator:
    """The simulated world of one run, which begins at frame 0.

    `ball` (4,) is the ball's true position and velocity. By robot, `states` holds the current
    state, and `starts` the start pose that its localizer is told.
    """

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
            SensorModel(scenario.odometry, scenario.tilt, mount, [seed, _SENSORS, number])
            for number in range(len(self._walkers))
        ]
        self.states: dict[str, SimulatedState] = self._update_states()
        self.starts = {each.plan.name: self._start_hint(n) for n, each in enumerate(self._walkers)}

    @property
    def t(self) -> float:
        return self.frame / self.scenario.frame_rate

    def advance(self, command: Mapping[str, MotionCommand]) -> None:
        """Go on to the next frame. `command` holds the robots' motion commands by name."""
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
        self.states = self._update_states()

    @property
    def _ball_place(self) -> Array | None:
        return None if self.ball is None else self.ball[:2]

    def _is_due(self, t: float) -> bool:
        return self.scenario.frame_at(t) == self.frame

    def _rng(self, purpose: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, number, self.frame])

    def _update_states(self) -> dict[str, SimulatedState]:
        """Apply the events of this frame, and return each robot's state."""
        for number, walker in enumerate(self._walkers):
            self._apply_robot_events(number, walker)
        self._apply_ball_events()
        states = {}
        for walker, sensor_model in zip(self._walkers, self._sensor_models, strict=True):
            lean = self._lean(walker) or 0.0
            # The joint sensors do not measure the lean, so the frames of a tipping robot mislead.
            camera, in_base = walker.cameras(self.t, lean)
            sensors, is_upright = sensor_model.read(self.t, in_base), lean < _LEAN_WHEN_DOWN
            states[walker.plan.name] = SimulatedState(
                camera, sensors, is_upright, self._objects(walker), self._effects(walker, camera)
            )
        return states

    def _effects(self, walker: Walker, camera: Pose) -> CameraEffects:
        """Return the effects of a robot's camera, which has moved to this pose in the last step."""
        plan, name, velocity, seed = self.scenario.camera, walker.plan.name, None, None
        has_jumped = self.frame == 0 or any(
            Event(self.frame, kind, name) in self.events
            for kind in (EventKind.KIDNAPPING, EventKind.UP)
        )
        if plan.motion_blur and not has_jumped:
            poses = np.array([self.states[name].camera.as_array(), camera.as_array()])
            times = np.arange(2) / self.scenario.frame_rate
            velocity = Velocity.from_array(step_velocities(poses, times)[0])
        if plan.noise:
            rng = np.random.default_rng([self._seed, _CAMERA, self._walkers.index(walker)])
            seed = int(rng.integers(2**32)) + self.frame
        return CameraEffects(velocity, seed, plan.own_body, plan.exposure_time)

    def _start_hint(self, number: int) -> tuple[float, float, float] | None:
        """Return the x, y and yaw that a robot's localizer is told at the start, if any."""
        plan = self._walkers[number].plan
        if plan.start is StartHint.UNKNOWN:
            return None
        pose, rng = self.states[plan.name].camera, self._rng(_START, number)
        if plan.start is StartHint.EXACT:
            return pose.x, pose.y, pose.yaw
        direction, side = rng.uniform(0, math.tau), float(rng.choice([-1, 1]))
        x, y = (
            pose.x + _ROUGH_DISTANCE * math.cos(direction),
            pose.y + _ROUGH_DISTANCE * math.sin(direction),
        )
        return x, y, wrap_angle(pose.yaw + side * _ROUGH_ANGLE)

    def _lean(self, walker: Walker) -> float | None:
        """Return the body's forward lean in radians, or None unless it is falling or down."""
        frame_at = self.scenario.frame_at
        for fall in walker.plan.falls:
            if frame_at(fall.t) <= self.frame < frame_at(fall.t + fall.duration):
                return _LEAN_WHEN_DOWN
            if frame_at(fall.t - TIPPING_TIME) <= self.frame < frame_at(fall.t):
                return _LEAN_AT_REPORT * (1 - (fall.t - self.t) / TIPPING_TIME) ** 2
        return None

    def _apply_robot_events(self, number: int, walker: Walker) -> None:
        name = walker.plan.name
        for fall in walker.plan.falls:
            if self._is_due(fall.t - TIPPING_TIME):
                self.events.append(Event(self.frame, EventKind.FALL, name))
            if self._is_due(fall.t + fall.duration):
                walker.put(
                    compose(walker.base, self._rng(_FALL, number).normal(0, _GETTING_UP_SIGMA))
                )
                self.events.append(Event(self.frame, EventKind.UP, name))
        for each in (each for each in walker.plan.kidnappings if self._is_due(each.t)):
            rng = self._rng(_KIDNAPPING, number)
            yaw = rng.uniform(-math.pi, math.pi) if each.yaw is None else each.yaw
            # The field is symmetric, so a move to the mirrored place would be no kidnapping.
            taken = [-walker.base[:2], *(other.base[:2] for other in self._walkers)]
            away = _MIN_KIDNAPPING_BY_WIDTH * self._field.width
            walker.put(np.append(each.place or self._random_place(rng, taken, away), yaw))
            self.events.append(Event(self.frame, EventKind.KIDNAPPING, name))

    def _roll(self, seconds: float) -> None:
        if (plan := self.scenario.ball) and self.ball is not None:
            ball, limits = rolled(self.ball, plan.friction, seconds), self._field.half_carpet
            if (np.abs(ball[:2]) > limits + OFF_CARPET).any():
                ball = np.append(self.ball[:2], [0.0, 0.0])
            displacement = ball[:2] - self.ball[:2]
            self.ball = ball
            self._spin += math.copysign(math.hypot(*displacement), displacement[0]) / plan.radius

    def _apply_ball_events(self) -> None:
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
        """Return a place (2,) at least `away` meters from all `taken`, or else the farthest try."""
        half = _INNER_FIELD * np.array([self._field.length, self._field.width]) / 2
        places = rng.uniform(-half, half, (_RANDOM_TRIES, 2))
        distances = np.linalg.norm(places[:, None] - taken, axis=-1).min(axis=1)
        return places[np.minimum(distances, away).argmax()]

    def _objects(self, viewer: Walker) -> tuple[PlacedObject, ...]:
        objects: list[PlacedObject] = []
        if (plan := self.scenario.ball) and self.ball is not None:
            x, y = self.ball[:2].tolist()
            ball = Ball(x, y, None, plan.radius, plan.style.value, look=plan.look.value)
            # A recorded ball turns with its position, in both directions.
            objects.append(ball if plan.look == "recorded" else replace(ball, spin=self._spin))
        for walker in self._walkers:
            # A placed robot can only be rendered upright, so a fallen one is left out.
            if walker is not viewer and self._lean(walker) != _LEAN_WHEN_DOWN:
                x, y, yaw = walker.base.tolist()
                objects.append(Robot(x, y, yaw, self.robot_height, look=walker.plan.look.value))
        return tuple(objects)
