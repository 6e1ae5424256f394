"""Computes the errors of estimated poses against true ones."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.evaluation.poses.pairs import pair_poses
from realitysim_server.formats.poses.options import NO_OPTIONS, PoseFormat, PoseOptions
from realitysim_server.formats.poses.plausibility import misalignment
from realitysim_server.formats.poses.reading import read_poses
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.geometry.field import MAX_SIZE
from realitysim_server.geometry.pose import Status, wrap_angle

# The unit and the factor with which the summary shows each kind of error.
_CENTIMETERS, _DEGREES = ("cm", 100.0), ("deg", math.degrees(1))
_UNITS = {
    "position": _CENTIMETERS,
    "z": _CENTIMETERS,
    "yaw": _DEGREES,
    "pitch": _DEGREES,
    "roll": _DEGREES,
}
# Near the center mark, only the heading distinguishes a pose from its mirror image.
_METERS_PER_RADIAN = 1.0
_OPPOSITE_YAW = 2.8


@dataclass(frozen=True, slots=True)
class FrameError:
    """One frame's absolute errors in meters and radians.

    An error is None if either table lacks the value. `file` is the frame's time if neither table
    names the frame.
    """

    file: str
    status: Status | None
    position: float | None = None
    z: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    roll: float | None = None
    mirrored: bool = False


@dataclass(frozen=True, slots=True)
class Statistics:
    """A summary of some errors, in their unit."""

    count: int
    mean: float
    median: float
    rmse: float
    max: float

    @classmethod
    def of(cls, errors: Sequence[float]) -> "Statistics":
        rmse = math.hypot(*errors) / math.sqrt(len(errors))
        return cls(len(errors), float(np.mean(errors)), float(np.median(errors)), rmse, max(errors))


@dataclass(frozen=True)
class PoseReport:
    """The result of a comparison.

    `total` counts the true poses. `frames` has the errors of those that match a row of the
    estimates.
    """

    total: int
    frames: list[FrameError]
    notices: tuple[str, ...] = ()

    @property
    def matched(self) -> int:
        return len(self.frames)

    @property
    def without_pose(self) -> int:
        """The number of matched rows with empty pose cells. They enter no statistic."""
        return sum(frame.position is None for frame in self.frames)

    @property
    def errors(self) -> dict[str, Statistics]:
        """The statistics of planar position, z, yaw, pitch and roll, if both tables have them."""
        columns = {
            name: [error for frame in self.frames if (error := getattr(frame, name)) is not None]
            for name in _UNITS
        }
        return {name: Statistics.of(errors) for name, errors in columns.items() if errors}

    @property
    def position(self) -> Statistics | None:
        return self.errors.get("position")

    @property
    def by_status(self) -> dict[Status, "PoseReport"]:
        groups = {
            status: [frame for frame in self.frames if frame.status is status] for status in Status
        }
        return {status: PoseReport(len(group), group) for status, group in groups.items() if group}

    def as_dict(self) -> dict[str, Any]:
        """Return the report for JSON, in meters and radians."""
        return {
            "total": self.total,
            **self._figures(),
            "by_status": {status.value: part._figures() for status, part in self.by_status.items()},
            "frames": [asdict(frame) for frame in self.frames],
            "notices": list(self.notices),
        }

    def _figures(self) -> dict[str, Any]:
        errors = self.errors
        return {
            "matched": self.matched,
            "without_pose": self.without_pose,
            **{name: asdict(errors[name]) if name in errors else None for name in _UNITS},
        }

    def summary(self) -> str:
        """Return a text table of the errors, in centimeters and degrees."""
        headline = f"Matched {self.matched} of {self.total} frames"
        if self.without_pose:
            headline += f"; {self.without_pose} without a pose, which the errors leave out"
        if mirrored := sum(frame.mirrored for frame in self.frames):
            headline += f"; {mirrored} turned by 180°"
        lines = [headline + "."]
        if self.position:
            lines += ["", _line("error", "frames", "mean", "median", "rmse", "max")]
        for name, statistics in self.errors.items():
            unit, scale = _UNITS[name]
            lines.append(_statistics_line(f"{name} ({unit})", statistics, scale))
            for status, part in self.by_status.items() if name == "position" else ():
                if part.position:
                    lines.append(_statistics_line(f"  {status}", part.position, scale))
        return "\n".join(lines)


def _line(label: str, *cells: str) -> str:
    return f"{label:<14}" + "".join(f" {cell:>7}" for cell in cells)


def _statistics_line(label: str, statistics: Statistics, scale: float) -> str:
    count, *errors = asdict(statistics).values()
    return _line(label, str(count), *(f"{error * scale:.1f}" for error in errors))


def compare_poses(
    estimates: Path,
    truth: Path,
    *,
    frames: tuple[int, int] | None = None,
    symmetric: bool = False,
    options: PoseOptions = NO_OPTIONS,
    truth_options: PoseOptions = NO_OPTIONS,
) -> PoseReport:
    """Compare two pose files of any format, whose rows are matched by name or by time.

    `frames` is the first and last of the truth's rows to use, counted from 1. With `symmetric`,
    each estimate may be turned 180° about the center mark. Of `truth_options`, those for
    matching do not count.
    """
    estimated, notices = _read(estimates, options, "--pose-")
    true, truth_notices = _read(truth, truth_options, "--truth-")
    chosen = true.rows
    if frames:
        first, last = frames
        if not 1 <= first <= last <= len(chosen):
            raise InputError(
                f"the frames {first}-{last} are not a range within the "
                f"{len(chosen)} rows of {truth}, which count from 1"
            )
        chosen = chosen[first - 1 : last]
    if not any(row.has_pose for row in chosen):
        raise InputError(f"{truth} has no poses{' in these frames' if frames else ''}")
    total, pairs, pairing_notices = pair_poses(estimated, replace(true, rows=chosen), options)
    notices += truth_notices + pairing_notices
    placed = [(own.x, own.y, target.x, target.y) for own, target in pairs if own.has_pose]
    positions = np.reshape(np.array(placed, dtype=float), (-1, 4))
    if text := misalignment(positions[:, :2], positions[:, 2:]):
        notices.append(text)
    report = PoseReport(total, [_frame_error(*pair, symmetric) for pair in pairs])
    if (yaw := report.errors.get("yaw")) and yaw.median > _OPPOSITE_YAW and not symmetric:
        notices.append(_opposite_headings(positions[:, :2], positions[:, 2:]))
    return replace(report, notices=tuple(notices))


def _opposite_headings(estimated: Array, true: Array) -> str:
    """Explain headings that are opposite to the true ones, from the positions (n, 2)."""
    own, turned = (np.median(np.linalg.norm(sign * estimated - true, axis=1)) for sign in (1, -1))
    if turned <= own:
        return "the poses lie on the other side of the field; --symmetric allows that"
    return "the cameras look backward from the same side, so the files' camera axes seem to differ"


def _read(path: Path, options: PoseOptions, flags: str) -> tuple[PoseFile, list[str]]:
    """Return the poses and notices. Advice in messages names flags with the prefix `flags`."""
    try:
        poses = read_poses(path, options)
    except InputError as error:
        raise InputError(str(error).replace(" --pose-", f" {flags}")) from error
    notices = list(poses.notices)
    if poses.format is PoseFormat.CSV:
        _check_magnitudes(path, poses.rows)
        notices = []  # Extra columns are common in ground truth, and need no notice.
    if poses.doubt:
        notices.append(f"{poses.path}: its angles are not compared, for {poses.doubt}")
    return poses, [notice.replace(" --pose-", f" {flags}") for notice in notices]


def _check_magnitudes(path: Path, rows: list[PoseRow]) -> None:
    """Refuse positions that are off any field, such as millimeters that were read as meters."""
    for row in rows:
        for name in "xyz":
            value = getattr(row, name)
            if value is not None and abs(value) > MAX_SIZE:
                raise InputError(
                    f"{path}, line {row.line}: {name} = {value:g} m is off any field; "
                    f"use meters, or name the column {name}_cm or {name}_mm"
                )


def _frame_error(estimate: PoseRow, truth: PoseRow, symmetric: bool) -> FrameError:
    file = truth.file or estimate.file or repr(truth.t)
    if estimate.x is None or estimate.y is None or truth.x is None or truth.y is None:
        return FrameError(file, estimate.status)

    def difference(name: str, turn: float = 0.0) -> float | None:
        estimated, true = getattr(estimate, name), getattr(truth, name)
        if estimated is None or true is None:
            return None
        return abs(estimated - true if name == "z" else wrap_angle(estimated + turn - true))

    position, yaw = math.hypot(estimate.x - truth.x, estimate.y - truth.y), difference("yaw")
    turned, turned_yaw = (
        math.hypot(estimate.x + truth.x, estimate.y + truth.y),
        difference("yaw", math.pi),
    )
    heading_gain = _METERS_PER_RADIAN * ((yaw or 0.0) - (turned_yaw or 0.0))
    mirrored = symmetric and turned < position + heading_gain
    if mirrored:
        position, yaw = turned, turned_yaw
    return FrameError(
        file,
        estimate.status,
        position,
        difference("z"),
        yaw,
        difference("pitch"),
        difference("roll"),
        mirrored,
    )
