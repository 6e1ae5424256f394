"""Reads and writes pose tables, which have one row per frame, identified by its name or time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import AngleUnit, CameraAxes
from realitysim_server.formats.poses.rows import PoseRow, Transforms
from realitysim_server.geometry.pose import COORDINATES, Status, rotation_from_angles, wrap_angle
from realitysim_server.geometry.tags import Tag
from realitysim_server.parsing.quantities import (
    ANGLE,
    LENGTH,
    PLAIN,
    TIME,
    Label,
    quoted,
    suggestion,
)
from realitysim_server.parsing.table import Row, read_table, write_table
from realitysim_server.parsing.text_file import naming

_COLUMNS = {
    "file": PLAIN,
    "t": TIME,
    "x": LENGTH,
    "y": LENGTH,
    "z": LENGTH,
    "yaw": ANGLE,
    "pitch": ANGLE,
    "roll": ANGLE,
    "confidence": PLAIN,
    "status": PLAIN,
    "recording": PLAIN,
}


def read_rows(path: Path, required: Sequence[str]) -> tuple[list[PoseRow], list[str]]:
    """Return the rows in the file's order, and notices."""
    table = read_csv_poses(path, required)
    return table.rows, table.notices


def read_csv_poses(
    path: Path, required: Sequence[str], angles: AngleUnit | None = None
) -> Transforms:
    """Return a table's poses. Its rows keep their coordinates, and missing ones count as 0."""
    table, rows = read_table(path, _COLUMNS, required), []
    if table.rows and not {"file", "t"} & table.rows[0].labels.keys():
        raise InputError(f"{path}: the header lacks file or t, which tell each row's frame")
    labels = dict(table.rows[0].labels) if table.rows else {}
    if angles:
        labels |= {name: Label(name, ANGLE[angles]) for name in COORDINATES[3:]}
    for row in table.rows:
        with naming(f"{path}, line {row.line}"):
            rows.append(_pose_row(replace(row, labels=labels)))
    values = [
        [getattr(row, name) or 0.0 for name in COORDINATES]
        for row in rows
        if row.status is not Status.LOST
    ]
    return Transforms(
        rows,
        np.reshape([rotation_from_angles(*each[3:]) for each in values], (-1, 3, 3)),
        np.reshape(values, (-1, 6))[:, :3],
        CameraAxes.BODY,
        notices=table.notices,
        units=[labels.get(axis, Label(axis)).unit or 1.0 for axis in "xyz"],
    )


def _pose_row(row: Row) -> PoseRow:
    status = _status(row.text("status"))
    pose: dict[str, float | None]
    try:
        pose = {
            name: row.angle(name) if _COLUMNS[name] is ANGLE else row.number(name)
            for name in COORDINATES
        }
        if (pose["x"] is None) != (pose["y"] is None):
            raise InputError(f"{'x' if pose['x'] is None else 'y'} is empty")
    except InputError:
        # Other tools fill the cells of a lost frame with NaN.
        if status is not Status.LOST:
            raise
        pose = {}
    confidence = row.number("confidence")
    if confidence is not None and not 0 <= confidence <= 1:
        raise InputError(f"confidence is {confidence:g}, but must be between 0 and 1")
    t = row.time("t")
    if t is None and "file" not in row.labels:
        raise InputError("the t cell is empty; without a file column, each row needs its time")
    return PoseRow(
        row.line,
        row.file if "file" in row.labels else "",
        t,
        **pose,
        confidence=confidence,
        status=status,
        recording=row.text("recording"),
    )


def _status(text: str | None) -> Status | None:
    try:
        return Status(text.casefold()) if text else None
    except ValueError:
        raise InputError(
            f"the status {quoted(str(text))} is unknown; {suggestion(str(text), Status)}"
        ) from None


def write_pose_table(
    path: Path, tags: Iterable[Tag], recordings: Iterable[str] | None = None
) -> None:
    """Write a pose table atomically. `recordings` adds a last column with each tag's recording."""

    def cells(tag: Tag) -> list[str | float | None]:
        pose = tag.pose.as_array().tolist() if tag.pose else [None] * len(COORDINATES)
        if tag.pose and abs(tag.pose.yaw) > math.tau:
            # The reader would refuse a yaw beyond a full turn, because it looks like degrees.
            pose[COORDINATES.index("yaw")] = wrap_angle(tag.pose.yaw)
        return [tag.file, tag.t, *pose, tag.confidence, tag.status.value]

    def rows() -> Iterator[Sequence[str | float | None]]:
        if recordings is None:
            yield list(_COLUMNS)[:-1]
            yield from map(cells, tags)
        else:
            yield list(_COLUMNS)
            yield from ([*cells(tag), name] for tag, name in zip(tags, recordings, strict=True))

    write_table(path, rows())
