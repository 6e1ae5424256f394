"""Reads and writes nerfstudio's transforms.json.

A frame's matrix is `world_from_camera`, with OpenGL's camera axes.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations import files as calibration
from realitysim_server.formats.poses.colmap import ImagePoses
from realitysim_server.formats.poses.number_lines import check_size
from realitysim_server.formats.poses.options import CameraAxes
from realitysim_server.formats.poses.rotations import AXES_FROM_BODY, split_scale
from realitysim_server.formats.poses.rows import Transforms, image_row
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing import json_values
from realitysim_server.parsing.text_file import naming, replacing


def read_nerfstudio(path: Path, text: str) -> Transforms:
    """Return the poses of a transforms.json, whose `text` was read from `path`."""
    with naming(path):
        content = json_values.json_object("the file", json_values.parse_json(text))
        frames = json_values.json_list("frames", content.get("frames"))
    lines = [
        number
        for number, line in enumerate(text.split("\n"), start=1)
        for _ in re.finditer(r'"file_path"', line)
    ]
    rows, parts = [], []
    for index, value in enumerate(frames):
        with naming(f"{path}, frame {index + 1}"):
            frame = json_values.json_object("the frame", value)
            name = json_values.json_text("file_path", frame.get("file_path"))
            parts.append(_transform("transform_matrix", frame.get("transform_matrix")))
        rows.append(image_row(lines[index] if index < len(lines) else 1, name))
    rotations = np.reshape([rotation for rotation, _, _ in parts], (-1, 3, 3))
    positions = np.reshape([position for _, _, position in parts], (-1, 3))
    notices = [
        f"{path}: its rotations are scaled by {scale:.4g}, which is left out"
        for _, scale, _ in parts
        if abs(scale - 1) > 0.01
    ][:1]
    # applied_scale and applied_transform map the user's original world to the file's world, so both
    # are undone.
    with naming(path):
        if (factor := content.get("applied_scale")) is not None:
            if not 1e-9 < (factor := json_values.json_number("applied_scale", factor)) < 1e9:
                raise json_values.refusal("applied_scale", factor, "a positive factor")
            positions = positions / factor
            notices.append(f"{path}: its applied_scale is undone")
        if (applied := content.get("applied_transform")) is not None:
            turn, scale, shift = _transform("applied_transform", applied)
            rotations, positions = turn.T @ rotations, (positions - shift) @ turn / scale
            notices.append(f"{path}: its applied_transform is undone")
    return Transforms(rows, rotations, positions, CameraAxes.OPENGL, notices=notices)


def _transform(name: str, value: object) -> tuple[Array, float, Array]:
    """Return the rotation (3, 3), scale and translation (3,) of a 3×4 or 4×4 matrix."""
    if len(rows := json_values.json_list(name, value)) not in (3, 4):
        raise json_values.refusal(name, value, "3 or 4 rows of 4 numbers")
    matrix = np.array([json_values.json_numbers(f"a row of {name}", row, 4) for row in rows])
    check_size(name, np.abs(matrix).max())
    if np.abs(matrix[3:, :3]).sum() > 1e-6:
        raise InputError(f"the last row of {name} is not 0, 0, 0, 1; is the matrix transposed?")
    with naming(name):
        return *split_scale(matrix[:3, :3]), matrix[:3, 3]


def write_nerfstudio(folder: Path, cameras: Sequence[tuple[Lens, ImagePoses]]) -> None:
    """Write transforms.json, with a shared lens at the top or different lenses in each frame."""
    described = [calibration.nerfstudio_camera(lens) for lens, _ in cameras]
    is_shared = all(camera == described[0] for camera in described)
    frames = []
    for camera, (_, images) in zip(described, cameras, strict=True):
        for name, pose in images:
            matrix = np.eye(4)
            matrix[:3, :3] = pose.field_from_camera @ AXES_FROM_BODY[CameraAxes.OPENGL].T
            matrix[:3, 3] = pose.position
            frame: dict[str, Any] = {} if is_shared else dict(camera)
            frames.append(
                {"file_path": f"images/{name}", "transform_matrix": matrix.tolist()} | frame
            )
    shared = described[0] if is_shared else {"camera_model": described[0]["camera_model"]}
    with replacing(folder / "transforms.json") as file:
        json.dump({**shared, "frames": frames}, file, indent=2)
        file.write("\n")


def check_lenses(lenses: Sequence[Lens]) -> None:
    """Refuse mixed lens models, since nerfstudio reads the model only from the top of the file."""
    if len({calibration.nerfstudio_camera(lens)["camera_model"] for lens in lenses}) > 1:
        raise InputError(
            "a nerfstudio file has one lens model, but these recordings have fisheye and "
            "pinhole lenses; export them one by one, with --recording NAME"
        )
