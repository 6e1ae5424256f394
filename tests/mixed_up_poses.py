"""Pose files of each format with the usual mix-ups, and a user who follows a message's advice."""

import json
import re
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from realitysim_server.formats.poses import options as choices
from tests.pose_texts import axes_of, line

FORMATS = ("csv", "tum", "euroc", "kitti", "colmap", "nerfstudio", "rostopic", "ros2")
_AXES = {"csv": "body", "nerfstudio": "opengl"}
_WORLDS = {
    "z": np.eye(3),
    "y": np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
    "-y": np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]),
}
ROSTOPIC_HEADER = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    [f"field.pose.position.{axis}" for axis in "xyz"]
    + [f"field.pose.orientation.{axis}" for axis in "xyzw"]
)


def can_have(kind, mix_ups):
    """Whether a file of this format can have all these mix-ups."""
    lacks = {
        "swap": kind in ("csv", "kitti", "nerfstudio"),
        "degrees": kind != "csv",
        "offset": kind in ("colmap", "nerfstudio"),
        "axes": mix_ups.get("axes") == _AXES.get(kind, "optical"),
        "up": mix_ups.get("up") == ("-y" if kind == "kitti" else "z"),
    }
    return not any(lacks.get(name) for name in mix_ups)


def pose_file(
    kind, frames, *, swap=False, inverse=False, axes=None, up=None, unit=1, degrees=False, offset=0
):
    """The text for frames of name, time and pose. `offset` is what must be added to its times."""
    world = _WORLDS[up or ("-y" if kind == "kitti" else "z")]
    rows = []
    for number, (name, t, pose) in enumerate(frames):
        matrix = np.eye(4)
        matrix[:3, :3] = world @ axes_of(pose, axes or _AXES.get(kind, "optical"))
        matrix[:3, 3] = world @ pose.position * unit
        if inverse != (kind == "colmap"):
            matrix = np.linalg.inv(matrix)
        rotation, position = Rotation.from_matrix(matrix[:3, :3]), matrix[:3, 3]
        quaternion = np.roll(rotation.as_quat(), int(swap != (kind in ("euroc", "colmap"))))
        t, nanoseconds = t - offset, round((t - offset) * 1e9)
        if kind == "csv":
            rows.append(line(t, *position, *rotation.as_euler("ZYX", degrees), separator=","))
        elif kind == "kitti":
            rows.append(line(t, *matrix[:3].ravel()))
        elif kind == "colmap":
            rows.append(line(number + 1, *quaternion, *position, 1, name) + "\n")
        elif kind == "nerfstudio":
            rows.append({"file_path": name, "transform_matrix": matrix.tolist()})
        else:
            stamp = {
                "tum": [t],
                "euroc": [nanoseconds],
                "rostopic": [nanoseconds + 20_000_000, number, nanoseconds, "map"],
                "ros2": [*divmod(nanoseconds, 10**9), "map"],
            }[kind]
            rows.append(line(*stamp, *position, *quaternion, separator=", "[kind == "tum"]))
    if kind == "nerfstudio":
        return json.dumps({"frames": rows})
    headers = {"csv": "t,x,y,z,yaw,pitch,roll\n", "rostopic": ROSTOPIC_HEADER + "\n"}
    return headers.get(kind, "") + "".join(rows)


def following(message, options=choices.NO_OPTIONS):
    """The options with each flag that the message names."""
    kinds = {
        "quaternion": choices.QuaternionOrder,
        "axes": choices.CameraAxes,
        "up": choices.Up,
        "unit": choices.LengthUnit,
        "angles": choices.AngleUnit,
    }
    found = re.findall(rf"--pose-({'|'.join(kinds)})[ =](-?\w+)", message)
    values = {name: kinds[name](value) for name, value in found}
    if inverse := re.search("--(no-)?pose-inverse", message):
        values["inverse"] = not inverse[1]
    if offset := re.search(r"--time-offset (-?[\d.]*\d)", message):
        values["time_offset"] = float(offset[1])
    return replace(options, **values)
