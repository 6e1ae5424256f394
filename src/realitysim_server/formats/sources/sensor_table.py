"""Reads frames.csv, which holds the readings that the robot reported with each frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import COORDINATES, Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.geometry.virtual_base import (
    PARTS,
    PRESSURES,
    Body,
    NotStandingError,
    camera_in_base,
    camera_odometry,
)
from realitysim_server.parsing.frame_names import match_notice, match_rows
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN, TIME, check_angle
from realitysim_server.parsing.table import Row, Table, read_table
from realitysim_server.parsing.text_file import naming

_COLUMNS = {
    "file": PLAIN,
    "t": TIME,
    "odom_x": LENGTH,
    "odom_y": LENGTH,
    "odom_yaw": ANGLE,
    "z": LENGTH,
    "pitch": ANGLE,
    "roll": ANGLE,
}
_PRESSURE_COLUMNS = {name: {"n": 1, "kg": 1 / 9.81} for name in PRESSURES}
_PART_COLUMNS = {
    f"{part}_{coordinate}": LENGTH if coordinate in "xyz" else ANGLE
    for part in PARTS
    for coordinate in COORDINATES
}
_MAX_TURN_PER_ROW = 1.0


@dataclass(frozen=True, slots=True)
class _SensorRow:
    line: int
    file: str
    sensors: Sensors


def read_sensors(path: Path, names: Sequence[str], field: Field) -> tuple[list[Sensors], list[str]]:
    """Return the readings for each frame in `names`, and notices."""
    table = _read_table(path)
    cameras, notices = _cameras_in_base(path, table.rows)
    rows, last_yaw = [], None
    for row in table.rows:
        with naming(f"{path}, line {row.line}"):
            odometry = _odometry(row, last_yaw)
            last_yaw = odometry[2] if odometry else last_yaw
            if (z := row.number("z")) is not None:
                field.check_pose(Pose(0.0, 0.0, z, 0.0))
            sensors = Sensors(row.time("t"), odometry, z, row.angle("pitch"), row.angle("roll"))
            if cameras:
                sensors = _with_body(sensors, cameras.get(row.line))
            rows.append(_SensorRow(row.line, row.file, sensors))
    matched = match_rows(path, rows, names, "the recording")
    notices += table.notices
    if not len(matched) == len(rows) == len(names):
        notices.append(match_notice(path, len(matched), len(rows), len(names)))
    return [matched[i].sensors if i in matched else Sensors() for i in range(len(names))], notices


def _odometry(row: Row, last_yaw: float | None) -> tuple[float, float, float] | None:
    x, y, yaw = (row.number(column) for column in ("odom_x", "odom_y", "odom_yaw"))
    if x is None and y is None and yaw is None:
        return None
    if x is None or y is None or yaw is None:
        raise InputError("odometry needs all of odom_x, odom_y and odom_yaw")
    # An accumulated yaw may exceed a full turn, but it gets there only in small steps.
    if last_yaw is None or abs(yaw - last_yaw) > _MAX_TURN_PER_ROW:
        check_angle(row.labels["odom_yaw"], yaw)
    return x, y, yaw


def _read_table(path: Path) -> Table:
    # Body columns are read only if there are pressure columns. Otherwise a column such as `camera`
    # would be refused as a misspelling.
    table = read_table(path, _COLUMNS | _PRESSURE_COLUMNS, required=["file"])
    if not any(name in row.labels for row in table.rows[:1] for name in PRESSURES):
        return table
    return read_table(path, _COLUMNS | _PRESSURE_COLUMNS | _PART_COLUMNS, required=["file"])


def _cameras_in_base(path: Path, rows: list[Row]) -> tuple[dict[int, Pose], list[str]]:
    """Return the camera's pose in the virtual base by line number, and notices.

    Rows in which the robot does not stand are left out, so that picking it up does not spoil the
    recording.
    """
    cameras, failures = {}, []
    for row in rows:
        with naming(f"{path}, line {row.line}"):
            try:
                if body := _body(row):
                    cameras[row.line] = camera_in_base(body)
            except NotStandingError as error:
                failures.append(f"{path}, line {row.line}: {error}")
    if failures and not cameras:
        raise InputError(failures[0])
    total = len(cameras) + len(failures)
    notices = [
        f"{first}; the body and odometry of {len(failures)} of {total} rows are not used"
        for first in failures[:1]
    ]
    sideways = [abs(abs(camera.roll) - math.pi / 2) < 0.5 for camera in cameras.values()]
    if sideways and all(sideways):
        notices.append(
            f"{path}: the camera lies on its side; "
            "its axes must be x forward, y left and z up, not those of an optical frame"
        )
    return cameras, notices


def _body(row: Row) -> Body | None:
    values = {
        name: row.angle(name) if units is ANGLE else row.number(name)
        for name, units in (_PART_COLUMNS | _PRESSURE_COLUMNS).items()
    }
    given = {name: value for name, value in values.items() if value is not None}
    # Pressures without any body part do not define a body.
    if given.keys().isdisjoint(_PART_COLUMNS):
        return None
    parts = [part for part in PARTS if part != "torso" or any(part in name for name in given)]
    needed = [*(f"{part}_{name}" for part in parts for name in COORDINATES), *PRESSURES]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"the virtual base also needs {', '.join(missing)}")
    camera, left, right, *torso = (
        Pose(*(given[f"{part}_{name}"] for name in COORDINATES)) for part in parts
    )
    return Body(camera, left, right, given["left_pressure"], given["right_pressure"], *torso)


def _with_body(sensors: Sensors, camera: Pose | None) -> Sensors:
    if camera is None:
        # The other rows hold the camera's odometry. The base's odometry among them would look like
        # a turn of the head.
        return replace(sensors, odometry=None)
    stated = {"z": sensors.z, "pitch": sensors.pitch, "roll": sensors.roll}
    camera = replace(camera, **{name: value for name, value in stated.items() if value is not None})
    odometry = sensors.odometry and camera_odometry(sensors.odometry, camera)
    return Sensors(sensors.t, odometry, camera.z, camera.pitch, camera.roll, camera)
