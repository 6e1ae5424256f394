"""frames.csv: what the robot reported with each frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.frame_names import match_notice, match_rows
from realitysim_server.ingest.quantities import ANGLE, LENGTH, PLAIN, TIME, check_angle
from realitysim_server.ingest.table import Row, read_table
from realitysim_server.ingest.text_file import naming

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
_MAX_TURN_PER_ROW = 1.0


@dataclass(frozen=True, slots=True)
class _SensorRow:
    line: int
    file: str
    sensors: Sensors


def read_sensors(path: Path, names: Sequence[str], field: Field) -> tuple[list[Sensors], list[str]]:
    """One Sensors for each name, and notices."""
    table = read_table(path, _COLUMNS, required=["file"])
    rows, last_yaw = [], None
    for row in table.rows:
        with naming(f"{path}, line {row.line}"):
            odometry = _odometry(row, last_yaw)
            last_yaw = odometry[2] if odometry else last_yaw
            if (z := row.number("z")) is not None:
                field.check_pose(Pose(0.0, 0.0, z, 0.0))
            sensors = Sensors(row.time("t"), odometry, z, row.angle("pitch"), row.angle("roll"))
            rows.append(_SensorRow(row.line, row.file, sensors))
    matched = match_rows(path, rows, names, "the recording")
    notices = table.notices
    if not len(matched) == len(rows) == len(names):
        notices.append(match_notice(path, len(matched), len(rows), len(names)))
    return [matched[i].sensors if i in matched else Sensors() for i in range(len(names))], notices


def _odometry(row: Row, last_yaw: float | None) -> tuple[float, float, float] | None:
    x, y, yaw = (row.number(column) for column in ("odom_x", "odom_y", "odom_yaw"))
    if x is None and y is None and yaw is None:
        return None
    if x is None or y is None or yaw is None:
        raise InputError("odometry needs all of odom_x, odom_y and odom_yaw")
    # A running total may pass a full turn, but only in small steps.
    if last_yaw is None or abs(yaw - last_yaw) > _MAX_TURN_PER_ROW:
        check_angle(row.labels["odom_yaw"], yaw)
    return x, y, yaw
