"""Puts a new recording on the same side of the field as those already in its venue."""

import math
from dataclasses import replace

from realitysim_server.db.records import USABLE
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.geometry.pose import wrap_angle
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import Tagged
from realitysim_server.localization.core.features import observe_image, working_lens
from realitysim_server.localization.offline.surroundings import Surroundings, observe_surroundings
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters


def align_with_venue(
    tagged: Tagged,
    recording: Recording,
    fingerprint: str,
    store: Store,
    venue: str,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Tagged:
    """Mirror the recording if the surroundings say so. A start that the user gave always wins."""
    if not recording.field.is_symmetric:
        return tagged
    stored = _venue_surroundings(store, venue, fingerprint, parameters)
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


def _venue_surroundings(
    store: Store, venue: str, left_out: str, parameters: TaggingParameters
) -> Surroundings:
    """From frames spread over the venue's recordings, but for the one with this fingerprint."""
    seen = Surroundings.unseen()
    try:
        info = store.venue(venue)
    except NotFoundError:
        return seen
    others = [each for each in info.recordings if each.fingerprint != left_out]
    # One wrong guess must not lead all later recordings astray.
    others = [each for each in others if not each.side_is_guess] or others
    every = math.ceil(sum(each.usable_count for each in others) / parameters.sides.venue_views)
    for other in others:
        lens = working_lens(other.lens)
        usable = (f for f in store.frames(venue, other.name) if f.tag.status in USABLE)
        for frame in [frame for number, frame in enumerate(usable) if number % every == 0]:
            try:
                image = decode_image(store.read_image(frame.image_hash))
            except InputError:
                continue  # Serving reports a damaged frame; here the others are enough.
            if frame.tag.pose:
                features, pose = observe_image(image, lens)[1], frame.tag.pose
                seen += observe_surroundings(
                    features, lens, pose, info.field, parameters.surroundings
                )
    return seen
