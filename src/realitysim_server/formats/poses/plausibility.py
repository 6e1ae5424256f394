"""Detects poses that are clearly in another unit, frame or scale than the field's."""

import itertools
import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.axes import ALIGN
from realitysim_server.formats.poses.options import RECONSTRUCTIONS
from realitysim_server.formats.poses.rows import PoseFile
from realitysim_server.geometry.field import MAX_DISTANCE_OFF_CARPET, Field
from realitysim_server.geometry.pose import COORDINATES, Mount, wrap_angle

_ORIGIN = "poses must count from the center mark, with x toward a goal and z up from the carpet"


def _coordinates(poses: PoseFile) -> Array:
    """Return the coordinates (n, 6) of the rows that have a pose, with NaN for missing ones."""
    rows = [[getattr(row, name) for name in COORDINATES] for row in poses.rows if row.has_pose]
    return np.array(rows, dtype=float).reshape(-1, 6)


def _known(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def plausibility_warning(poses: PoseFile, field: Field, mount: Mount) -> str | None:
    """Return a warning if the poses as a whole seem wrong, or else None.

    Each single pose may still be possible.
    """
    values = _coordinates(poses)
    if not len(values) or poses.format in RECONSTRUCTIONS or np.nanmax(np.abs(values)) > 1e9:
        return None
    ground, heights, rolls = values[:, :2], _known(values[:, 2]), _known(values[:, 5])
    if unit := _other_unit(ground, heights, field, mount):
        return f"its lengths seem to be in {unit}, not in meters"
    if len(values) > 1 and not np.any(np.abs(values[0, :4]) > 1e-6) and np.ptp(ground) > 0:
        return f"it starts at zero, so its origin seems to be the first frame; {_ORIGIN}"
    if (
        len(heights)
        and np.ptp(heights) > 1
        and np.all(np.abs(np.abs(ground[:, 1]) / mount.height - 1) < 0.5)
    ):
        return f"y stays at the camera's height while z varies, so y seems to point up; {_ORIGIN}"
    if np.any(np.abs(ground) > field.half_carpet, axis=1).mean() > 0.1:
        for signs in itertools.product((1, -1), repeat=2):
            center = np.multiply(signs, (field.length / 2, field.width / 2))
            if np.all(np.abs(ground - center) <= field.half_carpet):
                return f"many poses lie off the carpet, as if the origin were a corner; {_ORIGIN}"
    if len(heights) and np.abs(heights).max() < mount.height / 10:
        return (
            "z stays near 0, so these seem to be the robot's poses on the ground, not the camera's"
        )
    if len(rolls) and np.median(np.abs(wrap_angle(rolls - mount.roll))) > 0.75 * math.pi:
        return "its camera is upside down, but the mount's roll is not; are its axes flipped?"
    return None


def _other_unit(ground: Array, heights: Array, field: Field, mount: Mount) -> str | None:
    units = {"cm": 100, "mm": 1000}
    if len(heights):
        for unit, factor in units.items():
            if 1 / 3 < np.median(heights) / factor / mount.height < 3:
                return unit
    if np.median(np.abs(ground / (field.half_carpet + MAX_DISTANCE_OFF_CARPET)).max(axis=1)) < 3:
        return None
    fits = (
        unit
        for unit, factor in units.items()
        if np.all(np.abs(ground) / factor <= field.half_carpet)
    )
    return next(fits, None)


def check_scale(poses: PoseFile, mount: Mount) -> None:
    """Refuse a reconstruction whose cameras are not at about the mount's height."""
    if poses.format not in RECONSTRUCTIONS:
        return
    low, median, high = np.percentile(_coordinates(poses)[:, 2], (10, 50, 90))
    if low <= 0 or not 1 / 1.5 < median / mount.height < 1.5:
        raise InputError(
            f"{poses.path}: its cameras are {low:.3g} to {high:.3g} above the ground, but the "
            f"mount's height is {mount.height:g} m. A reconstruction has an arbitrary scale and "
            f"origin: {ALIGN}, or correct --height"
        )


def misalignment(estimated: Array, true: Array) -> str | None:
    """Describe the similarity transform that explains nearly all of the error, if one does.

    `estimated` and `true` are positions (n, 2) in meters.
    """
    source, target = (points @ np.array([1, 1j]) for points in (estimated, true))
    if len(source) < 5 or min(source.std(), target.std()) < 1e-3 or target.std() < 0.1:
        return None
    factor = np.vdot(source - source.mean(), target - target.mean()) / len(source) / source.var()
    shift = target.mean() - factor * source.mean()
    before, after = (np.abs(each - target).mean() for each in (source, factor * source + shift))
    if before < 0.3 or after > min(before, target.std()) / 5:
        return None
    degrees = math.degrees(np.angle(factor))
    if abs(abs(factor) - 1) < 0.1 and abs(degrees) > 170 and abs(shift) < 0.3:
        return None  # This is the other side of the field, which --symmetric allows.
    return (
        f"the two are in different frames or units: scaled by {abs(factor):.3g}, turned by "
        f"{degrees:.0f}° and moved by ({shift.real:.2f}, {shift.imag:.2f}) m, "
        f"the estimates would be {100 * after:.1f} cm off"
    )
