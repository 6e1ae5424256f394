"""Turns the poses that a user supplies into the tags of a recording."""

from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.csv_poses import read_rows, write_pose_table
from realitysim_server.formats.poses.matching import match_poses
from realitysim_server.formats.poses.options import NO_OPTIONS, PoseOptions
from realitysim_server.formats.poses.plausibility import check_scale, plausibility_warning
from realitysim_server.formats.poses.reading import read_poses
from realitysim_server.formats.poses.rows import PoseRow, rows_of_recording
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.parsing.text_file import check_writable

__all__ = [
    "PoseRow",
    "check_writable",
    "given_tags",
    "read_pose_table",
    "rows_of_recording",
    "write_pose_table",
]


def read_pose_table(path: Path) -> list[PoseRow]:
    """Return the rows in the file's order. Only the columns file, x and y are required."""
    return read_rows(path, ("file", "x", "y"))[0]


def given_tags(
    path: Path,
    recording: Recording,
    options: PoseOptions = NO_OPTIONS,
    *,
    keep_status: bool = False,
) -> tuple[list[Tag], list[str]]:
    """Return one tag for each frame of the recording, and notices. A frame without a row is lost.

    The file may have any pose format. `tracked` becomes `given`, unless `keep_status` is set.
    """
    setup_notices = recording.require_setup()
    poses = read_poses(path, options, columns=("x", "y", "yaw")).of_recording(recording.name)
    poses.require_axes()
    times = [sensors.t for sensors in recording.sensors]
    matched, notice = match_poses(poses, recording.names, times, options, recording.path)
    suspected = plausibility_warning(poses, recording.field, recording.mount)
    if not suspected:
        check_scale(poses, recording.mount)
    tags = []
    for index, (name, sensors) in enumerate(zip(recording.names, recording.sensors, strict=True)):
        if (row := matched.get(index)) is None:
            tags.append(Tag(name, None, Status.LOST, 0.0, sensors.t))
            continue
        try:
            tags.append(_given_tag(name, row, sensors, recording, keep_status))
        except InputError as error:
            why = f"; {suspected}" if suspected else ""
            raise InputError(f"{poses.path}, line {row.line}: {error}{why}") from error
    return tags, [
        *setup_notices,
        notice,
        *poses.notices,
        *[f"{poses.path}: {suspected}"] * bool(suspected),
    ]


def _given_tag(
    name: str, row: PoseRow, sensors: Sensors, recording: Recording, keep_status: bool
) -> Tag:
    t = sensors.t if row.t is None else row.t
    is_blank = row.status is None and row.x is None and row.yaw is None
    try:
        pose = _full_pose(row, sensors, recording)
        # An export holds the tagger's lost and predicted poses, which may lie anywhere.
        if not (keep_status and row.status in (Status.LOST, Status.PREDICTED)):
            recording.field.check_pose(pose)
    except InputError:
        if row.status is not Status.LOST and not is_blank:
            raise
        return Tag(name, None, Status.LOST, 0.0, t)
    if row.status in (Status.LOST, Status.PREDICTED):
        return Tag(name, pose, row.status, row.confidence or 0.0, t)
    status = row.status if keep_status and row.status else Status.GIVEN
    return Tag(name, pose, status, _first(row.confidence, None, 1.0), t)


def _full_pose(row: PoseRow, sensors: Sensors, recording: Recording) -> Pose:
    if row.x is None or row.y is None or row.yaw is None:
        empty = "x and y are" if row.x is None else "yaw is"
        raise InputError(f"{empty} empty; a pose needs x, y and yaw, unless its status is lost")
    mount = recording.mount
    z = _first(row.z, sensors.z, mount.height)
    pitch = _first(row.pitch, sensors.pitch, mount.pitch)
    return Pose(row.x, row.y, z, row.yaw, pitch, _first(row.roll, sensors.roll, mount.roll))


def _first(written: float | None, sensed: float | None, nominal: float) -> float:
    return next(value for value in (written, sensed, nominal) if value is not None)
