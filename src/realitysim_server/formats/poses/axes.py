"""Infers the axis conventions of a pose file, assuming an upright camera on a level path."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from realitysim_server.formats.poses.rows import PoseFile, PoseRow, Transforms
from realitysim_server.geometry.pose import COORDINATES, Status, angles_from_rotation

AXES_IN_WORDS = {
    CameraAxes.OPTICAL: "optical (x right, y down, z forward)",
    CameraAxes.BODY: "body (x forward, y left, z up)",
    CameraAxes.OPENGL: "opengl (x right, y up, z back)",
}
UP_IN_WORDS = {Up.Z: "z up", Up.Y: "y up", Up.MINUS_Y: "y down"}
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


def _is_level(poses: Transforms, up: Up) -> bool:
    """Return whether most cameras are above the ground, and at about one height."""
    low, high = np.percentile(poses.positions @ FIELD_FROM_WORLD[up][2], (10, 90))
    return bool(low > 0 and high - low < _MIN_HEIGHT_RANGE)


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
        apparent = " or ".join(dict.fromkeys(UP_IN_WORDS[other] for other, _ in others))
        flags = " or ".join(
            f"--pose-up={other}" + ("" if known else f" --pose-axes {axes}")
            for other, axes in others
        )
        advice = f"{ALIGN}, or pass" if kind in RECONSTRUCTIONS else "pass"
        return None, (
            f"its world seems to have {apparent}, not {UP_IN_WORDS[up]}; "
            f"{advice} {flags}. If it does have {UP_IN_WORDS[up]}, pass --pose-up={up}"
        )
    if options.axes or len(upright) == 1:
        return options.axes or upright[0], None
    flipped = [a for a in candidates if _is_upright(_up_in_camera(poses, a, up) * [1, -1, -1])]
    unusual = [axes for axes in CameraAxes if _is_upright(_up_in_camera(poses, axes, up))]
    if unusual and not upright and _is_level(poses, up):
        how = f"upside down with {flipped[0]}" if flipped else f"not upright with {candidates[0]}"
        return None, (
            f"its camera is {how} axes, but upright with {unusual[0]} axes; "
            f"pass --pose-axes {unusual[0]}"
        )
    if flipped and not upright:
        return None, (
            f"its camera is upside down with {flipped[0]} axes, so the axes of the camera or the "
            f"world are flipped; if it was mounted that way, pass --pose-axes {flipped[0]}"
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
    rows = [
        replace(row, **{name: pose[name] for name in pose if axes or name in COORDINATES[:3]})
        for row, pose in _in_field(poses, axes or CameraAxes.BODY, options.up or poses.up)
    ]
    notices = list(poses.notices)
    if axes and not (options.axes or poses.axes):
        notices.append(
            f"{path}: the camera's axes are taken as {AXES_IN_WORDS[axes]}, "
            "for that makes it upright; --pose-axes sets them"
        )
    return PoseFile(path, kind, rows, notices, axes, ambiguity, poses.frame_count)


def table_in_field_axes(path: Path, poses: Transforms, options: PoseOptions) -> PoseFile:
    """Convert a pose table's rows as the options say. What a row leaves out stays missing.

    Without `axes`, the angles keep their meaning in a world with another up axis. A table that
    needs no other axes is left as it is, because those options may be meant for the odometry.
    """
    axes, up, notices = options.axes or CameraAxes.BODY, options.up or Up.Z, list(poses.notices)
    if (axes, up) != (CameraAxes.BODY, Up.Z):
        turned = poses
        if not options.axes:
            turned = replace(poses, rotations=FIELD_FROM_WORLD[up].T @ poses.rotations)
        if _needs_axes(turned, axes, up):
            poses = turned
        else:
            axes, up = CameraAxes.BODY, Up.Z
            notices.append(
                f"{path}: a pose table has fixed axes, unless others make its cameras upright and "
                "level; --pose-axes and --pose-up are not used"
            )
    rows = poses.rows
    if options.unit or options.inverse or (axes, up) != (CameraAxes.BODY, Up.Z):
        rows = [
            replace(row, **{name: pose[name] for name in pose if getattr(row, name) is not None})
            for row, pose in _in_field(poses, axes, up)
        ]
    return PoseFile(path, PoseFormat.CSV, rows, notices)


def _needs_axes(poses: Transforms, axes: CameraAxes, up: Up) -> bool:
    if not len(poses.positions) or not _is_upright(_up_in_camera(poses, axes, up)):
        return False
    if up != Up.Z and any(row.z is None for row in poses.rows if row.has_pose):
        return False
    heights, own = (np.ptp(poses.positions @ FIELD_FROM_WORLD[each][2]) for each in (up, Up.Z))
    is_level_already = own <= heights and _is_level(poses, Up.Z)
    return up == Up.Z or (_is_level(poses, up) and not is_level_already)


def _in_field(
    poses: Transforms, axes: CameraAxes, up: Up
) -> Iterator[tuple[PoseRow, dict[str, Any]]]:
    """Yield each row with its coordinates in the field's convention. A lost row has none."""
    rotations = FIELD_FROM_WORLD[up] @ poses.rotations @ AXES_FROM_BODY[axes]
    converted = zip((poses.positions @ FIELD_FROM_WORLD[up].T).tolist(), rotations, strict=True)
    for row in poses.rows:
        if row.status is Status.LOST:
            yield row, {}
        else:
            position, rotation = next(converted)
            values = (*position, *angles_from_rotation(rotation))
            yield row, dict(zip(COORDINATES, values, strict=True))
