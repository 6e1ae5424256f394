"""Reads the poses along a path from a table, which does not have to name any frames."""

from pathlib import Path
from typing import NamedTuple

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import COORDINATES, Status
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN, TIME
from realitysim_server.parsing.table import Row, read_table
from realitysim_server.parsing.text_file import naming

_REQUIRED = ("x", "y", "yaw")
_COLUMNS = {
    "t": TIME,
    **{name: LENGTH if name in "xyz" else ANGLE for name in COORDINATES},
    **dict.fromkeys(("file", "confidence", "status", "recording"), PLAIN),
}


class PathPose(NamedTuple):
    """One row of a path table. `pose` holds the given coordinates, or none for a lost frame."""

    line: int
    t: float | None
    pose: dict[str, float]


def read_path_table(path: Path, *, timed: bool) -> tuple[list[PathPose], list[str]]:
    """Return the rows and notices.

    With `timed`, the times must rise, unless the table has none at all. Otherwise they are ignored.
    """
    table, points = read_table(path, _COLUMNS, _REQUIRED), list[PathPose]()
    timed = timed and any(row.text("t") for row in table.rows)
    for row in table.rows:
        with naming(f"{path}, line {row.line}"):
            t, last = row.time("t") if timed else None, points[-1].t if points else None
            if timed and (t is None or (last is not None and t <= last)):
                reason = "t is empty" if t is None else f"t must rise, but {t} follows {last}"
                raise InputError(f"{reason}; or pass --rate")
            points.append(PathPose(row.line, t, _pose(row)))
    if (lost := sum(not point.pose for point in points)) == len(points):
        raise InputError(f"{path} has no poses")
    left_out = f"{path}: {lost} of {len(points)} rows have no pose, and leave gaps"
    return points, table.notices + [left_out] * bool(lost)


def _pose(row: Row) -> dict[str, float]:
    if (row.text("status") or "").casefold() == Status.LOST:
        return {}
    cells = {name: row.number(name) if name in "xyz" else row.angle(name) for name in COORDINATES}
    pose = {name: value for name, value in cells.items() if value is not None}
    if pose and (missing := [name for name in _REQUIRED if name not in pose]):
        raise InputError(f"{missing[0]} is empty; a pose needs x, y and yaw")
    return pose
