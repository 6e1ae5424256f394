"""Names a localizer's figures, and lays them out as tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from realitysim_server.evaluation.localization.ball_errors import NEAR
from realitysim_server.evaluation.localization.scores import RECOVERY_FRAMES, LocalizationScores
from realitysim_server.evaluation.reports.report import Figure, ReportTable


class Unit(NamedTuple):
    """The unit of a figure.

    Reports use the unit `name`. Tables multiply the figure by `times`, and use the unit `shown`.
    The figure's tolerance is `tolerance_factor` times the tolerance in meters.
    """

    name: str
    shown: str
    times: float
    tolerance_factor: float
    better: Literal["higher", "lower"] | None = "lower"


_METERS, _RADIANS = Unit("m", "cm", 100, 1), Unit("rad", "°", math.degrees(1), math.radians(20))
_SECONDS, _FRAMES = Unit("s", "s", 1, 25), Unit("frames", "", 1, 50)
_UNCHECKED_FRAMES = _FRAMES._replace(better=None)

NAMES = {
    "position_rmse": ("position RMSE", _METERS),
    "position_mean": ("mean position error", _METERS),
    "heading_rmse": ("heading RMSE", _RADIANS),
    "time_to_converge": ("time to converge", _SECONDS),
    "frames_to_converge": ("frames to converge", _UNCHECKED_FRAMES),
    "time_to_recover": ("time to recover", _SECONDS),
    "frames_to_recover": ("frames to recover", _UNCHECKED_FRAMES),
    "share_recovered": (
        f"recovered within {RECOVERY_FRAMES} frames",
        Unit("", "%", 100, 2.5, "higher"),
    ),
    "time_to_recover_from_fall": ("time to recover from a fall", _SECONDS),
    "ball_rmse": ("ball RMSE", _METERS),
    "rolling_ball_rmse": ("rolling ball RMSE", _METERS),
    "frames_to_follow_kick": ("frames to follow a kick", _FRAMES),
    "most_frames_to_follow_kick": ("most frames to follow a kick", _UNCHECKED_FRAMES),
    "team_ball_rmse": ("team ball RMSE", _METERS),
    "time_without_ball": ("time without the ball", _SECONDS),
    "time_to_find_ball": ("time to find a moved ball", _SECONDS),
    "time_a_frame": ("time a frame", Unit("s", "ms", 1000, 0, None)),
}
_RUN_COLUMNS = {
    "position_rmse": "RMSE",
    "heading_rmse": "heading",
    "time_to_converge": "converge",
    "frames_to_recover": "frames to recover",
    "ball_rmse": "ball",
    "team_ball_rmse": "team ball",
    "time_to_find_ball": "find",
}


def named_figures(name: str, scores: LocalizationScores, tolerance: float) -> Iterator[Figure]:
    """Yield the report's figures for the trial `name`. `tolerance` is in meters."""
    figures = scores.figures
    for key, (text, unit) in NAMES.items():
        if key in figures:
            allowed = round(tolerance * unit.tolerance_factor, 6)
            yield Figure(f"{name} {text}", figures[key], unit.better, allowed, unit.name)


def shown(key: str, value: float | None) -> str:
    """Format the value of the figure `key` with its unit."""
    space = "" if NAMES[key][1].shown in "°%" else " "
    return f"{_cell(key, value)}{space}{NAMES[key][1].shown}"


def summary_table(pooled: Mapping[str, LocalizationScores]) -> ReportTable:
    """Return a table of all figures, with a column for each scenario."""
    columns = [scores.figures for scores in pooled.values()]
    rows = [
        [_heading(key, text), *(_cell(key, own[key]) if key in own else "" for own in columns)]
        for key, (text, _) in NAMES.items()
        if any(own.get(key) is not None for own in columns)
    ]
    note = "Over all seeds."
    if any("ball_rmse" in own for own in columns):
        note += f" A robot's own ball counts within {NEAR:g} m."
    return ReportTable("Figures", ["figure", *pooled], rows, note)


def team_table(pooled: Mapping[str, LocalizationScores]) -> ReportTable:
    """Return a table that compares the team ball's error with each robot's own."""
    rows = []
    for name, scores in pooled.items():
        if (team := scores.figures.get("team_ball_rmse")) is not None:
            rows.append([name, "the team's", _cell("ball_rmse", team)])
            rows += [["", r, _cell("ball_rmse", own)] for r, own in scores.own_ball_rmse.items()]
    note = "Over the same frames, at any distance."
    return ReportTable(
        "The team's ball and each robot's", ["scenario", "ball", "RMSE, cm"], rows, note, 2
    )


def run_table(runs: Sequence[tuple[str, LocalizationScores]]) -> ReportTable:
    """Return a table with the faults and the main figures of each run."""
    figures = [scores.figures for _, scores in runs]
    keys = [key for key in _RUN_COLUMNS if any(own.get(key) is not None for own in figures)]
    rows = [
        [
            name,
            ", ".join(f"{kind}: {count}" for kind, count in scores.faults.items()),
            *(_cell(key, own[key]) if key in own else "" for key in keys),
        ]
        for (name, scores), own in zip(runs, figures, strict=True)
    ]
    header = ["run", "faults", *(_heading(key, _RUN_COLUMNS[key]) for key in keys)]
    return ReportTable("Runs", header, rows, text_columns=2)


def _heading(key: str, text: str) -> str:
    return f"{text}, {NAMES[key][1].shown}".removesuffix(", ")


def _cell(key: str, value: float | None) -> str:
    digits = 2 if NAMES[key][1] is _RADIANS else 1
    return "-" if value is None else f"{value * NAMES[key][1].times:.{digits}f}"
