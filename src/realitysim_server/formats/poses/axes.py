"""Infers the axis conventions of a pose file, assuming an upright camera on a level path."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.formats.poses.options import (
    RECONSTRUCTIONS,
    CameraAxes,
    PoseFormat,
    PoseOptions,
    Up,
)
from realitysim_server.formats.poses.rotations import AXES_FROM_BODY, FIELD_FROM_WORLD
from realitysim_server.formats.poses.rows import PoseFile, Transforms
from realitysim_server.geometry.pose import Status, angles_from_rotation

AXES_IN_WORDS = {
    CameraAxes.OPTICAL: "optical (x right, y down, z forward)",
    CameraAxes.BODY: "body (x forward, y left, z up)",
    CameraAxes.OPENGL: "opengl (x right, y up, z back)",
}
_UP_IN_WORDS = {Up.Z: "z up", Up.Y: "y up", Up.MINUS_Y: "y down"}
ALIGN = "align it with the field first, as by COLMAP's model_aligner"
# An upright camera leans sideways by less than 30°, and looks between 50° up and 10° past straight
# down. The constants are the sines of these angles.
_MAX_LEAN, _MAX_LOOK_UP, _MAX_PAST_DOWN = (math.sin(math.radians(angle)) for angle in (30, 50, 10))
# Not all poses have to be upright, because a robot may lie on the ground for a while.
_MIN_UPRIGHT_FRACTION = 0.7
_MIN_HEIGHT_RANGE, _MIN_TILT_SIGMA = 0.5, 0.25


def _up_in_camera(poses: Transforms, axes: CameraAxes, up: Up) -> Array:
    """Return the world's up direction (n, 3) in each camera's body frame."""
    return np.asarray(FIELD_FROM_WORLD[up][2] @ poses.rotations @ AXES_FROM_BODY[axes])


def _is_upright(up_in_camera: Array) -> bool:
    forward, left, top = up_in_camera.T
    fits = (np.abs(left) < _MAX_LEAN) & (forward < _MAX_LOOK_UP) & (top > -_MAX_PAST_DOWN)
    return bool(fits.mean() >= _MIN_UPRIGHT_FRACTION)


def _is_better_vertical(poses: Transforms, other: Up, up: Up) -> bool:
    """Return whether `other` is clearly a better vertical axis than `up`.

    It is better if the height varies much less along it. If the path is too short for that test, it
    is better if the camera's tilt against it varies much less.
    """
    verticals = [FIELD_FROM_WORLD[each][2] for each in (up, other)]
    height_range, other_range = (np.ptp(poses.positions @ vertical) for vertical in verticals)
    if max(height_range, other_range) > _MIN_HEIGHT_RANGE:
        return bool(other_range < height_range / 4)
    tilt, other_tilt = (np.std(vertical @ poses.rotations, axis=0).max() for vertical in verticals)
    return bool(tilt > _MIN_TILT_SIGMA and other_tilt < tilt / 4)


def _choose_axes(
    poses: Transforms, kind: PoseFormat, options: PoseOptions
) -> tuple[CameraAxes | None, str | None]:
    """Return the camera's axes, and a reason if they are unclear."""
    up, known = options.up or poses.up, options.axes or poses.axes
    if poses.is_stated or (options.axes and options.up):
        return known, None
    if not len(poses.positions):
        return known, "all of its rows are lost"
    candidates = [known] if known else [CameraAxes.OPTICAL, CameraAxes.BODY]
    upright = [axes for axes in candidates if _is_upright(_up_in_camera(poses, axes, up))]
    is_misfit = bool(known and not upright and not options.axes)
    others = [
        (other, axes)
        for other in (() if options.up else (Up.Z, Up.MINUS_Y, Up.Y))
        for axes in ([known] if known else CameraAxes)
        if other != up and _is_upright(_up_in_camera(poses, axes, other))
        if is_misfit or _is_better_vertical(poses, other, up)
    ]
    if others:
        apparent = " or ".join(dict.fromkeys(_UP_IN_WORDS[other] for other, _ in others))
        flags = " or ".join(
            f"--pose-up={other}" + ("" if known else f" --pose-axes {axes}")
            for other, axes in others
        )
        advice = f"{ALIGN}, or pass" if kind in RECONSTRUCTIONS else "pass"
        return None, (
            f"its world seems to have {apparent}, not {_UP_IN_WORDS[up]}; "
            f"{advice} {flags}. If it does have {_UP_IN_WORDS[up]}, pass --pose-up={up}"
        )
    if options.axes or len(upright) == 1:
        return options.axes or upright[0], None
    for axes in candidates:
        if not upright and _is_upright(_up_in_camera(poses, axes, up) * [1, -1, -1]):
            return None, (
                f"its camera is upside down with {axes} axes, so the axes of the camera or the "
                f"world are flipped; if it was mounted that way, pass --pose-axes {axes}"
            )
    if known:
        advice = ALIGN if kind in RECONSTRUCTIONS else "check the matrices"
        return None, (
            f"its cameras are not upright, so its world is not the field's; {advice}. "
            f"If they were tilted that much, pass --pose-axes {known}"
        )
    return None, (
        f"its camera is upright with {'both' if upright else 'neither'} of the usual axes, as when "
        "the poses are an IMU's or a marker's; give the camera's own poses, and say which axes "
        f"they have with --pose-axes: {', '.join(AXES_IN_WORDS.values())}"
    )


def in_field_axes(
    path: Path, kind: PoseFormat, poses: Transforms, options: PoseOptions
) -> PoseFile:
    """Convert a file's poses to the field's convention: z up, and the camera's body axes."""
    axes, ambiguity = _choose_axes(poses, kind, options)
    field_from_world = FIELD_FROM_WORLD[options.up or poses.up]
    rotations = field_from_world @ poses.rotations @ AXES_FROM_BODY[axes or CameraAxes.BODY]
    field_poses = zip((poses.positions @ field_from_world.T).tolist(), rotations, strict=True)
    rows = []
    for row in poses.rows:
        if row.status is Status.LOST:
            rows.append(row)
            continue
        (x, y, z), rotation = next(field_poses)
        yaw, pitch, roll = angles_from_rotation(rotation) if axes else (None, None, None)
        rows.append(replace(row, x=x, y=y, z=z, yaw=yaw, pitch=pitch, roll=roll))
    notices = list(poses.notices)
    if axes and not (options.axes or poses.axes):
        notices.append(
            f"{path}: the camera's axes are taken as {AXES_IN_WORDS[axes]}, "
            "for that makes it upright; --pose-axes sets them"
        )
    return PoseFile(path, kind, rows, notices, axes, ambiguity, poses.frame_count)
