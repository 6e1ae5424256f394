"""Converts between records and database rows."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Row

from realitysim_server.db.records import NewFrame, RecordingInfo, StoredFrame
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Arc, Area, Field, Goal, Segment
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import COORDINATES, Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag

AnyRow = Row[*tuple[Any, ...]]


def storable(name: str) -> str:
    """Escape the characters that a database may refuse: NUL, and bytes that were not UTF-8."""
    return name.encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")


def count_statuses(statuses: Iterable[str]) -> dict[str, int]:
    counts = Counter(statuses)
    return {status.value: counts[status.value] for status in Status}


def tag_columns(tag: Tag, field: Field) -> dict[str, Any]:
    """Return the columns that a tag sets. Raise InputError for an impossible pose."""
    pose = {name: float(getattr(tag.pose, name)) if tag.pose else None for name in COORDINATES}
    if tag.pose is None and tag.status != Status.LOST:
        raise InputError(f"{tag.file} is {tag.status}, but has no pose")
    if not all(math.isfinite(value or 0.0) for value in (*pose.values(), tag.confidence)):
        raise InputError(f"{tag.file}: its pose or confidence is not a finite number")
    if tag.pose and tag.status == Status.GIVEN:
        try:
            field.check_pose(tag.pose)
        except InputError as error:
            raise InputError(f"{tag.file}: {error}") from error
    return {"status": str(tag.status), "confidence": tag.confidence, "t": tag.t, **pose}


def frame_columns(frame: NewFrame, field: Field) -> dict[str, Any]:
    """Return the values of a frame's row, without its recording and its number."""
    sensors = frame.sensors
    odometry_x, odometry_y, odometry_yaw = sensors.odometry or (None, None, None)
    columns = {
        "file": storable(frame.tag.file),
        "image_hash": frame.image_hash,
        "image_format": frame.image_format.lower(),
        **tag_columns(frame.tag, field),
        "sensor_t": sensors.t,
        "odometry_x": odometry_x,
        "odometry_y": odometry_y,
        "odometry_yaw": odometry_yaw,
        "sensor_z": sensors.z,
        "sensor_pitch": sensors.pitch,
        "sensor_roll": sensors.roll,
        "sharpness": frame.sharpness,
        "movers": frame.dynamic_mask,
    }
    # SQLite stores NaN as NULL, and PostgreSQL would keep it.
    return {name: None if value != value else value for name, value in columns.items()}


def frame_from_row(row: AnyRow) -> StoredFrame:
    # `Row.t` is SQLAlchemy's own attribute, so columns are read by key.
    cell = row._mapping
    pose = None if cell["x"] is None else Pose(*(cell[name] for name in COORDINATES))
    odometry = cell["odometry_x"], cell["odometry_y"], cell["odometry_yaw"]
    return StoredFrame(
        id=cell["id"],
        recording_id=cell["recording_id"],
        recording_name=cell["recording_name"],
        tag=Tag(cell["file"], pose, Status(cell["status"]), cell["confidence"], cell["t"]),
        image_hash=cell["image_hash"],
        image_format=cell["image_format"],
        sensors=Sensors(
            t=cell["sensor_t"],
            odometry=None if None in odometry else odometry,
            z=cell["sensor_z"],
            pitch=cell["sensor_pitch"],
            roll=cell["sensor_roll"],
        ),
        is_excluded=cell["excluded_status"] is not None,
    )


def recording_from_row(row: AnyRow) -> RecordingInfo:
    return RecordingInfo(
        id=row.id,
        name=row.name,
        fingerprint=row.fingerprint,
        lens=Lens(**row.lens),
        mount=Mount(**row.mount),
        synthetic=row.synthetic,
        side_is_guess=row.side_is_guess,
        counts={status: row.counts[status.value] for status in Status},
        revision=row.revision,
    )


def field_from_json(values: dict[str, Any]) -> Field:
    """Rebuild a field from the result of `dataclasses.asdict`."""
    parts = dict(values)
    for name, kind in (("goal_area", Area), ("penalty_area", Area), ("goal", Goal)):
        parts[name] = values[name] and kind(**values[name])
    parts["extra_segments"] = tuple(Segment(**each) for each in values["extra_segments"])
    parts["extra_arcs"] = tuple(Arc(**each) for each in values["extra_arcs"])
    return Field(**parts)
