"""From a store to users' files."""

import itertools
from pathlib import Path

from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.ingest.pose_table import write_pose_table


def export_pose_table(store: Store, venue: str, recording: str | None, path: Path) -> int:
    """Write the frames of a venue, or of one recording, and return their number.

    Frames of several recordings get a `recording` column, for their names may be the same.
    """
    chosen = store.recordings(venue) if recording is None else [store.recording(venue, recording)]
    if not chosen:
        raise InputError(f"the venue {venue!r} is empty; ingest a recording into it")
    if store.holds(path):
        raise InputError(f"{path} is one of the store's own files; write to another")
    frames, again = itertools.tee(store.frames(venue, recording))
    if len(chosen) > 1:
        write_pose_table(path, (f.tag for f in frames), (f.recording_name for f in again))
    else:
        del again  # It would hold on to every frame.
        write_pose_table(path, (frame.tag for frame in frames))
    return sum(each.frame_count for each in chosen)
