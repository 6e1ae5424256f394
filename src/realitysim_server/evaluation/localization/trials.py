"""Gives scenarios and recordings one form, a trial, which can be run with a seed."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import NO_OPTIONS, PoseOptions
from realitysim_server.geometry.pose import Status
from realitysim_server.ingest.given_poses import given_tags
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming
from realitysim_server.simulation.loop import (
    LocalizationRun,
    run_recording,
    run_scenario,
    with_recorded_objects,
)
from realitysim_server.simulation.scenario import Scenario
from realitysim_server.simulation.stack import StackFactory
from realitysim_server.views.service import Views


@dataclass(frozen=True, slots=True)
class Trial:
    """A scenario or a recording that is ready to run.

    `key` is equal for trials of the same task, and baselines compare it. `frames` is the maximum
    number of frames in a run, over all robots.
    """

    name: str
    origin: str
    key: str
    frames: int
    run: Callable[[int, StackFactory, Callable[[], None]], LocalizationRun]
    has_ball: bool = False
    has_kidnapping: bool = False
    notices: tuple[str, ...] = ()


def scenario_trial(views: Views, venue: str, scenario: Scenario) -> Trial:
    """Return the trial that simulates the scenario in the venue."""
    indexed = views.catalog.venue(venue)
    with naming(f"the scenario {quoted(scenario.name)}"):
        fitted = with_recorded_objects(views, venue, scenario).fitted_to(indexed.info.field)
    frames = sum(len(each.ids) for each in indexed.frames.values())
    return Trial(
        scenario.name,
        f"the venue {venue!r}",
        ascii((_stated(fitted), indexed.lens.width, indexed.lens.height, frames)),
        scenario.frames * len(scenario.robots),
        partial(run_scenario, views, venue, scenario),
        has_ball=scenario.ball is not None,
        has_kidnapping=any(robot.kidnappings for robot in scenario.robots),
    )


def recording_trial(
    recording: Recording,
    truth_file: Path,
    frames: tuple[int, int] | None = None,
    start: tuple[float, float, float] | None = None,
    options: PoseOptions = NO_OPTIONS,
) -> Trial:
    """Return the trial that replays a recording against the poses in `truth_file`.

    `frames` is the first and last frame, counted from 1. `start` is the pose at the first of them.
    The recording's own start is used only if that is frame 1.
    """
    if recording.stills:
        raise InputError(f"{recording.path} holds unrelated stills, and a localizer needs a path")
    count = len(recording.names)
    first, last = frames or (1, count)
    if not 1 <= first <= last <= count:
        raise InputError(
            f"the frames {first}-{last} are not a range within the {count} frames of "
            f"{recording.path}, which count from 1"
        )
    tags, notices = given_tags(truth_file, recording, options)
    truth = [None if tag.status is Status.LOST else tag.pose for tag in tags]
    indices = range(first - 1, last)
    known = [(tags[n].file, at.x, at.y, at.yaw) for n in indices if (at := truth[n])]
    if not known:
        raise InputError(f"{truth_file} has no poses for the frames {first}-{last}")
    if start is None and first > 1 and recording.start:
        notices.append(f"the recording's start is not that of frame {first}; give one with --start")
    recording = replace(recording, start=start or (recording.start if first == 1 else None))
    return Trial(
        recording.name,
        f"the frames {first}–{last} of a recording",
        ascii((known, len(indices), recording.start is None)),
        len(indices),
        partial(run_recording, recording, truth, indices),
        notices=(*recording.notices, *notices),
    )


def _stated(value: Any) -> Any:
    """Return plain data without the fields at their defaults, so new fields keep a key valid."""
    if is_dataclass(value):
        own = ((each, getattr(value, each.name)) for each in fields(value))
        return {each.name: _stated(given) for each, given in own if given != each.default}
    if isinstance(value, tuple):
        return [_stated(each) for each in value]
    return f"{value:.6f}" if isinstance(value, float) else str(value)
