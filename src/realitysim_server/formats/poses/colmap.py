"""Reads and writes COLMAP's text model.

An image's pose is `camera_from_world` in optical axes, and its quaternion has w first.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations import files as calibration
from realitysim_server.formats.poses import number_lines as lines
from realitysim_server.formats.poses.options import CameraAxes, QuaternionOrder
from realitysim_server.formats.poses.rotations import (
    AXES_FROM_BODY,
    check_quaternion,
    quaternion_xyzw,
    rotations_from_quaternions,
    xyzw_columns,
)
from realitysim_server.formats.poses.rows import Transforms, image_row
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.parsing.text_file import naming, replacing

_NAMES = ("IMAGE_ID", "QW", "QX", "QY", "QZ", "TX", "TY", "TZ", "CAMERA_ID")
_LAYOUT = ", ".join((*_NAMES, "NAME"))

ImagePoses = Sequence[tuple[str, Pose]]
"""The names and poses of one camera's images."""


def _split(line: str) -> list[str]:
    """Split a line into nine values and the image's name, which may hold any separator."""
    separator = r"\s*[,;]\s*" if re.match(r'[0-9"]+\s*[,;]', line) else r"\s+"
    return [cell.strip('"') for cell in re.split(separator, line, maxsplit=len(_NAMES))]


def _is_points(line: str) -> bool:
    """Return whether the line lists an image's 2D points, which are triples of numbers.

    The line's position cannot tell this, because editors may drop the empty lines.
    """
    cells = lines.split_cells(line)
    return len(cells) % 3 == 0 and all(map(lines.is_number, cells[:30]))


def read_colmap(path: Path, text: str, order: QuaternionOrder | None = None) -> Transforms:
    """Return the poses of an images.txt, whose `text` was read from `path`."""
    rows, values, may_be_points = [], [], False
    above = set(lines.preamble(text)[0])
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        is_title = line in above and not line[0].isdigit()
        if not line.strip(",; ") or line.startswith("#") or is_title:
            continue
        if may_be_points and _is_points(line):
            may_be_points = False
            continue
        with naming(f"{path}, line {number}"):
            cells = _split(line)
            lines.check_count(cells, len(_NAMES) + 1, _LAYOUT)
            numbers = lines.parse_cells(_NAMES, cells[:-1])
            if not (numbers[0].is_integer() and numbers[-1].is_integer() and cells[-1]):
                raise InputError(f"it is no image's line, which has {_LAYOUT}")
            check_quaternion(numbers[1:5])
        rows.append(image_row(number, cells[-1]))
        values.append(numbers)
        may_be_points = True
    table = np.reshape(values, (-1, len(_NAMES)))
    quat_xyzw = table[:, xyzw_columns([2, 3, 4, 1], order)]
    world_from_camera = rotations_from_quaternions(quat_xyzw).transpose(0, 2, 1)
    positions = -np.einsum("nij,nj->ni", world_from_camera, table[:, 5:8])
    return Transforms(rows, world_from_camera, positions, CameraAxes.OPTICAL)


def write_colmap(folder: Path, cameras: Sequence[tuple[Lens, ImagePoses]]) -> None:
    """Write a model without 3D points into sparse/0 of `folder`."""
    (model := folder / "sparse" / "0").mkdir(parents=True)
    with replacing(model / "cameras.txt") as file:
        file.write("# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n")
        for camera, (lens, _) in enumerate(cameras, start=1):
            name, parameters = calibration.colmap_camera(lens)
            print(camera, name, lens.width, lens.height, *map(float, parameters), file=file)
    with replacing(model / "images.txt") as file:
        file.write(f"# {_LAYOUT}\n# and a line of points, which is empty\n")
        images = ((n, *entry) for n, (_, own) in enumerate(cameras, start=1) for entry in own)
        for image, (camera, name, pose) in enumerate(images, start=1):
            optical_from_field = AXES_FROM_BODY[CameraAxes.OPTICAL] @ pose.field_from_camera.T
            x, y, z, w = quaternion_xyzw(optical_from_field)
            translation = (-optical_from_field @ pose.position).tolist()
            print(image, w, x, y, z, *translation, camera, name, end="\n\n", file=file)
    with replacing(model / "points3D.txt") as file:
        file.write("# No points\n")
