"""Holds the frames to score a detector on, and finds poses for labelled frames."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.records import USABLE
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.ingest.given_poses import read_pose_table
from realitysim_server.parsing.frame_names import match_rows
from realitysim_server.parsing.quantities import quoted, suggestion
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import BallKind

SOLE = ""
"""The version's name when the frames come in only one version."""


@dataclass(frozen=True, slots=True)
class PlannedFrame:
    """A frame that is made only when needed. `key` distinguishes frames of the same name."""

    name: str
    key: str
    labels: frozenset[str]
    make: Callable[[], LabelledFrame]

    @classmethod
    def of(cls, frame: LabelledFrame) -> "PlannedFrame":
        # The key leaves the boxes out, because each label format rounds them in its own way.
        counts = Counter(each.label for each in frame.objects if not each.difficult)
        return cls(frame.name, repr(sorted(counts.items())), frame.labels, lambda: frame)


@dataclass(frozen=True, slots=True)
class EvaluationFrames:
    """The frames of an evaluation, in one or more versions.

    All `versions` show the same scenes in the same order, and the later ones are compared with the
    first. `ball_radius` is in meters, and is known only if the balls were placed. `ball_kind` is
    known only if they were recorded ones.
    """

    description: str
    versions: dict[str, Sequence[PlannedFrame]]
    notices: Sequence[str] = ()
    ball_radius: float | None = None
    ball_kind: BallKind | None = None

    @property
    def labels(self) -> frozenset[str]:
        return frozenset().union(*(each.labels for v in self.versions.values() for each in v))

    def only(self, labels: frozenset[str]) -> "EvaluationFrames":
        """Return the same frames, with only these classes to be scored."""
        for label in sorted(labels - self.labels):
            hint = suggestion(label, sorted(self.labels))
            raise InputError(f"{self.description} has no class {quoted(label)}; {hint}")

        def made(planned: PlannedFrame) -> LabelledFrame:
            frame = planned.make()
            objects = tuple(each for each in frame.objects if each.label in labels)
            return replace(frame, objects=objects, labels=frame.labels & labels)

        names = ", ".join(sorted(labels))
        versions: dict[str, Sequence[PlannedFrame]] = {
            name: [
                PlannedFrame(f.name, f"{f.key} {names}", f.labels & labels, partial(made, f))
                for f in frames
            ]
            for name, frames in self.versions.items()
        }
        return replace(self, description=f"{self.description} ({names})", versions=versions)

    def between(self, first: int, last: int) -> "EvaluationFrames":
        """Return the frames from `first` to `last`, both included and counted from 1."""
        count = len(next(iter(self.versions.values())))
        if not 1 <= first <= last <= count:
            raise InputError(
                f"the frames {first}-{last} are not a range within the {count} frames of "
                f"{self.description}, which count from 1"
            )
        versions = {name: frames[first - 1 : last] for name, frames in self.versions.items()}
        return replace(self, description=f"{self.description} ({first}–{last})", versions=versions)


class _Name(NamedTuple):
    file: str
    line: int


def match_stored(
    store: Store, venue: IndexedVenue, frames: Sequence[LabelledFrame]
) -> dict[int, int]:
    """Map indices of `frames` to the ids of the venue's tracked or given frames, by file name."""
    files = {each: store.frame(each).file for each in venue.index.frames.ids.tolist()}
    counts, owner = Counter(files.values()), f"the venue {venue.info.name!r}"
    # Cameras number their files alike, so a name that is in two recordings is ambiguous.
    names = [_Name(file, number) for number, file in files.items() if counts[file] == 1]
    if not names:
        raise InputError(
            f"labels are matched by file name, but the recordings of {owner} share theirs"
        )
    matched = match_rows(Path(owner), names, [each.name for each in frames], "the labelled set")
    return {index: name.line for index, name in matched.items()}


def posed_by_venue(
    frames: Sequence[LabelledFrame], store: Store, venue: IndexedVenue
) -> list[LabelledFrame]:
    """Return the frames with the lens, pose and field of the stored frame of that name, if any."""
    stored, posed = venue.index.frames, list(frames)
    rows = {frame_id: row for row, frame_id in enumerate(stored.ids.tolist())}
    for index, frame_id in match_stored(store, venue, frames).items():
        lens = venue.recordings[stored.recording_ids.item(rows[frame_id])].lens
        pose = Pose.from_array(stored.poses[rows[frame_id]])
        posed[index] = replace(frames[index], lens=lens, pose=pose, field=venue.info.field)
    return posed


def posed_by_table(
    frames: Sequence[LabelledFrame], table: Path, lens: Lens, field: Field
) -> list[LabelledFrame]:
    """Return the frames with the poses of a table, except its lost and predicted poses."""
    rows, posed = read_pose_table(table), list(frames)
    names = [each.name for each in frames]
    for index, row in match_rows(table, rows, names, "the labelled set").items():
        if row.x is None or row.y is None or row.status not in (None, *USABLE):
            continue
        with naming(f"{table}, line {row.line}"):
            if row.z is None or row.yaw is None or row.pitch is None:
                raise InputError("distances need z, yaw and pitch, as `realitysim tag` writes them")
            field.check_pose(pose := Pose(row.x, row.y, row.z, row.yaw, row.pitch, row.roll or 0))
        posed[index] = replace(frames[index], lens=lens, pose=pose, field=field)
    return posed
