"""Finds the real frames that views are compared with, and leaves them out of the venue."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.records import USABLE
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import GivenPoses
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Tag
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.alignment import align_with_venue, venue_views
from realitysim_server.ingest.given_poses import accept_poses, check_poses
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.localization.options import TaggerOptions


@dataclass(frozen=True, slots=True)
class RealFrame:
    """A frame with a trusted pose. `number` is its place in the recording, counted from 0."""

    number: int
    file: str
    pose: Pose
    t: float | None
    read: Callable[[], Image]


@dataclass(frozen=True, slots=True)
class HeldOut:
    """Real `frames` that were taken through `lens`, and the `venue` without them."""

    description: str
    venue: IndexedVenue
    lens: Lens
    frames: Sequence[RealFrame]
    notices: Sequence[str] = ()


def stored_frames(
    store: Store, venue: IndexedVenue, name: str, between: tuple[int, int] | None = None
) -> HeldOut:
    """Hold out a stored recording, or only its frames `between` two numbers that count from 1."""
    recording = store.recording(venue.info.name, name)
    stored = list(store.frames(venue.info.name, recording.name))
    numbers, description = _chosen(recording.name, len(stored), between)

    def read(image_hash: str) -> Image:
        return decode_image(store.read_image(image_hash))

    frames = _usable(
        description, {n: stored[n].tag for n in numbers}, lambda n: read(stored[n].image_hash)
    )
    left_out = [stored[n].id for n in numbers]
    kept = {key: own[~np.isin(own.ids, left_out)] for key, own in venue.frames.items()}
    if not any(len(own.ids) for own in kept.values()):
        raise InputError(
            f"the venue {venue.info.name!r} has no usable frame besides {description}; "
            "hold out only some frames with --frames, or name another recording"
        )
    return HeldOut(description, venue.reduced_to(kept), recording.lens, frames)


def recorded_frames(
    store: Store,
    venue: IndexedVenue,
    recording: Recording,
    poses: GivenPoses | None,
    options: TaggerOptions,
    between: tuple[int, int] | None = None,
    on_frame: Callable[[], None] | None = None,
) -> HeldOut:
    """Take a recording's `poses`, or else tag it and put it on the venue's side of the field.

    If the venue has stored this recording, its stored frames are held out instead.
    """
    name, fingerprint = venue.info.name, recording.fingerprint()
    if known := store.find_recording(name, fingerprint):
        own = stored_frames(store, venue, known.name, between)
        notice = f"{recording.name} is stored as {known.name!r}, so its stored poses are used"
        return HeldOut(own.description, own.venue, own.lens, own.frames, [notice])
    numbers, description = _chosen(recording.name, len(recording.names), between)
    notices = []
    if poses:
        checked = check_poses(poses, recording, options.parameters)
        tagged = accept_poses(recording, checked, options.parameters, on_frame)
        notices += checked.reading.notices
    else:
        known_views = venue_views(store, name, "", options.parameters)
        tagged = tag_recording(recording, options, on_frame, known_views)
        tagged = align_with_venue(tagged, recording, fingerprint, store, name, options.parameters)
        if tagged.side_is_guess:
            notices.append(f"the side of {recording.name} is a guess; settle it with --start")
    notices += [*tagged.notices, *tagged.warnings]
    tags = {n: tagged.tags[n] for n in numbers if n in tagged.tags}
    frames = _usable(description, tags, recording.source.image)
    return HeldOut(description, venue, tagged.setup.lens, frames, notices)


def _chosen(name: str, count: int, between: tuple[int, int] | None) -> tuple[range, str]:
    """Return the numbers of the chosen frames, and words for them."""
    if between is None:
        return range(count), f"the recording {name!r}"
    first, last = between
    if not 1 <= first <= last <= count:
        raise InputError(
            f"the frames {first}-{last} are not a range within the {count} frames of {name!r}, "
            "which count from 1"
        )
    return range(first - 1, last), f"the frames {first}–{last} of {name!r}"


def _usable(
    description: str, tags: dict[int, Tag], read: Callable[[int], Image]
) -> list[RealFrame]:
    frames = [
        RealFrame(number, tag.file, tag.pose, tag.t, partial(read, number))
        for number, tag in tags.items()
        if tag.pose and tag.status in USABLE
    ]
    if not frames:
        raise InputError(f"in {description}, no frame is tracked or has a given pose")
    return frames
