"""Asks a team's own localizer about each frame of each robot."""

from dataclasses import asdict
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.program import ExternalProgram
from realitysim_server.geometry.planar import turn
from realitysim_server.parsing.json_values import json_number, json_object, refusal
from realitysim_server.parsing.quantities import quoted
from realitysim_server.simulation.scenario import Place
from realitysim_server.simulation.stack import Answer, CameraFrame, RunSetup

_POSE_KEYS = ("x", "y", "yaw")
_MAX_MAGNITUDE = 1e6


class ExternalStack:
    """A `Stack` that passes frames to an external program, and checks its answers."""

    def __init__(self, run_setup: RunSetup, program: ExternalProgram) -> None:
        self._run_setup, self._program = run_setup, program
        self._pending_details = {robot: self._first_details(robot) for robot in run_setup.setups}

    def update(self, frame: CameraFrame) -> Answer:
        sensors = frame.sensors
        tilt = {n: x for n in ("z", "pitch", "roll") if (x := getattr(sensors, n)) is not None}
        details = {
            "file": frame.file,
            "run": self._run_setup.run,
            "robot": frame.robot,
            "t": frame.t,
            "first": False,
            "odometry": _named(_POSE_KEYS, sensors.odometry),
            "head_yaw": sensors.in_base and sensors.in_base.yaw,
            "tilt": tilt or None,
            "upright": frame.is_upright,
        }
        reply = self._program.ask(frame.data, details | self._pending_details.pop(frame.robot, {}))
        if reply.get("error"):
            raise ProgramFailure(f"it reported the error {quoted(str(reply['error']))}")
        try:
            return _parse_answer(reply)
        except InputError as error:
            raise ProgramFailure(f"its answer is not valid: {error}") from error

    def ball_out(self, left_at: Place | None) -> None:
        for robot in self._run_setup.setups:
            self._pending_details.setdefault(robot, {})["ball_out"] = (
                _named(("x", "y"), left_at) or {}
            )

    def _first_details(self, robot: str) -> dict[str, Any]:
        """Return the details that are sent only with a robot's first frame."""
        run_setup, setup = self._run_setup, self._run_setup.setups[robot]
        return {
            "first": True,
            "seed": run_setup.seed,
            "team": run_setup.team_of(robot),
            "camera": asdict(setup.lens),
            "mount": asdict(setup.mount),
            "field": asdict(setup.field),
            "start": _named(_POSE_KEYS, setup.start),
            "ball": run_setup.ball and asdict(run_setup.ball),
        }


def _named(names: tuple[str, ...], values: tuple[float, ...] | None) -> dict[str, float] | None:
    return None if values is None else dict(zip(names, values, strict=True))


def _parse_answer(reply: dict[str, Any]) -> Answer:
    if "pose" not in reply:
        raise refusal("pose", None, "an object with x, y and yaw, or null")
    pose = _numbers(reply, "pose", _POSE_KEYS)
    ball, team_ball = (
        _numbers(reply, key, ("x", "y"), ("vx", "vy")) for key in ("ball", "team_ball")
    )
    sighting = None
    if ball is not None and _flag(reply["ball"], "seen") and pose is not None:
        sighting = (ball[:2] - pose[:2]) @ turn(pose[2])
    kept = ("pose", "ball", "team_ball", "search_target", "look_at_ball")
    return Answer(
        pose,
        ball,
        sighting,
        team_ball,
        is_ball_lost=team_ball is None or _flag(reply["team_ball"], "lost"),
        search_target=_numbers(reply, "search_target", ("x", "y")),
        look_at_ball=_flag(reply, "look_at_ball"),
        # Other keys are dropped, since they may hold megabytes and every answer stays in memory.
        state={key: reply[key] for key in kept if key in reply},
    )


def _numbers(
    reply: dict[str, Any], key: str, required: tuple[str, ...], or_zero: tuple[str, ...] = ()
) -> Array | None:
    if reply.get(key) is None:
        return None
    given, numbers = dict.fromkeys(or_zero, 0.0) | json_object(key, reply[key]), []
    for name in (*required, *or_zero):
        numbers.append(number := json_number(f"{key}.{name}", given.get(name)))
        if abs(number) > _MAX_MAGNITUDE:
            raise refusal(f"{key}.{name}", number, f"within ±{_MAX_MAGNITUDE:.0f}")
    return np.array(numbers)


def _flag(content: dict[str, Any], key: str) -> bool:
    if (value := content.get(key)) not in (None, True, False):
        raise refusal(key, value, "true or false")
    return bool(value)
