"""Reads the output of `rostopic echo -p` and of `ros2 topic echo --csv`.

Both print one message a line, with its fields in the order of their definition. ROS 1 adds a header
and the time of arrival, and writes times in nanoseconds. ROS 2 has no header, and writes a stamp as
seconds and nanoseconds. A TFMessage has all of its transforms on one line.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import number_lines as lines
from realitysim_server.formats.poses.options import PoseOptions, QuaternionOrder
from realitysim_server.formats.poses.ros.chain import StampedTransform, camera_transforms
from realitysim_server.formats.poses.rotations import xyzw_columns
from realitysim_server.formats.poses.rows import Transforms
from realitysim_server.formats.poses.tum import pose_numbers
from realitysim_server.parsing.quantities import plain_name
from realitysim_server.parsing.text_file import naming

# In both versions, a TransformStamped has two numbers, two names and the seven numbers of its pose.
_TRANSFORM_CELLS = 11
# These are the numbers of cells of a PoseStamped and of a PoseWithCovarianceStamped in ROS 2.
_WITHOUT_CHILD = (10, 46)
_POSE_HEADINGS = (
    *(f"(position|translation)_{axis}" for axis in "xyz"),
    *(f"(orientation|rotation)_{axis}" for axis in "xyzw"),
)
_NEEDED = "a stamp, the frames' names, a position and a quaternion"

_Message = tuple[float, str, str, list[str]]
"""A stamp in seconds, the parent and the child frame, and the seven cells of the pose."""


def is_echo(text: str) -> bool:
    """Return whether the text is a topic with poses, as ROS 1 or ROS 2 prints it."""
    above = lines.preamble(text)[0]
    if header := _ros1_header(above):
        return all(_column(header, heading) is not None for heading in _POSE_HEADINGS)
    if any({"position", "qw"} & set(plain_name(line).split("_")) for line in above):
        return False
    # One of several rows is enough, so that an error in the first is reported with its line.
    return any(_is_ros2_pose(lines.split_cells(line)) for line in text[:10_000].split("\n")[:20])


def _is_ros2_pose(cells: list[str]) -> bool:
    if len(cells) < _WITHOUT_CHILD[0] or not _has_stamp(cells):
        return False
    # Other messages have the same shape, but no quaternion in that place.
    try:
        return len(pose := cells[_pose_start(cells) :][:7]) == 7 and bool(pose_numbers(pose))
    except InputError:
        return False


def read_echo(path: Path, text: str, options: PoseOptions) -> Transforms:
    """Return the camera's poses at their header stamps. `text` was read from `path`."""
    header = _ros1_header(lines.preamble(text)[0])
    rows, notices = list(_message_lines(path, text)), []
    last = text.count("\n") + 1
    if (
        len(rows) > 1
        and rows[-1][0] == last
        and len(rows[-1][1]) < min(len(c) for _, c in rows[:-1])
    ):
        notices.append(f"{path}, line {rows.pop()[0]}: it is cut off, and is not used")
    with naming(path):
        ros1 = _Ros1Columns(header, [cells for _, cells in rows]) if header else None
    if ros1 and not ros1.has_stamps:
        notices.append(f"{path}: its messages have no header stamps, so their arrival is used")
    transforms = []
    for line, cells in rows:
        with naming(f"{path}, line {line}"):
            messages = ros1.messages(cells) if ros1 else _ros2_messages(cells)
            transforms += [_transform(line, each, options.quaternion) for each in messages]
    return camera_transforms(path, transforms, options, notices)


def _message_lines(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows of data, without the tools' own warnings, which begin with a word."""
    for line, cells in lines.data_lines(path, text):
        if lines.is_number(cells[0]) or lines.is_data(cells):
            yield line, cells


def _transform(line: int, message: _Message, order: QuaternionOrder | None) -> StampedTransform:
    t, parent, child, cells = message
    numbers = pose_numbers([*cells[:3], *(cells[n] for n in xyzw_columns([3, 4, 5, 6], order))])
    return StampedTransform(line, t, parent.lstrip("/"), child.lstrip("/"), numbers)


def _blocks(cells: list[str]) -> list[list[str]]:
    """Split the cells of a TFMessage into its transforms."""
    if len(cells) % _TRANSFORM_CELLS:
        raise InputError(f"its last transform is incomplete; each needs {_NEEDED}")
    return [cells[at : at + _TRANSFORM_CELLS] for at in range(0, len(cells), _TRANSFORM_CELLS)]


def _ros1_header(above: list[str]) -> list[str] | None:
    headers = ([plain_name(cell) for cell in lines.split_cells(line)] for line in reversed(above))
    return next((each for each in headers if sum(n.startswith("field_") for n in each) > 2), None)


def _column(header: list[str], heading: str) -> int | None:
    pattern = re.compile(rf"(field_(\w+_)?)?{heading}")
    return next((at for at, name in enumerate(header) if pattern.fullmatch(name)), None)


class _Ros1Columns:
    """The places of the values in the rows of `rostopic echo -p`."""

    def __init__(self, header: list[str], rows: list[list[str]]) -> None:
        self._is_tf = any(name.startswith("field_transforms") for name in header)
        self._frames = _column(header, "header_frame_id"), _column(header, "child_frame_id")
        self._pose = [at for each in _POSE_HEADINGS if (at := _column(header, each)) is not None]
        stamp = _column(header, "header_stamp")
        # A publisher that never sets the stamp leaves it at zero.
        self.has_stamps = stamp is not None and any(
            cells[stamp].strip("0.,") for cells in rows if len(cells) > stamp
        )
        time = stamp if self.has_stamps else _column(header, "time")
        if time is None or len(self._pose) < len(_POSE_HEADINGS):
            raise InputError("its header lacks a time, a position or an orientation")
        self._time, self._count = time, len(header)

    def messages(self, cells: list[str]) -> list[_Message]:
        if self._is_tf and max(len(cells), self._count) > 1 + _TRANSFORM_CELLS:
            return [
                (
                    self._seconds(each[1] if self.has_stamps else cells[0]),
                    each[2],
                    each[3],
                    each[4:],
                )
                for each in _blocks(cells[1:])
            ]
        lines.check_count(cells, self._count, "as many as the header")
        parent, child = ("" if at is None else cells[at] for at in self._frames)
        return [(self._seconds(cells[self._time]), parent, child, [cells[n] for n in self._pose])]

    @staticmethod
    def _seconds(cell: str) -> float:
        return lines.parse_cells(["the stamp"], [cell])[0] / 1e9


def _has_stamp(cells: list[str]) -> bool:
    """Return whether the cells begin with seconds, nanoseconds and a frame's name."""
    is_time = all(re.fullmatch("[0-9]{1,10}([.,]0+)?", cell) for cell in cells[:2])
    return is_time and len(cells) > 2 and not lines.is_number(cells[2])


def _pose_start(cells: list[str]) -> int:
    """Return the index of x in a ROS 2 message, which may name a child frame before it."""
    return 3 if len(cells) in _WITHOUT_CHILD or lines.is_number(cells[3]) else 4


def _ros2_messages(cells: list[str]) -> Iterator[_Message]:
    # After the first pose come more transforms, or else covariances and velocities.
    is_tf = len(cells) > _TRANSFORM_CELLS and _has_stamp(cells[_TRANSFORM_CELLS:])
    for each in _blocks(cells) if is_tf else [cells]:
        if len(each) < _WITHOUT_CHILD[0] or len(each) < (start := _pose_start(each)) + 7:
            raise InputError(f"it has {len(each)} values, but needs {_NEEDED}")
        seconds, nanoseconds = lines.parse_cells(("sec", "nanosec"), each[:2])
        child = each[3] if start > 3 else ""
        yield seconds + nanoseconds / 1e9, each[2], child, each[start : start + 7]
