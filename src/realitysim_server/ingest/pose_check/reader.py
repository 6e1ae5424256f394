"""Reads a pose file as the tags of a recording, in any number of ways."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.axes import ALIGN
from realitysim_server.formats.poses.matching import match_poses
from realitysim_server.formats.poses.options import (
    RECONSTRUCTIONS,
    AngleUnit,
    PoseFormat,
    PoseOptions,
)
from realitysim_server.formats.poses.plausibility import check_scale, plausibility_warning
from realitysim_server.formats.poses.reading import ParsedPoses, parse_poses
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.recording.opening import Recording

_PREVIEW_ROWS = 24


class UnclearAxesError(InputError):
    """The camera is upright with no axes that the file may have."""


@dataclass(frozen=True)
class PoseReading:
    """The tags, one for each frame, that these options give. `suspicion` is an implausibility."""

    options: PoseOptions
    tags: list[Tag]
    notices: list[str]
    suspicion: str | None


class GivenPoseReader:
    """Reads one file for one recording. Its messages advise no flag that changes the poses."""

    def __init__(self, path: Path, recording: Recording, keep_status: bool) -> None:
        self.path, self.recording, self._keep_status = path, recording, keep_status
        self._parsed: dict[object, tuple[ParsedPoses, ParsedPoses] | str] = {}

    def format(self, options: PoseOptions) -> PoseFormat | None:
        """Return the file's format, or None if it cannot be parsed, even with angles in degrees."""
        for each in (options, replace(options, angles=AngleUnit.DEG)):
            with suppress(InputError):
                return self._parse(each)[0].format
        return None

    def poses(self, options: PoseOptions, *, preview: bool = False) -> PoseFile:
        """Return the recording's rows, or with `preview` a few rows of the whole file."""
        poses = self._parse(options)[preview].converted(options)
        if poses.doubt:
            advice = f"; {ALIGN}" * (poses.format in RECONSTRUCTIONS)
            raise UnclearAxesError(f"{poses.path}: {poses.doubt.partition('; ')[0]}{advice}")
        return poses if preview else poses.of_recording(self.recording.name)

    def read(self, options: PoseOptions) -> PoseReading:
        """Match the poses to the frames. A frame without a row is lost."""
        recording, poses = self.recording, self.poses(options)
        times = [sensors.t for sensors in recording.sensors]
        matched, notice = match_poses(
            poses, recording.names, times, options, recording.path, guess_offset=False
        )
        suspicion = plausibility_warning(poses, recording.field, recording.mount)
        if not suspicion:
            check_scale(poses, recording.mount)
        tags = []
        for index, (name, sensors) in enumerate(
            zip(recording.names, recording.sensors, strict=True)
        ):
            if (row := matched.get(index)) is None:
                tags.append(Tag(name, None, Status.LOST, 0.0, sensors.t))
                continue
            try:
                tags.append(_given_tag(name, row, sensors, recording, self._keep_status))
            except InputError as error:
                why = f"; {suspicion}" if suspicion else ""
                raise InputError(f"{poses.path}, line {row.line}: {error}{why}") from error
        return PoseReading(options, tags, [notice, *poses.notices], suspicion)

    def _parse(self, options: PoseOptions) -> tuple[ParsedPoses, ParsedPoses]:
        """Return the whole file and a few of its rows. Each way of parsing is done only once."""
        key = options.format, options.quaternion, options.angles, options.frame
        if key not in self._parsed:
            try:
                whole = parse_poses(self.path, options, ("x", "y", "yaw"))
                few = replace(whole, transforms=whole.transforms.thinned(_PREVIEW_ROWS))
                self._parsed[key] = whole, few
            except InputError as error:
                self._parsed[key] = str(error)
        if isinstance(parsed := self._parsed[key], str):
            raise InputError(parsed)
        return parsed


def _given_tag(
    name: str, row: PoseRow, sensors: Sensors, recording: Recording, keep_status: bool
) -> Tag:
    t = sensors.t if row.t is None else row.t
    is_blank = row.status is None and row.x is None and row.yaw is None
    try:
        pose = full_pose(row, sensors, recording)
        # An export holds the tagger's lost and predicted poses, which may lie anywhere.
        if not (keep_status and row.status in (Status.LOST, Status.PREDICTED)):
            recording.field.check_pose(pose)
    except InputError:
        if row.status is not Status.LOST and not is_blank:
            raise
        return Tag(name, None, Status.LOST, 0.0, t)
    if row.status in (Status.LOST, Status.PREDICTED):
        return Tag(name, pose, row.status, row.confidence or 0.0, t)
    status = row.status if keep_status and row.status else Status.GIVEN
    return Tag(name, pose, status, _first(row.confidence, None, 1.0), t)


def full_pose(row: PoseRow, sensors: Sensors, recording: Recording) -> Pose:
    if row.x is None or row.y is None or row.yaw is None:
        empty = "x and y are" if row.x is None else "yaw is"
        raise InputError(f"{empty} empty; a pose needs x, y and yaw, unless its status is lost")
    mount = recording.mount
    z = _first(row.z, sensors.z, mount.height)
    pitch = _first(row.pitch, sensors.pitch, mount.pitch)
    return Pose(row.x, row.y, z, row.yaw, pitch, _first(row.roll, sensors.roll, mount.roll))


def _first(written: float | None, sensed: float | None, nominal: float) -> float:
    return next(value for value in (written, sensed, nominal) if value is not None)
