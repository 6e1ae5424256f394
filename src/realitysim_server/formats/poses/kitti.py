"""Reads KITTI odometry poses: `world_from_camera` as 3×4 numbers, row by row.

The camera has optical axes. So does the world, which is the camera of the first frame. If a line
has 13 numbers, the first is the frame's number or its time.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from realitysim_server.formats.poses import number_lines as lines
from realitysim_server.formats.poses.options import CameraAxes, Up
from realitysim_server.formats.poses.rotations import split_scale
from realitysim_server.formats.poses.rows import PoseRow, Transforms
from realitysim_server.parsing.text_file import naming, read_text

_NAMES = [f"value {number}" for number in range(1, 14)]
_MAX_FRAMES = 1e8


def read_kitti(path: Path, text: str) -> Transforms:
    """Return the poses of a KITTI file, whose `text` was read from `path`."""
    count = 13 if len(lines.preamble(text)[1]) == 13 else 12
    keys, rotations, positions = dict[int, float](), [], []
    for line, cells in lines.data_lines(path, text):
        with naming(f"{path}, line {line}"):
            lines.check_count(cells, count, "a 3×4 matrix" + " after its frame" * (count == 13))
            numbers = lines.parse_cells(_NAMES[:count], cells)
            matrix = np.reshape(numbers[-12:], (3, 4))
            rotations.append(split_scale(matrix[:, :3])[0])
        positions.append(matrix[:, 3])
        keys[line] = numbers[0] if count == 13 else float(len(keys))
    rows = [PoseRow(line, "", key) for line, key in keys.items()]
    frame_count, notices = None, list[str]()
    if all(key.is_integer() and 0 <= key < _MAX_FRAMES for key in keys.values()):
        rows = [PoseRow(line, str(int(key))) for line, key in keys.items()]
        frame_count = int(max(keys.values())) + 1
        rows, notices = _with_times(path, rows, frame_count)
    return Transforms(
        rows,
        np.array(rotations),
        np.array(positions),
        CameraAxes.OPTICAL,
        Up.MINUS_Y,
        frame_count=frame_count,
        notices=notices,
    )


def _with_times(path: Path, rows: list[PoseRow], count: int) -> tuple[list[PoseRow], list[str]]:
    """Return the rows with the times from times.txt, if it exists and fits, and notices.

    That file lies beside the pose file, or in sequences/NAME/ beside the pose file's folder.
    """
    folders = path.parent, path.absolute().parent.parent / "sequences" / path.stem
    files = [folder / "times.txt" for folder in folders if os.access(folder / "times.txt", os.F_OK)]
    if not files:
        return rows, []
    times = []
    for number, line in enumerate(read_text(files[0]).split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            with naming(f"{files[0]}, line {number}"):
                times += lines.parse_cells(["the time"], [line.strip()])
    if len(times) < count or len(times) > count == len(rows):
        return rows, [f"{files[0]} is not used: it has {len(times)} times for {count} frames"]
    timed = [replace(row, t=times[int(row.file)]) for row in rows]
    return timed, [f"{path}: its times are taken from {files[0]}"]
