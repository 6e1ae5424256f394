"""Pose tables: one row for each frame."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import COORDINATES, Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.frame_names import match_notice, match_rows
from realitysim_server.ingest.quantities import ANGLE, LENGTH, PLAIN, TIME, quoted, suggestion
from realitysim_server.ingest.recording import Recording
from realitysim_server.ingest.table import Row, read_table, write_table
from realitysim_server.ingest.text_file import naming, replacing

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


@dataclass(frozen=True, slots=True)
class PoseRow:
    """A row in meters, radians and seconds. What the table leaves out is None."""

    line: int
    file: str
    t: float | None = None
    x: float | None = None
    y: float | None = None
    z: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    roll: float | None = None
    confidence: float | None = None
    status: Status | None = None
    recording: str | None = None


def read_pose_table(path: Path) -> list[PoseRow]:
    """The rows in the file's order. Of the columns, only file, x and y must be there."""
    return _read(path, ("file", "x", "y"))[0]


def _read(path: Path, required: Sequence[str]) -> tuple[list[PoseRow], list[str]]:
    table, rows = read_table(path, _COLUMNS, required), []
    for row in table.rows:
        with naming(f"{path}, line {row.line}"):
            rows.append(_pose_row(row))
    return rows, table.notices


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
    return PoseRow(
        row.line,
        row.file,
        row.time("t"),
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


def rows_of_recording(path: Path, rows: list[PoseRow], name: str) -> list[PoseRow]:
    """The rows of this recording if the table names several, or else all."""
    named = dict.fromkeys(row.recording for row in rows if row.recording)
    if len(named) < 2:
        return rows
    if name not in named:
        raise InputError(
            f"{path} has no rows for the recording {quoted(name)}; "
            f"its recording column names {', '.join(map(quoted, named))}"
        )
    return [row for row in rows if row.recording == name]


def given_tags(path: Path, recording: Recording) -> tuple[list[Tag], list[str]]:
    """One tag for each of the recording's names, and notices. A frame without a row is lost."""
    rows, notices = _read(path, ("file", "x", "y", "yaw"))
    rows = rows_of_recording(path, rows, recording.name)
    matched = match_rows(path, rows, recording.names, recording.path)
    tags = []
    for index, (name, sensors) in enumerate(zip(recording.names, recording.sensors, strict=True)):
        if row := matched.get(index):
            with naming(f"{path}, line {row.line}"):
                tags.append(_given_tag(name, row, sensors, recording))
        else:
            tags.append(Tag(name, None, Status.LOST, 0.0, sensors.t))
    return tags, [match_notice(path, len(matched), len(rows), len(tags)), *notices]


def _given_tag(name: str, row: PoseRow, sensors: Sensors, recording: Recording) -> Tag:
    t = sensors.t if row.t is None else row.t
    is_blank = row.status is None and row.x is None and row.yaw is None
    try:
        pose = _full_pose(row, sensors, recording)
    except InputError:
        if row.status is not Status.LOST and not is_blank:
            raise
        return Tag(name, None, Status.LOST, 0.0, t)
    if row.status in (Status.LOST, Status.PREDICTED):
        return Tag(name, pose, row.status, row.confidence or 0.0, t)
    return Tag(name, pose, Status.GIVEN, _first(row.confidence, None, 1.0), t)


def _full_pose(row: PoseRow, sensors: Sensors, recording: Recording) -> Pose:
    if row.x is None or row.y is None or row.yaw is None:
        empty = "x and y are" if row.x is None else "yaw is"
        raise InputError(f"{empty} empty; a pose needs x, y and yaw, unless its status is lost")
    mount = recording.mount
    z = _first(row.z, sensors.z, mount.height)
    pitch = _first(row.pitch, sensors.pitch, mount.pitch)
    pose = Pose(row.x, row.y, z, row.yaw, pitch, _first(row.roll, sensors.roll, mount.roll))
    recording.field.check_pose(pose)
    return pose


def _first(written: float | None, sensed: float | None, usual: float) -> float:
    return next(value for value in (written, sensed, usual) if value is not None)


def write_pose_table(
    path: Path, tags: Iterable[Tag], recordings: Iterable[str] | None = None
) -> None:
    """Replace the file in one step. `recordings` gives each tag's recording, for a last column."""

    def cells(tag: Tag) -> list[str | float | None]:
        pose = tag.pose.as_array().tolist() if tag.pose else [None] * len(COORDINATES)
        return [tag.file, tag.t, *pose, tag.confidence, tag.status.value]

    def rows() -> Iterator[Sequence[str | float | None]]:
        if recordings is None:
            yield list(_COLUMNS)[:-1]
            yield from map(cells, tags)
        else:
            yield list(_COLUMNS)
            yield from ([*cells(tag), name] for tag, name in zip(tags, recordings, strict=True))

    write_table(path, rows())


def check_writable(path: Path) -> None:
    """Raise now the InputError that writing would raise after a long run. Changes nothing."""
    with replacing(path, rehearse=True):
        pass
