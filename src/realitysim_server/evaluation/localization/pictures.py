"""Plots a run's paths on the field, and its errors against time."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from xml.etree.ElementTree import Element

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.evaluation.localization.ball_errors import BallErrors, ball_errors
from realitysim_server.evaluation.localization.pose_errors import PoseErrors, pose_errors
from realitysim_server.evaluation.reports.page import PageSection, gallery, legend
from realitysim_server.evaluation.reports.plots import (
    LINE_COLORS,
    Dot,
    Line,
    PlotPath,
    field_map,
    line_chart,
)
from realitysim_server.simulation.loop import FrameRecord, LocalizationRun
from realitysim_server.simulation.simulator import EventKind

_TRUE_BALL_COLOR = "#f2d43d"
_MAX_CENTIMETERS, _MAX_DEGREES = 60, 20
_MAX_POINTS, _MAX_MARKS = 600, 24
_GAP = (math.nan, math.nan)


def run_section(run: LocalizationRun, note: str) -> PageSection:
    """Return the section of the HTML page that shows one run."""
    poses = {robot: pose_errors(run, robot) for robot in run.records}
    balls = ball_errors(run, poses) if run.run_setup.ball else None
    colors = dict(zip(poses, LINE_COLORS, strict=False))
    times = [each.t for each in next(iter(poses.values())).records]
    caption = "Poses: the truth is wide and pale, with a dot at its start"
    if any((each.sides < 0).any() for each in poses.values()):
        caption += ". Mirrored answers are turned back"
    maps = [(_pose_map(run, poses, colors), caption)]

    def error_plot(
        errors: Sequence[Array], name: str, top: float, of_ball: bool
    ) -> tuple[Element, str]:
        marks = _marks(run, of_ball)
        lines = [_subsampled(list(zip(times, np.minimum(e, top), strict=True))) for e in errors]
        is_cut = any((each > top).any() for each in errors)
        drawn = line_chart(lines, "time, s", name, marks)
        return drawn, f"Cut off at {top}" if is_cut else ""

    error_plots = [
        error_plot(
            [100 * e.position for e in poses.values()], "position, cm", _MAX_CENTIMETERS, False
        ),
        error_plot(
            [np.degrees(e.heading) for e in poses.values()], "heading, °", _MAX_DEGREES, False
        ),
    ]
    if balls:
        errors = [np.where(own.knows, 100 * own.errors, math.nan) for own in balls.own.values()]
        if balls.team is not None:
            is_known = np.any([own.knows for own in balls.own.values()], axis=0)
            errors.append(np.where(is_known, 100 * balls.team, math.nan))
            colors["the team's ball"] = LINE_COLORS[len(poses)]
        colors["the true ball"] = _TRUE_BALL_COLOR
        error_plots.append(error_plot(errors, "ball, cm", _MAX_CENTIMETERS, True))
        maps.append((_ball_map(run, poses, balls, colors), "The ball, and the robots' last places"))
    pictures = (
        [gallery(maps), gallery(error_plots, "medium")]
        if balls
        else [gallery(maps + error_plots, "row")]
    )
    return PageSection(run.run_setup.run, [legend(colors), *pictures], note)


def _marks(run: LocalizationRun, with_ball: bool) -> list[tuple[float, str]]:
    events = (event for event in run.events if with_ball or event.robot)
    return [
        (frame * run.run_setup.frame_time, ", ".join(event.kind for event in together))
        for frame, together in groupby(events, key=lambda event: event.frame)
    ][:_MAX_MARKS]


def _pose_map(
    run: LocalizationRun, poses: Mapping[str, PoseErrors], colors: Mapping[str, str]
) -> Element:
    plot_paths, dots = [], []
    for robot, errors in poses.items():
        cuts = {e.frame for e in run.events if (e.robot, e.kind) == (robot, EventKind.KIDNAPPING)}
        records = errors.records
        true = [each.truth.position if each.truth and each.is_upright else None for each in records]
        plot_paths.append(PlotPath(_path(records, true, cuts), colors[robot], is_true=True))
        # A recording may have answers for more frames than it has a truth for.
        all_records = run.records[robot]
        sides = (
            errors.sides
            if len(all_records) == len(records)
            else np.full(len(all_records), errors.sides[0])
        )
        answered = _unmirrored([each.answer.pose for each in all_records], sides)
        plot_paths.append(PlotPath(_path(all_records, answered, cuts), colors[robot]))
        dots += [
            Dot(each.truth.x, each.truth.y, colors[robot], f"{robot} at {each.t:.1f} s")
            for each in records
            if each.truth and (each is records[0] or each.frame in cuts)
        ]
    return field_map(run.field, dots, plot_paths)


def _ball_map(
    run: LocalizationRun,
    poses: Mapping[str, PoseErrors],
    balls: BallErrors,
    colors: Mapping[str, str],
) -> Element:
    cuts = {event.frame for event in run.events if event.kind is EventKind.MOVE}
    records = next(iter(run.records.values()))
    plot_paths = [
        PlotPath(_path(records, [each.ball for each in records], cuts), _TRUE_BALL_COLOR, True)
    ]
    dots = [
        Dot(each.ball[0], each.ball[1], _TRUE_BALL_COLOR, f"the ball at {each.t:.1f} s", 0.7)
        for each in records
        if each.ball is not None and each.frame in {0, *cuts}
    ]
    for robot, errors in poses.items():
        pairs = zip(errors.records, balls.own[robot].knows, strict=True)
        answered = [each.answer.ball if knows else None for each, knows in pairs]
        plot_paths.append(
            PlotPath(_path(records, _unmirrored(answered, errors.sides), cuts), colors[robot])
        )
        if last := errors.records[-1].truth:
            dots.append(Dot(last.x, last.y, colors[robot], robot, 1.4))
    if balls.team is not None:
        sides = np.max([each.sides for each in poses.values()], axis=0)
        team_balls = [each.answer.team_ball for each in [*run.records.values()][-1]]
        plot_paths.append(
            PlotPath(_path(records, _unmirrored(team_balls, sides), cuts), LINE_COLORS[len(poses)])
        )
    return field_map(run.field, dots, plot_paths)


def _unmirrored(places: Sequence[Array | None], sides: Array) -> list[Array | None]:
    return [None if at is None else side * at for at, side in zip(places, sides, strict=True)]


def _path(records: Sequence[FrameRecord], places: Sequence[Array | None], cuts: set[int]) -> Line:
    """Return the line through `places`, with gaps at each None and before the frames `cuts`."""
    points = []
    for record, place in zip(records, places, strict=True):
        points += [_GAP] * (record.frame in cuts)
        points.append(_GAP if place is None else (place[0], place[1]))
    return _subsampled(points)


def _subsampled(line: Line) -> Line:
    """Return about `_MAX_POINTS` of the line's points at most, and all of its gaps."""
    step = math.ceil(len(line) / _MAX_POINTS)
    return [at for number, at in enumerate(line) if number % step == 0 or math.isnan(at[1])]
