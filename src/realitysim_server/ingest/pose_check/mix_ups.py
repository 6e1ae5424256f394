"""Searches the usual mix-ups for the one that makes given poses fit their frames.

Every combination of conventions is first applied to a few rows. The few that put an upright camera
on the field are then read in full, as their flags would read them, and checked against the lines.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.matching import Times, frame_times, offset_of_starts
from realitysim_server.formats.poses.options import (
    AngleUnit,
    CameraAxes,
    LengthUnit,
    PoseFormat,
    PoseOptions,
    QuaternionOrder,
    Up,
)
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.geometry.field import MAX_DISTANCE_OFF_CARPET
from realitysim_server.geometry.pose import Pose, Status, wrap_angle
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.pose_check.line_check import LineAgreement, LineCheck
from realitysim_server.ingest.pose_check.reader import GivenPoseReader, PoseReading, full_pose
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.localization.offline.time_offset import best_time_offsets, interpolate_poses

_CONVENTIONS: dict[str, tuple[Any, ...]] = {
    "angles": tuple(AngleUnit),
    "quaternion": tuple(QuaternionOrder),
    "inverse": (False, True),
    "unit": tuple(LengthUnit),
    "up": tuple(Up),
    "axes": tuple(CameraAxes),
}
# Two readings whose deviations differ by less than this many sigmas fit equally well.
_TIE = 0.05


@dataclass(frozen=True)
class CheckedReading:
    """One way to read the file, and how well its poses fit the lines."""

    reading: PoseReading
    agreement: LineAgreement


def changes(given: PoseOptions, other: PoseOptions) -> dict[str, Any]:
    """Return the values of `other` that differ from the given ones."""
    values = {each.name: getattr(other, each.name) for each in fields(other)}
    return {name: value for name, value in values.items() if value != getattr(given, name)}


class MixUpSearch:
    """Tries other options than the `given` ones on a pose file."""

    def __init__(self, reader: GivenPoseReader, check: LineCheck, given: PoseOptions) -> None:
        self._reader, self._check, self._given = reader, check, given
        self._recording, self._parameters = reader.recording, check.parameters

    @property
    def has_poses(self) -> bool:
        """Whether the file can be parsed at all."""
        return self._reader.format(self._given) is not None

    def by_lines(self, given: LineAgreement | None) -> CheckedReading | None:
        """Return the reading that fits clearly better than the given one, or than a refusal."""
        is_rough = bool(given and given.fits_well)
        found = (self._checked(options, is_rough) for options in self._readable)
        better = [each for each in found if each and self._is_better(each, given)]
        if not any(each.agreement.is_beyond_doubt for each in better):
            conventions = self._readable
            if is_rough:
                conventions = [self._given, *(each.reading.options for each in better)]
            shifted: list[CheckedReading] = []
            for peak in self._with_time_offsets(conventions):
                shifted += filter(None, (self._checked(options, is_rough) for options in peak))
                if any(each.agreement.is_beyond_doubt for each in shifted):
                    break
            # An offset is one more free number, so it must also beat the readings without one.
            rivals = [given, *(each.agreement for each in better)]
            if shifted and not is_rough:
                rivals.append(self._without_offset())
            better = [
                each for each in shifted if all(self._is_better(each, rival) for rival in rivals)
            ] or better
        if not better:
            return None
        deviations = [each.agreement.deviation(each.agreement.corrections) for each in better]
        tied = [
            b for b, own in zip(better, deviations, strict=True) if own < min(deviations) + _TIE
        ]
        return min(tied, key=self._unlikeliness)

    def by_mount(self) -> PoseReading | None:
        """Return another reading that agrees with the mount, for frames that show no lines."""
        # If the conventions seem right, only the clock can be the cause.
        for group in [[self._given]] if self._suits_mount(self._given) else self._plausible:
            for options in group if self._suits_mount(group[0]) else ():
                with suppress(InputError):
                    offset = offset_of_starts(
                        self._reader.poses(options), self._times, options.max_gap
                    )
                    for each in (options, replace(options, time_offset=offset or 0.0)):
                        if each != self._given and (reading := self._read(each)):
                            return None if reading.suspicion else reading
        return None

    def with_stated_axes(self) -> PoseReading | None:
        """Return the reading that only names the camera's axes: those nearest to the mount."""
        options = (replace(self._given, axes=axes) for axes in CameraAxes)
        readings = [reading for each in options if (reading := self._read(each))]
        return min(readings, key=lambda each: self._tilt_error(each.options), default=None)

    @cached_property
    def _times(self) -> Times:
        return frame_times(self._recording.names, [each.t for each in self._recording.sensors])

    @cached_property
    def _plausible(self) -> list[list[PoseOptions]]:
        """The plausible options, grouped by the poses that they give, with the simplest first."""
        groups: dict[bytes, list[PoseOptions]] = {}
        for options in sorted(self._combinations(), key=lambda o: len(changes(self._given, o))):
            if self._is_plausible(poses := self._preview(options)):
                key = np.column_stack([poses[:, :3], np.cos(poses[:, 3:]), np.sin(poses[:, 3:])])
                groups.setdefault((key.round(5) + 0.0).tobytes(), []).append(options)
        return list(groups.values())

    def _combinations(self) -> Iterator[PoseOptions]:
        given, kind = self._given, self._reader.format(self._given)
        if kind is None:
            return
        values = {
            name: dict.fromkeys((getattr(given, name), *others * kind.has_option(name)))
            for name, others in _CONVENTIONS.items()
        }
        for chosen in itertools.product(*values.values()):
            options = replace(given, **dict(zip(values, chosen, strict=True)))
            # The camera's axes are a guess in these formats, so advice on the world names both.
            if (
                options.up == given.up
                or options.axes
                or kind not in (PoseFormat.TUM, PoseFormat.ROS)
            ):
                yield options

    def _preview(self, options: PoseOptions) -> Array:
        """Return the poses (n, 6) of a few rows, or none if these options are refused."""
        try:
            return self._as_array(self._reader.poses(options, preview=True).rows)
        except InputError:
            return np.empty((0, 6))

    def _as_array(self, rows: list[PoseRow]) -> Array:
        poses = (full_pose(row, Sensors(), self._recording) for row in rows if _is_complete(row))
        return np.reshape([pose.as_array() for pose in poses], (-1, 6))

    def _is_plausible(self, poses: Array) -> bool:
        if not len(poses):
            return False
        factor, height = self._parameters.max_height_factor, self._recording.mount.height
        reach = self._recording.field.half_carpet + MAX_DISTANCE_OFF_CARPET
        return bool(
            height / factor < np.median(poses[:, 2]) < height * factor
            and np.all(np.median(np.abs(poses[:, :2]), axis=0) < reach)
            and self._tilt_from_mount(poses) < self._parameters.max_tilt
        )

    def _suits_mount(self, options: PoseOptions) -> bool:
        poses, limit = self._preview(options), self._parameters.max_unchecked_tilt
        return self._is_plausible(poses) and self._tilt_from_mount(poses) < limit

    def _tilt_error(self, options: PoseOptions) -> float:
        return self._tilt_from_mount(poses) if len(poses := self._preview(options)) else math.inf

    def _tilt_from_mount(self, poses: Array) -> float:
        mount = self._recording.mount
        errors = np.abs(wrap_angle(poses[:, 4:] - [mount.pitch, mount.roll]))
        return float(np.median(errors, axis=0).max())

    def _read(self, options: PoseOptions) -> PoseReading | None:
        try:
            return self._reader.read(options)
        except InputError:
            return None

    @cached_property
    def _readable(self) -> list[PoseOptions]:
        """The first options of each plausible group with which all rows have clear axes."""
        readable = []
        for group in self._plausible:
            for options in group:
                with suppress(InputError):
                    self._reader.poses(options)
                    readable.append(options)
                    break
        return readable

    def _checked(self, options: PoseOptions, must_be_exact: bool) -> CheckedReading | None:
        if options == self._given or not (reading := self._read(options)):
            return None
        agreement = self._check.agreement(
            reading.tags, screen=True, search_around=not must_be_exact
        )
        return CheckedReading(reading, agreement)

    def _with_time_offsets(self, conventions: list[PoseOptions]) -> Iterator[list[PoseOptions]]:
        """Yield the best few pairs of a convention and a time offset, each snapped and as found."""
        known = {index: t for index, t in enumerate(self._times) if t is not None}
        frames = [(known[index], each) for index, each in self._check.sample(known).items()]
        peaks = []
        for options in conventions if frames else ():
            times, poses = self._trajectory(self._reader.poses(options))
            found = best_time_offsets(self._check.model, frames, times, poses, self._parameters)
            peaks += [(score, offset, options, times) for score, offset in found]
        peaks.sort(key=lambda peak: -peak[0])
        for _, offset, options, times in peaks[: self._parameters.time_peaks]:
            snapped = _snapped(offset, times, np.array([*known.values()]))
            offsets = dict.fromkeys((snapped, round(offset, 3)))
            yield [replace(options, time_offset=each) for each in offsets]

    def _without_offset(self) -> LineAgreement | None:
        """Check the given trajectory at the frames' times, in spite of gaps and of bad rows.

        If it fits, an offset would only hide the true cause of a refusal.
        """
        if self._given not in self._readable:
            return None
        times, poses = self._trajectory(self._reader.poses(self._given))
        at = np.array(self._times, dtype=float) - self._given.time_offset
        at[(at < times[0]) | (at > times[-1])] = np.nan
        between = zip(self._recording.names, interpolate_poses(times, poses, at), strict=True)
        tags = [
            Tag(name, Pose.from_array(pose) if pose[2] > 0 else None, Status.GIVEN, 1.0)
            for name, pose in between
        ]
        return self._check.agreement(tags, screen=True)

    def _trajectory(self, poses: PoseFile) -> tuple[Array, Array]:
        """Return the sorted times (n,) and the poses (n, 6) of the rows that have both."""
        rows = {row.t: row for row in poses.rows if row.t is not None and _is_complete(row)}
        times = sorted(rows)
        return np.array(times), self._as_array([rows[t] for t in times])

    def _is_better(self, other: CheckedReading, given: LineAgreement | None) -> bool:
        own, parameters = other.agreement, self._parameters
        if not own.is_convincing:
            return False
        if given is None:
            return True
        if not given.fits_well and given.share <= parameters.max_confirmed_ratio * own.share:
            return True
        # Rough poses fit too, so only a reading that is far more exact may replace them. Small
        # angles in degrees are left out, because taking noise for degrees would just remove it.
        shared = own.corrections.keys() & given.corrections.keys()
        shared &= own.confirmed.keys() | given.confirmed.keys()
        before, after = given.deviation(shared), own.deviation(shared)
        return (
            before > parameters.exact_deviation
            and after < parameters.max_deviation_ratio * before
            # On a straight path, a shifted origin looks like a time offset, and is simpler.
            and after < given.deviation(shared, given.median_shift) + _TIE
            and other.reading.options.angles == self._given.angles
        )

    def _unlikeliness(self, checked: CheckedReading) -> tuple[bool, int, int]:
        """Order readings that fit equally: by the start's side, their flags and their frames."""
        tags, changed = checked.reading.tags, changes(self._given, checked.reading.options)
        lost = sum(tag.pose is None for tag in tags)
        return is_opposite_to_start(self._recording, tags), len(changed), lost


def is_opposite_to_start(recording: Recording, tags: list[Tag]) -> bool:
    """Return whether the first pose is far nearer to the start when it is turned by 180°."""
    if not (recording.start and (pose := tags[0].pose)):
        return False
    x, y, yaw = recording.start
    own, turned = (
        math.hypot(each.x - x, each.y - y, wrap_angle(each.yaw - yaw))
        for each in (pose, pose.mirrored())
    )
    return turned < own / 3


def _is_complete(row: PoseRow) -> bool:
    return row.has_pose and row.yaw is not None


def _snapped(offset: float, times: Array, frames: Array) -> float:
    """Return the nearest offset that puts rows at the frames' times, as if made for them."""
    rows = np.interp(frames - offset, times, np.arange(len(times))).round().astype(int)
    return round(float(np.quantile(frames - times[rows], 0.5, method="nearest")), 3) + 0.0
