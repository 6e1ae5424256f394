"""Runs a localization stack on a scenario or a recording, and keeps a record of each frame."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from realitysim_server.arrays import Array
from realitysim_server.behavior.commands import MotionCommand, command_from_belief
from realitysim_server.errors import ProgramFailure
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.planar import turn
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.recording.opening import Recording, Skipped
from realitysim_server.ingest.setup_estimation import recording_colors
from realitysim_server.interpolation.frames import Scene
from realitysim_server.localization.options import Setup
from realitysim_server.parsing.text_file import naming
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.simulation.scenario import RobotPlan, Scenario
from realitysim_server.simulation.simulator import Event, EventKind, SimulatedState, Simulator
from realitysim_server.simulation.stack import (
    Answer,
    BallProperties,
    CameraFrame,
    RunSetup,
    Stack,
    StackFactory,
)
from realitysim_server.views.composite import completed, composite_view
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views
from realitysim_server.vision.percepts import BallKind

RECORDED_ROBOT = "robot"
_DEFAULT_FRAME_TIME = 0.1
# A sighting matches the true ball within this many meters, plus this share of the ball's distance.
_MATCH_DISTANCE, _MATCH_SHARE = 0.3, 0.2


@dataclass(frozen=True, slots=True)
class FrameRecord:
    """The record of one robot's frame, counted from 0, at `t` seconds into the run.

    `truth` is the camera's true pose, and `ball` (4,) is the ball's true position and velocity.
    `is_ball_visible` says whether the image has a pixel of the ball. `seconds` is the time that the
    stack took. `near` is the share of a served image that comes from near frames.
    """

    frame: int
    t: float
    truth: Pose | None
    sensors: Sensors
    answer: Answer
    seconds: float | None = None
    is_upright: bool = True
    ball: Array | None = None
    is_ball_visible: bool = False
    near: float | None = None

    @property
    def true_sighting(self) -> Array | None:
        """The ball's true position (2,) in meters, forward and left of the camera."""
        if self.ball is None or self.truth is None:
            return None
        return (self.ball[:2] - self.truth.position[:2]) @ turn(self.truth.yaw)

    @property
    def sees_ball(self) -> bool:
        """Whether the stack saw the true ball, wherever it believes the robot to be."""
        seen, true = self.answer.sighting, self.true_sighting
        if seen is None or true is None or not self.is_ball_visible:
            return False
        return math.dist(seen, true) <= _MATCH_DISTANCE + _MATCH_SHARE * math.hypot(*true)


@dataclass
class LocalizationRun:
    """The records of one run, by robot.

    After a `failure` the stack is no longer asked, and the answers are empty. `planned_frames` is
    the number of frames of each robot if the run does not end early.
    """

    run_setup: RunSetup
    planned_frames: int
    records: dict[str, list[FrameRecord]]
    events: list[Event] = field(default_factory=list)
    failure: str | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def field(self) -> Field:
        return next(iter(self.run_setup.setups.values())).field


def with_recorded_objects(views: Views, venue: str, scenario: Scenario) -> Scenario:
    """Give a recorded ball its measured radius and style. Raise if the venue lacks an object."""
    for robot in scenario.robots:
        completed(views, venue, Robot(0, 0, look=robot.look.value))
    if (plan := scenario.ball) is None or plan.look != "recorded":
        return scenario
    ball = completed(
        views, venue, Ball(0, 0, None, plan.radius, plan.style.value, look=plan.look.value)
    )
    return replace(scenario, ball=replace(plan, radius=ball.radius, style=BallKind(ball.style)))


def run_scenario(
    views: Views,
    venue: str,
    scenario: Scenario,
    seed: int,
    stack_factory: StackFactory,
    on_frame: Callable[[], None] = lambda: None,
) -> LocalizationRun:
    """Simulate the scenario in the venue, and feed each robot's frames to a new stack."""
    indexed = views.catalog.venue(venue)
    scenario = with_recorded_objects(views, venue, scenario)
    index, ball = indexed.index, scenario.ball
    mount = Mount(index.median_z, index.median_pitch, index.median_roll)
    simulator = Simulator(scenario, indexed.info.field, mount, seed)
    run_setup = RunSetup(
        _run_name(scenario.name, seed),
        seed,
        {
            name: Setup(
                indexed.info.field, indexed.lens, mount, at, colors=views.cache.colors(indexed)
            )
            for name, at in simulator.starts.items()
        },
        1 / scenario.frame_rate,
        scenario.team,
        BallProperties(ball.radius, ball.style, ball.friction) if ball else None,
        simulator.robot_height,
    )
    run = LocalizationRun(
        run_setup, scenario.frames, {name: [] for name in simulator.starts}, simulator.events
    )
    stack = stack_factory(run_setup)
    last_move = max((scenario.frame_at(move.t) for move in (ball.moves if ball else ())), default=0)

    def observe(name: str, state: SimulatedState) -> FrameRecord:
        answer, seconds, is_visible, near, at = Answer(), None, False, None, state.camera
        if run.failure is None:
            request = ViewRequest(
                at.x,
                at.y,
                at.yaw,
                at.z,
                at.pitch,
                at.roll,
                scene=Scene.EMPTY,
                effects=state.effects,
            )
            composite = composite_view(views, venue, request, state.objects)
            is_visible = ball is not None and composite.labels[0].box is not None
            near = composite.view.metadata.near
            file, data = f"{name}-{simulator.frame + 1:05}.jpg", composite.view.data
            frame = CameraFrame(file, name, simulator.t, data, state.sensors, state.is_upright)
            answer, seconds = _ask(run, stack, frame)
        return FrameRecord(
            simulator.frame,
            simulator.t,
            at,
            state.sensors,
            answer,
            seconds,
            state.is_upright,
            simulator.ball,
            is_visible,
            near,
        )

    while True:
        for event in simulator.events:
            if event.frame == simulator.frame and event.kind is EventKind.OUT:
                stack.ball_out(event.place)
        latest = {name: observe(name, state) for name, state in simulator.states.items()}
        for name, record in latest.items():
            run.records[name].append(record)
            on_frame()
        is_found = simulator.frame >= last_move and any(each.sees_ball for each in latest.values())
        if simulator.frame + 1 == scenario.frames or (scenario.stop_when_found and is_found):
            return run
        simulator.advance(
            {each.name: _command(each, latest[each.name].answer) for each in scenario.robots}
        )


def run_recording(
    recording: Recording,
    truth: Sequence[Pose | None],
    indices: range,
    seed: int,
    stack_factory: StackFactory,
    on_frame: Callable[[], None] = lambda: None,
) -> LocalizationRun:
    """Feed the recording's frames at `indices` to a new stack.

    `truth` has an entry for each of the recording's names. The recording's `start` must be the pose
    at the first index.
    """
    times: list[float] = []
    for index in indices:
        t = recording.sensors[index].t
        times.append(t if t is not None else times[-1] + _DEFAULT_FRAME_TIME if times else 0.0)
    frame_time = (times[-1] - times[0]) / max(len(times) - 1, 1) or _DEFAULT_FRAME_TIME
    setups = {RECORDED_ROBOT: replace(recording.setup, colors=recording_colors(recording))}
    run_setup = RunSetup(_run_name(recording.name, seed), seed, setups, frame_time)
    run, stack = (
        LocalizationRun(run_setup, len(indices), {RECORDED_ROBOT: []}),
        stack_factory(run_setup),
    )
    for number, (t, read) in enumerate(zip(times, recording.frames(indices), strict=True)):
        if isinstance(read, Skipped):
            run.notices.append(f"{recording.name}: skipped {read.name}: {read.reason}")
        else:
            frame = CameraFrame(read.name, RECORDED_ROBOT, t, read.data, read.sensors)
            answer, seconds = _ask(run, stack, frame) if run.failure is None else (Answer(), None)
            record = FrameRecord(
                number, t - times[0], truth[read.index], read.sensors, answer, seconds
            )
            run.records[RECORDED_ROBOT].append(record)
        on_frame()
    return run


def _run_name(name: str, seed: int) -> str:
    return f"{name}, seed {seed}"


def _ask(run: LocalizationRun, stack: Stack, frame: CameraFrame) -> tuple[Answer, float | None]:
    """Return the stack's answer and its time in seconds. A failure is stored in `run`."""
    started = time.perf_counter()
    try:
        with naming(f"{run.run_setup.run}, {frame.file}"):
            return stack.update(frame), time.perf_counter() - started
    except ProgramFailure as failure:
        run.failure = f"{frame.file}: {failure}"
        return Answer(), None


def _command(plan: RobotPlan, answer: Answer) -> MotionCommand:
    """Return the robot's command. It steers by its own answer alone, never by the truth."""
    watched = answer.team_ball if plan.look_at_ball and answer.look_at_ball else None
    is_searching = plan.search and answer.is_ball_lost
    return command_from_belief(answer.pose, is_searching, answer.search_target, watched)
