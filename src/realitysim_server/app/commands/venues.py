"""The commands that manage a store's contents: `list`, `export`, `flip` and `delete`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import complain, plain, say, say_json, say_table
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Status

RecordingName = Annotated[str | None, Option(metavar="NAME", help="Only this recording.")]


class ExportFormat(StrEnum):
    CSV = "csv"
    TUM = "tum"
    COLMAP = "colmap"
    NERFSTUDIO = "nerfstudio"
    RECORDING = "recording"


def list_venues(
    venue: Annotated[str | None, Argument(metavar="[VENUE]", help="List its recordings.")] = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """List the venues, or one venue's recordings."""
    from realitysim_server.app.descriptions import describe_recording, describe_venue

    with flags.open_store(data) as store:
        if venue is None:
            entries = [describe_venue(each).model_dump(mode="json") for each in store.venues()]
        else:
            recordings = store.recordings(venue)
            entries = [describe_recording(each).model_dump(mode="json") for each in recordings]
    if as_json:
        return say_json(entries)
    remarks = {"synthetic": "synthetic", "side_is_guess": "side is a guess"}
    rows = [
        [
            entry["name"],
            *(entry["frames"][kind] for kind in ("total", *Status)),
            ", ".join(words for key, words in remarks.items() if entry.get(key)),
        ]
        for entry in entries
    ]
    say_table(["venue" if venue is None else "recording", "frames", *Status, ""], rows)


def export(
    venue: flags.VenueName,
    out: Annotated[Path, Option(metavar="PATH", help="The file, or a new folder.")],
    kind: Annotated[
        ExportFormat,
        Option("--format", help="csv and tum are files, and the others folders with images."),
    ] = ExportFormat.CSV,
    recording: RecordingName = None,
    data: flags.Data = None,
) -> None:
    """Write a venue's poses, for other tools or to ingest it elsewhere."""
    from realitysim_server.formats.poses import OutputFormat
    from realitysim_server.ingest.export import export_poses, export_recordings

    with flags.open_store(data) as store:
        if kind is ExportFormat.RECORDING:
            count, notices = export_recordings(store, venue, recording, out)
        else:
            count, notices = export_poses(store, venue, recording, out, OutputFormat(kind))
    for notice in notices:
        complain("note", notice)
    say(f"Wrote {count} frames to {out}")


def flip(
    venue: flags.VenueName,
    recording: Annotated[str, Argument(metavar="RECORDING", help="Its name in the venue.")],
    data: flags.Data = None,
) -> None:
    """Turn a recording that landed on the wrong side by 180° about the center mark."""
    with flags.open_store(data) as store:
        flipped = store.flip_recording(venue, recording)
    say(f"Turned the {flipped.frame_count} frames of {flipped.name!r} by 180°")


def delete(
    venue: flags.VenueName,
    recording: RecordingName = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask.")] = False,
    data: flags.Data = None,
) -> None:
    """Delete a venue, or one of its recordings, with the images that nothing else uses."""
    with flags.open_store(data) as store:
        if recording is None:
            what = f"the venue {venue!r} with {store.venue(venue).frame_count} frames"
        else:
            count = store.recording(venue, recording).frame_count
            what = f"the recording {recording!r} with {count} frames"
        if not yes and not sys.stdin.isatty():
            raise InputError(f"this would delete {what}; pass --yes to do so")
        if not yes and not typer.confirm(plain(f"Delete {what}?")):
            return say("Nothing was deleted")
        if recording is None:
            store.delete_venue(venue)
        else:
            store.delete_recording(venue, recording)
    say(f"Deleted {what}")
