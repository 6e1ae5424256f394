"""Holds the content of a pose file, independent of its format."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import CameraAxes, LengthUnit, PoseFormat, Up
from realitysim_server.geometry.pose import Status
from realitysim_server.parsing.frame_names import loose_name
from realitysim_server.parsing.quantities import LENGTH, quoted


@dataclass(frozen=True, slots=True)
class PoseRow:
    """One row of a pose file, in meters, radians and seconds.

    A missing value is None, except that a missing `file` is empty.
    """

    line: int
    file: str
    t: float | None = None
    x: float | None = None
    y: float | None = None
    z: float | None = None
    yaw: float | None = None
    pitch: float | None = None
    roll: float | None = None
    confidence: float | None = None
    status: Status | None = None
    recording: str | None = None

    @property
    def has_pose(self) -> bool:
        return self.x is not None and self.status is not Status.LOST


@dataclass(frozen=True)
class Transforms:
    """The poses of a file, still in the file's own axes.

    `rows` have no coordinates yet. `rotations` (n, 3, 3), which are `world_from_camera`, and
    `positions` (n, 3) belong to the rows that are not lost. `axes` is None if the format does not
    define them. `is_stated` is true if the file itself names them. The positions have been
    divided by the `units` of x, y and z that a header states.
    """

    rows: list[PoseRow]
    rotations: Array
    positions: Array
    axes: CameraAxes | None
    up: Up = Up.Z
    is_stated: bool = False
    frame_count: int | None = None
    notices: list[str] = field(default_factory=list)
    units: Sequence[float] = (1.0, 1.0, 1.0)

    def in_unit(self, unit: LengthUnit) -> "Transforms":
        """Return the poses in meters, given that the file's numbers are in `unit`."""
        factor = LENGTH[unit]
        return replace(self, positions=self.positions * self.units / factor, units=[factor] * 3)

    def inverted(self) -> "Transforms":
        rotations = self.rotations.transpose(0, 2, 1)
        positions = -np.einsum("nij,nj->ni", rotations, self.positions)
        return replace(self, rotations=rotations, positions=positions)

    def thinned(self, count: int) -> "Transforms":
        """Return at most `count` poses that are spread evenly, without the lost rows."""
        rows = [row for row in self.rows if row.status is not Status.LOST]
        kept = slice(None, None, len(rows) // count + 1)
        return replace(
            self, rows=rows[kept], rotations=self.rotations[kept], positions=self.positions[kept]
        )


@dataclass(frozen=True)
class PoseFile:
    """The rows of a pose file, converted to z up and to the camera's body axes.

    If the axes are unclear, the rows have no angles, and `doubt` gives the reason, with advice
    after a semicolon. If `frame_count` is set, each row's `file` is its frame's index among that
    many frames, from 0.
    """

    path: Path
    format: PoseFormat
    rows: list[PoseRow]
    notices: list[str]
    axes: CameraAxes | None = CameraAxes.BODY
    doubt: str | None = None
    frame_count: int | None = None

    @property
    def has_names(self) -> bool:
        return any(row.file for row in self.rows)

    @property
    def times(self) -> list[float]:
        return [row.t for row in self.rows if row.t is not None]

    def require_axes(self) -> None:
        """Raise InputError if the axes are unclear."""
        if self.doubt:
            raise InputError(f"{self.path}: {self.doubt}")

    def of_recording(self, name: str) -> "PoseFile":
        """Return the rows of one recording as a PoseFile, if the file holds several."""
        if self.format is PoseFormat.CSV:
            return replace(self, rows=rows_of_recording(self.path, self.rows, name))
        # The folder in an image's name may or may not be a recording, so no match keeps all rows.
        own = [row for row in self.rows if loose_name(row.recording or "") == loose_name(name)]
        return replace(self, rows=own or self.rows)


def rows_of_recording(path: Path, rows: list[PoseRow], name: str) -> list[PoseRow]:
    """Return the rows of this recording if the table names several, and otherwise all rows."""
    named = dict.fromkeys(row.recording for row in rows if row.recording)
    if len(named) < 2:
        return rows
    if name not in named:
        raise InputError(
            f"{path} has no rows for the recording {quoted(name)}; "
            f"its recording column names {', '.join(map(quoted, named))}"
        )
    return [row for row in rows if row.recording == name]


def image_row(line: int, name: str) -> PoseRow:
    """Return the row for an image of a reconstruction, with its folder as the recording."""
    folder = name.replace("\\", "/").rpartition("/")[0].rpartition("/")[2]
    return PoseRow(line, name, recording=folder or None)
