"""Looks up poses by time, and interpolates between rows that are close in time."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.rotations import slerp
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.geometry.pose import (
    COORDINATES,
    Status,
    angles_from_rotation,
    rotation_from_angles,
    wrap_angle,
)

# Times are often rounded to milliseconds.
_SAME_TIME = 0.001
_SAME_PLACE = 0.05


class PoseTimeline:
    """The rows of a pose file sorted by time, with `offset` seconds added to each time."""

    def __init__(self, poses: PoseFile, offset: float, max_gap: float) -> None:
        by_time: dict[float, PoseRow] = {}
        for row in poses.rows:
            if row.t is None:
                continue
            # Motion capture sometimes repeats a time, which is accepted if the positions agree.
            first = by_time.setdefault(row.t + offset, row)
            if math.dist(*((each.x or 0, each.y or 0) for each in (first, row))) > _SAME_PLACE:
                raise InputError(
                    f"{poses.path}, line {row.line}: the time {row.t} already has another pose, "
                    f"on line {first.line}"
                )
        self.times = sorted(by_time)
        self._rows = [by_time[t] for t in self.times]
        self._max_gap = max_gap

    def exactly_at(self, t: float) -> PoseRow | None:
        """Return the row within a millisecond of the time `t`, or None."""
        after = bisect_left(self.times, t)
        neighbors = range(max(after - 1, 0), min(after + 1, len(self.times)))
        nearest = min(neighbors, key=lambda index: abs(self.times[index] - t))
        return (
            replace(self._rows[nearest], t=t)
            if abs(self.times[nearest] - t) <= _SAME_TIME
            else None
        )

    def between(self, t: float) -> PoseRow | None:
        """Return the pose interpolated at the time `t`.

        Return None outside the rows' times, in a gap over `max_gap`, and next to a row without a
        pose.
        """
        if not 0 < (after := bisect_left(self.times, t)) < len(self.times):
            return None
        first, second = self._rows[after - 1 : after + 1]
        start, end = self.times[after - 1 : after + 1]
        if end - start > self._max_gap + _SAME_TIME or not (first.has_pose and second.has_pose):
            return None
        return replace(_interpolate(first, second, (t - start) / (end - start)), t=t)


def _interpolate(first: PoseRow, second: PoseRow, fraction: float) -> PoseRow:
    values: dict[str, Any] = {}
    for name in (*COORDINATES, "confidence"):
        one, other = getattr(first, name), getattr(second, name)
        if one is None or other is None:
            values[name] = None
        elif name in COORDINATES[3:]:
            values[name] = wrap_angle(one + fraction * wrap_angle(other - one))
        else:
            values[name] = one + fraction * (other - one)
    if all(values[name] is not None for name in COORDINATES[3:]):
        # Interpolate the rotation itself, because near straight down, yaw and roll jump although
        # the camera hardly turns.
        start, end = (
            rotation_from_angles(*(getattr(row, name) for name in COORDINATES[3:]))
            for row in (first, second)
        )
        angles = angles_from_rotation(slerp(start, end, fraction))
        values |= dict(zip(COORDINATES[3:], angles, strict=True))
    status = second.status if second.status is Status.PREDICTED else first.status
    return replace(first, **values, status=status)
