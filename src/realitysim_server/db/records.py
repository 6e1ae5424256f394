"""The records that a store accepts and returns, and its errors."""

from collections.abc import Collection
from dataclasses import dataclass, fields

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag

USABLE = (Status.TRACKED, Status.GIVEN)
"""The statuses of the frames from which views are built."""


class StoreError(InputError):
    """The store itself cannot be read or written."""


class DamageError(StoreError):
    """Stored data is missing, or differs from what was written."""


def missing_extra(what: str, extra: str) -> StoreError:
    """Return the error that tells the user to install an optional dependency."""
    return StoreError(
        f"{what} needs the extra `{extra}`; in Reality Sim's folder, run "
        f"pip install '.[{extra}]' (after ./run, with .venv/bin/pip)"
    )


@dataclass(frozen=True, slots=True)
class NewFrame:
    """A frame to be stored.

    `image_hash` comes from `Store.put_image`. `image_format` is `jpeg`, `png` and so on.
    """

    tag: Tag
    image_hash: str
    image_format: str
    sensors: Sensors
    sharpness: float | None = None
    dynamic_mask: bytes | None = None


@dataclass(frozen=True, slots=True)
class UsableFrames:
    """The frames from which views are built. `poses` is (n, 6), and the other arrays are (n,)."""

    ids: Array
    recording_ids: Array
    poses: Array
    sharpness: Array

    def __getitem__(self, chosen: Array | slice) -> "UsableFrames":
        return UsableFrames(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Collection["UsableFrames"]) -> "UsableFrames":
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(cls))
        )


@dataclass(frozen=True, slots=True)
class StoredFrame:
    """A frame as it is read from the store, without its image."""

    id: int
    recording_id: int
    recording_name: str
    tag: Tag
    image_hash: str
    image_format: str
    sensors: Sensors
    is_excluded: bool = False


@dataclass(frozen=True, slots=True)
class FrameFile:
    """The data that is needed to load a frame's image and use it in a view."""

    recording_id: int
    file: str
    image_hash: str
    image_format: str
    dynamic_mask: bytes | None


@dataclass(frozen=True, slots=True)
class RecordingInfo:
    """A summary of a stored recording.

    `counts` has the number of frames for every status. `revision` changes whenever the poses do.
    """

    id: int
    name: str
    fingerprint: str
    lens: Lens
    mount: Mount
    synthetic: bool
    side_is_guess: bool
    counts: dict[Status, int]
    revision: int

    @property
    def frame_count(self) -> int:
        return sum(self.counts.values())

    @property
    def usable_count(self) -> int:
        return sum(self.counts[status] for status in USABLE)


@dataclass(frozen=True, slots=True)
class VenueInfo:
    """A summary of a venue. `example_pose` is the pose of its first usable frame, if any."""

    id: int
    name: str
    field: Field
    recordings: tuple[RecordingInfo, ...]
    example_pose: Pose | None

    @property
    def synthetic(self) -> bool:
        """Whether any of the venue's images is rendered."""
        return any(recording.synthetic for recording in self.recordings)

    @property
    def counts(self) -> dict[Status, int]:
        return {status: sum(each.counts[status] for each in self.recordings) for status in Status}

    @property
    def frame_count(self) -> int:
        return sum(recording.frame_count for recording in self.recordings)

    @property
    def lens(self) -> Lens | None:
        """The lens of new views. It is the oldest usable recording's, so later ingests keep it."""
        return next((each.lens for each in self.recordings if each.usable_count), None)
