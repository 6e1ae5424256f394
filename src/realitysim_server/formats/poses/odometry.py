"""Reads a pose file as the odometry of a recording."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.matching import match_poses
from realitysim_server.formats.poses.options import NO_OPTIONS, RECONSTRUCTIONS, PoseOptions
from realitysim_server.formats.poses.reading import read_poses
from realitysim_server.geometry.pose import Status

# The speed is in meters per second. Robots of the fastest league drive at about half of it.
_MAX_SPEED = 8.0


def odometry_from(
    path: Path,
    recording_names: Sequence[str],
    times: Sequence[float | None],
    options: PoseOptions = NO_OPTIONS,
    recording: str | None = None,
) -> tuple[list[tuple[float, float, float] | None], list[str]]:
    """Return each frame's x, y and yaw in the file's own coordinates, and notices.

    A frame without a pose gets None. `recording` selects the rows of one recording from a file that
    holds several.
    """
    poses = read_poses(path, options, columns=("x", "y", "yaw"))
    poses = poses.of_recording(recording) if recording else poses
    poses.require_axes()
    matched, notice = match_poses(poses, recording_names, times, options, "the recording")
    known = {
        index: (row.x, row.y, row.yaw)
        for index, row in sorted(matched.items())
        if row.x is not None and row.y is not None and row.yaw is not None
        if row.status is not Status.LOST
    }
    timed = [(t, pose[:2]) for index, pose in known.items() if (t := times[index]) is not None]
    speeds = [math.dist(a, b) / (end - t) for (t, a), (end, b) in pairwise(timed) if end > t]
    if (moving := [speed for speed in speeds if speed]) and median(moving) > _MAX_SPEED:
        raise InputError(
            f"{poses.path}: it moves at {median(moving):.0f} m/s, so its lengths seem to be in "
            "centimeters or millimeters; use meters, or name the columns x_cm and y_cm"
        )
    notices = [notice, *poses.notices]
    if poses.format in RECONSTRUCTIONS:
        notices.append(f"{poses.path}: a reconstruction is odometry only if it is scaled to meters")
    return [known.get(index) for index in range(len(recording_names))], notices
