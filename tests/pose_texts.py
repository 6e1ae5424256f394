"""Seeded poses in each format, written from the formats' own definitions."""

import json

import numpy as np
from scipy.spatial.transform import Rotation

from realitysim_server.geometry.pose import COORDINATES, Pose


def seeded_poses(count=3, seed=0):
    low, high = (-2.5, -1.5, 0.45, -3, 0.1, -0.1), (2.5, 1.5, 0.55, 3, 0.6, 0.1)
    return [
        Pose.from_array(row) for row in np.random.default_rng(seed).uniform(low, high, (count, 6))
    ]


def as_array(rows):
    return np.array([[getattr(row, name) for name in COORDINATES] for row in rows], float)


def axes_of(pose, axes):
    forward, left, up = pose.field_from_camera.T
    columns = {
        "body": (forward, left, up),
        "optical": (-left, -up, forward),
        "opengl": (-left, up, -forward),
    }
    return np.column_stack(columns[axes])


def y_down(vectors):
    x, y, z = vectors
    return np.array([-y, -z, x])


def line(*values, separator=" "):
    return separator.join(map(str, values)) + "\n"


def tum(poses, times=None, axes="optical", world=np.asarray):
    return "".join(
        line(t, *world(pose.position), *Rotation.from_matrix(world(axes_of(pose, axes))).as_quat())
        for t, pose in zip(times or range(len(poses)), poses, strict=True)
    )


def euroc(poses, axes="optical"):
    columns = [f"p_RS_R_{axis} [m]" for axis in "xyz"] + [f"q_RS_{axis} []" for axis in "wxyz"]
    text = line("#timestamp [ns]", *columns, separator=", ")
    for t, pose in enumerate(poses):
        x, y, z, w = Rotation.from_matrix(axes_of(pose, axes)).as_quat()
        text += line(t * 10**9, *pose.position, w, x, y, z, separator=",")
    return text


def kitti(poses):
    matrices = (y_down(np.column_stack([axes_of(p, "optical"), p.position])) for p in poses)
    return "".join(line(*matrix.ravel()) for matrix in matrices)


NAMES = ("frame1.png", "frame2.png", "frame10.png")


def colmap(poses, scale=1):
    text = "# IMAGE_ID, QW, QX, QY, QZ, TX, TY, TZ, CAMERA_ID, NAME\n"
    for number, (name, pose) in enumerate(zip(NAMES, poses, strict=True)):
        camera_from_world = axes_of(pose, "optical").T
        x, y, z, w = Rotation.from_matrix(camera_from_world).as_quat()
        text += line(number + 1, w, x, y, z, *(-camera_from_world @ pose.position * scale), 1, name)
        text += "1.5 2.5 -1 " * 4 * number + "\n"
    return text


def nerfstudio(poses, applied=None, scale=1):
    frames = []
    for name, pose in zip(NAMES, poses, strict=True):
        matrix = np.vstack(
            [np.column_stack([axes_of(pose, "opengl") * scale, pose.position]), [0, 0, 0, 1]]
        )
        matrix = matrix if applied is None else np.array(applied) @ matrix
        frames.append({"file_path": f"./train/{name[:-4]}", "transform_matrix": matrix.tolist()})
    return json.dumps({"frames": frames, "applied_transform": applied}, indent=1)


def table(poses):
    rows = (line(t, *pose.as_array(), separator=",") for t, pose in enumerate(poses))
    return "t,x,y,z,yaw,pitch,roll\n" + "".join(rows)


WRITERS = {
    "csv": table,
    "tum": tum,
    "euroc": euroc,
    "kitti": kitti,
    "colmap": colmap,
    "nerfstudio": nerfstudio,
}
