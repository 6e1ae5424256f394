"""Reads TUM and EuRoC trajectories, and writes TUM trajectories.

A row holds a time, a position and the quaternion of `world_from_camera`. TUM uses seconds and the
order x, y, z, w. EuRoC uses nanoseconds and w, x, y, z. A header overrides these defaults.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import number_lines as lines
from realitysim_server.formats.poses.options import CameraAxes, PoseFormat, QuaternionOrder
from realitysim_server.formats.poses.rotations import (
    AXES_FROM_BODY,
    check_quaternion,
    quaternion_xyzw,
    rotations_from_quaternions,
    xyzw_columns,
)
from realitysim_server.formats.poses.rows import PoseRow, Transforms
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.parsing.quantities import LENGTH, TIME, plain_name, quoted
from realitysim_server.parsing.text_file import naming, replacing

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_EUROC = ("t", "x", "y", "z", "qw", "qx", "qy", "qz")
_HEADINGS = {
    "t": r"(?:t|time|\w*stamp)",
    **{axis: rf"(?:[tp]_?|p_rs_r_|\w*(?:pos|position|translation)_)?{axis}" for axis in "xyz"},
    **{
        f"q{axis}": rf"(?:\w*_)?(?:q|q_rs|rot|rotation|quat|quaternion|orientation)_?{axis}"
        for axis in "xyzw"
    },
}
_AXES_COMMENT = "# camera axes: optical (x right, y down, z forward); world: z up, meters"
_COUNT_COMMENT = "# the times count the {} frames from 0"
_MAX_SECONDS, _MIN_NANOSECONDS = 1e11, 1e17

_Columns = dict[str, tuple[int, float | None]]


def header_columns(line: str) -> _Columns:
    """Return the index of each known column in a header, and its unit's factor if it has one."""
    line = re.sub(r"\s*[\[(]([^\])]*)[\])]", lambda unit: "_" + plain_name(unit[1]), line)
    columns: _Columns = {}
    separator = r"[,;|\t]" if len(re.findall(r"[,;|\t]", line)) >= len(_TUM) - 1 else r"[,;|\s]"
    cells = [cell for cell in re.split(separator, line.rpartition(":")[2]) if plain_name(cell)]
    for index, cell in enumerate(cells):
        for name, heading in _HEADINGS.items():
            units = TIME if name == "t" else LENGTH
            if found := re.fullmatch(rf"{heading}(?:_({'|'.join(units)}))?", plain_name(cell)):
                columns.setdefault(name, (index, units.get(found[1] or "")))
    return columns


def _layout(path: Path, above: list[str], kind: PoseFormat) -> tuple[_Columns, bool]:
    """Return the columns, and whether a header names them."""
    order = _EUROC if kind is PoseFormat.EUROC else _TUM
    default: _Columns = {name: (index, None) for index, name in enumerate(order)}
    for line in reversed(above):
        named = header_columns(line)
        if named.keys() == default.keys():
            return named, True
        if "qw" in named and any(default[name][0] != named[name][0] for name in named):
            missing = ", ".join(name for name in order if name not in named)
            raise InputError(f"{path}: the header {quoted(line)} lacks {missing}")
        if re.search(r"(?<![a-z])w[\W_]+\w*x[\W_]+\w*y[\W_]+\w*z\W*$", line.lower()):
            # The header ends with w, x, y, z under other names, so the quaternion has w first.
            return {name: (index, None) for index, name in enumerate(_EUROC)}, False
    return default, False


def read_tum(
    path: Path, text: str, kind: PoseFormat, order: QuaternionOrder | None = None
) -> Transforms:
    """Return the poses of a TUM or EuRoC file, whose `text` was read from `path`."""
    above, first = lines.preamble(text)
    columns, is_named = _layout(path, above, kind)
    needed = max(index for index, _ in columns.values()) + 1
    count = max(needed, len(first)) if is_named or kind is PoseFormat.EUROC else needed
    layout = " ".join(sorted(columns, key=lambda name: columns[name][0]))
    counted = re.search(_COUNT_COMMENT.format("([0-9]{1,9})"), "\n".join(above))
    indices = [columns[name][0] for name in _TUM]
    indices[4:] = xyzw_columns(indices[4:], order)
    rows, values, time_unit, notices = [], [], columns["t"][1], []
    for line, cells in lines.data_lines(path, text):
        with naming(f"{path}, line {line}"):
            lines.check_count(cells, count, layout + " ..." * (count > len(_TUM)))
            stamp, *pose = (cells[index] for index in indices)
            [t] = lines.parse_cells("t", [stamp])
            if time_unit is None:
                time_unit = 1e9 if kind is PoseFormat.EUROC and stamp.isdecimal() else 1.0
                if time_unit == 1 and t > _MIN_NANOSECONDS:
                    time_unit = 1e9
                    notices.append(f"{path}: its times are read as nanoseconds")
            if abs(t := t / time_unit) > _MAX_SECONDS:
                raise InputError(
                    f"the time {t:g} is too large for seconds; "
                    "name the first column t_ms, t_us or t_ns in a header"
                )
            numbers = pose_numbers(pose)
        values += [numbers] if numbers else []
        name = f"{t:.0f}" if counted else ""
        rows.append(PoseRow(line, name, t, status=None if numbers else Status.LOST))
    table = np.reshape(values, (-1, 7))
    units = [columns[axis][1] or 1.0 for axis in "xyz"]
    is_stated = _AXES_COMMENT in above
    return Transforms(
        rows,
        rotations_from_quaternions(table[:, 3:]),
        table[:, :3] / units,
        CameraAxes.OPTICAL if is_stated else None,
        is_stated=is_stated,
        frame_count=int(counted[1]) if counted else None,
        notices=notices,
        units=units,
    )


def pose_numbers(cells: list[str]) -> list[float] | None:
    """Return the position and quaternion, or None for a lost frame.

    Trackers mark a lost frame with NaN, or with a quaternion of zeros.
    """
    if any(cell.lower().lstrip("+-") == "nan" for cell in cells):
        return None
    numbers = lines.parse_cells(_TUM[1:], cells)
    if not any(numbers[3:]):
        return None
    check_quaternion(numbers[3:])
    return numbers


def write_tum(path: Path, poses: Iterable[tuple[float, Pose]], frame_count: int | None) -> None:
    """Write times and poses as a TUM file, with optical camera axes.

    If `frame_count` is given, the times are the frames' indices among that many frames.
    """
    with replacing(path) as file:
        file.write(_AXES_COMMENT + "\n")
        if frame_count:
            file.write(_COUNT_COMMENT.format(frame_count) + "\n")
        file.write("# timestamp tx ty tz qx qy qz qw\n")
        for t, pose in poses:
            field_from_optical = pose.field_from_camera @ AXES_FROM_BODY[CameraAxes.OPTICAL].T
            values = t, pose.x, pose.y, pose.z, *quaternion_xyzw(field_from_optical)
            file.write(" ".join(repr(float(value)) for value in values) + "\n")
