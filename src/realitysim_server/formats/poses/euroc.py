"""Converts EuRoC's ground truth to camera poses.

The ground truth is the pose of a sensor on the body. Each sensor.yaml gives the pose of its sensor
in the body frame.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.formats.poses.number_lines import check_size
from realitysim_server.formats.poses.options import CameraAxes
from realitysim_server.formats.poses.rotations import split_scale
from realitysim_server.formats.poses.rows import Transforms
from realitysim_server.parsing.quantities import PLAIN
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Section, read_yaml


def moved_to_camera(path: Path, poses: Transforms) -> Transforms:
    """Return the poses of cam0, or `poses` unchanged if ../cam0/sensor.yaml gives no T_BS."""
    folder = path.absolute().parent
    camera_file = folder.parent / "cam0" / "sensor.yaml"
    if (body_from_camera := _body_from_sensor(camera_file)) is None:
        return poses
    body_from_sensor = _body_from_sensor(folder / "sensor.yaml")
    sensor_from_camera = body_from_camera
    if body_from_sensor is not None:
        sensor_from_camera = np.linalg.solve(body_from_sensor, body_from_camera)
    return replace(
        poses,
        rotations=poses.rotations @ sensor_from_camera[:3, :3],
        positions=poses.positions + poses.rotations @ sensor_from_camera[:3, 3],
        axes=CameraAxes.OPTICAL,
        is_stated=True,
        notices=[*poses.notices, f"{path}: its poses are moved to the camera by {camera_file}"],
    )


def _body_from_sensor(path: Path) -> Array | None:
    """Return the transform T_BS (4, 4) of a sensor.yaml, or None if there is none."""
    if not os.access(path, os.F_OK):
        return None
    if (value := Section(read_yaml(path), {"t_bs": PLAIN}, open_ended=True).get("t_bs")) is None:
        return None
    data = Section(value, {"data": PLAIN}, open_ended=True).require("data")
    if len(numbers := [item.number() for item in data.items()]) != 16:
        raise data.error(f"T_BS has {len(numbers)} numbers, not 16")
    matrix = np.reshape(numbers, (4, 4))
    with naming(data.place):
        check_size("T_BS", np.abs(matrix).max())
        matrix[:3, :3], matrix[3] = split_scale(matrix[:3, :3])[0], (0, 0, 0, 1)
    return matrix
