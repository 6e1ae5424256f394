"""Puts a new recording on the same side of the field as those already in its venue."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from realitysim_server.arrays import Image
from realitysim_server.db.records import USABLE
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.resizing import shrink
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import Tagged
from realitysim_server.localization.core.features import FrameFeatures, observe_image, working_lens
from realitysim_server.localization.offline.keypoints import (
    KeyView,
    detect_keypoints,
    surroundings_image,
)
from realitysim_server.localization.offline.surroundings import Surroundings, observe_surroundings
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.vision.field.color_learning import learn_colors


def align_with_venue(
    tagged: Tagged,
    recording: Recording,
    fingerprint: str,
    store: Store,
    venue: str,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Tagged:
    """Mirror the recording if the surroundings say so. A start that the user gave always wins."""
    if tagged.follows_venue or not recording.field.is_symmetric:
        return tagged
    stored = Surroundings.unseen()
    for _, features, lens, pose in _stored_frames(store, venue, fingerprint, parameters):
        stored += observe_surroundings(
            features, lens, pose, recording.field, parameters.surroundings
        )
    odds = stored.same_side(tagged.surroundings, parameters.surroundings)
    if tagged.side_is_guess or recording.start is None:
        aligned = tagged.mirrored() if odds < 0 else tagged
        return replace(
            aligned,
            side_is_guess=tagged.side_is_guess and abs(odds) < parameters.sides.sure_log_odds,
        )
    if odds > -parameters.sides.sure_log_odds:
        return tagged
    x, y, yaw = recording.start
    warning = (
        "its start puts it on the other side of the field than the surroundings in the venue do; "
        f"if the start is {-x:g},{-y:g},{wrap_angle(yaw + math.pi):.2f} in the venue's frame, "
        "turn it with `realitysim flip`"
    )
    return replace(tagged, warnings=[*tagged.warnings, warning])


def venue_views(
    store: Store, venue: str, left_out: str, parameters: TaggingParameters
) -> list[KeyView]:
    """Return the keypoints of stored frames, but none of the recording with this fingerprint."""
    return [
        KeyView(
            pose.as_array(),
            detect_keypoints(
                surroundings_image(image, features), features, lens, parameters.keypoints
            ),
        )
        for image, features, lens, pose in _stored_frames(store, venue, left_out, parameters)
    ]


def _stored_frames(
    store: Store, venue: str, left_out: str, parameters: TaggingParameters
) -> Iterator[tuple[Image, FrameFeatures, Lens, Pose]]:
    """Yield frames that are spread over the venue's recordings, at their working size."""
    try:
        info = store.venue(venue)
    except NotFoundError:
        return
    others = [each for each in info.recordings if each.fingerprint != left_out]
    # One wrong guess must not lead all later recordings astray.
    others = [each for each in others if not each.side_is_guess] or others
    every = math.ceil(sum(each.usable_count for each in others) / parameters.sides.venue_views)
    for other in others:
        lens, posed = working_lens(other.lens), []
        usable = (f for f in store.frames(venue, other.name) if f.tag.status in USABLE)
        for frame in [frame for number, frame in enumerate(usable) if number % every == 0]:
            # Serving reports a damaged frame. Here the others are enough.
            with suppress(InputError):
                image = decode_image(store.read_image(frame.image_hash))
                posed.append((shrink(image, (lens.width, lens.height)), frame.tag.pose))
        colors = learn_colors([image for image, _ in posed])
        for image, pose in posed:
            if pose:
                yield *observe_image(image, lens, colors), lens, pose
