"""Exports a store's poses and recordings to files."""

import itertools
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from realitysim_server.db.store import RecordingInfo, Store, StoredFrame
from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.field_file import write_field
from realitysim_server.formats.poses.csv_poses import write_pose_table
from realitysim_server.formats.poses.folders import SafeNames, new_folder, renaming_notices
from realitysim_server.formats.poses.options import OutputFormat
from realitysim_server.formats.poses.writing import TaggedRecording, write_recordings
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.tags import Tag
from realitysim_server.parsing.folders import natural_key
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.table import write_table
from realitysim_server.parsing.yaml_file import write_yaml

# The yaw column names its unit, so that it may hold angles of more than one turn.
_SENSOR_COLUMNS = ("file", "t", "odom_x", "odom_y", "odom_yaw_rad", "z", "pitch", "roll")


def _chosen(store: Store, venue: str, recording: str | None, path: Path) -> list[RecordingInfo]:
    chosen = store.recordings(venue) if recording is None else [store.recording(venue, recording)]
    if not chosen:
        raise InputError(f"the venue {venue!r} is empty; ingest a recording into it")
    if store.holds(path):
        raise InputError(f"{path} is one of the store's own files; write to another")
    return chosen


def export_pose_table(store: Store, venue: str, recording: str | None, path: Path) -> int:
    """Write the frames of a venue, or of one recording, and return their number.

    Frames of several recordings get a `recording` column, because their names may be the same.
    """
    chosen = _chosen(store, venue, recording, path)
    frames, again = itertools.tee(store.frames(venue, recording))
    if len(chosen) > 1:
        write_pose_table(path, (f.tag for f in frames), (f.recording_name for f in again))
    else:
        del again  # Otherwise `tee` would keep every frame in memory.
        write_pose_table(path, (frame.tag for frame in frames))
    return sum(each.frame_count for each in chosen)


def export_poses(
    store: Store, venue: str, recording: str | None, path: Path, kind: OutputFormat
) -> tuple[int, list[str]]:
    """Write a venue or one recording for other tools. Return the frame count and notices."""

    def take(info: RecordingInfo) -> TaggedRecording:
        frames = list(store.frames(venue, info.name))
        tags = [frame.tag for frame in frames]
        return TaggedRecording(
            info.name, tags, info.lens, lambda at: store.read_image(frames[at].image_hash)
        )

    replaced = [f"{path} existed, and was replaced"] * os.path.isfile(path)  # noqa: PTH113
    if kind is OutputFormat.CSV:
        return export_pose_table(store, venue, recording, path), replaced
    takes = [take(info) for info in _chosen(store, venue, recording, path)]
    count, notices = write_recordings(path, kind, takes)
    return count, notices + replaced


def export_recordings(
    store: Store, venue: str, recording: str | None, path: Path
) -> tuple[int, list[str]]:
    """Write a folder for each recording into `path`. Return the frame count and notices."""
    chosen, field = _chosen(store, venue, recording, path), store.venue(venue).field
    folders, image_names, notices, count = SafeNames(), [], [], 0
    names = [folders.folder(info.name) for info in chosen]
    with new_folder(path) as draft:
        for info, name in zip(chosen, names, strict=True):
            frames = list(store.frames(venue, info.name))
            image_names.append(own := SafeNames())
            files = [own.image(frame.tag.file, frame.image_format) for frame in frames]
            if files != sorted(files, key=natural_key):
                files = [f"{number}_{file}" for number, file in enumerate(files)]
                notices.append(
                    f"the images of {quoted(info.name)} are numbered, to keep their order"
                )
            (images := draft / name / "images").mkdir(parents=True)
            for file, frame in zip(files, frames, strict=True):
                (images / file).write_bytes(store.read_image(frame.image_hash))
            _write_settings(draft / name, info, field)
            _write_tables(draft / name, files, frames)
            count += len(frames)
    # The command keeps the recordings' order, because new views use the oldest recording's lens.
    paths = [str(path / name) for name in names]
    words = [f"./{each}" if each.startswith("-") else each for each in paths]
    command = shlex.join(["realitysim", "ingest", *words, "--venue", venue])
    return count, [
        *renaming_notices([folders, *image_names]),
        *notices,
        f"to read it back: {command}",
    ]


def _write_settings(folder: Path, info: RecordingInfo, field: Field) -> None:
    write_calibration(folder / "camera.yaml", info.lens)
    write_field(folder / "field.yaml", field)
    settings: dict[str, Any] = {
        "camera": "camera.yaml",
        "field": "field.yaml",
        "mount": {key: float(getattr(info.mount, key)) for key in ("height", "pitch", "roll")},
        "synthetic": info.synthetic,
        "poses": {"file": "poses.csv", "keep_status": True, "side_is_guess": info.side_is_guess},
    }
    write_yaml(folder / "recording.yaml", settings)


def _write_tables(folder: Path, files: Sequence[str], frames: Sequence[StoredFrame]) -> None:
    tags: list[Tag] = []
    rows: list[Sequence[str | float | None]] = [_SENSOR_COLUMNS]
    for file, frame in zip(files, frames, strict=True):
        sensors = frame.sensors
        odometry = sensors.odometry or (None, None, None)
        rows.append([file, sensors.t, *odometry, sensors.z, sensors.pitch, sensors.roll])
        tags.append(replace(frame.tag, file=file))
    write_table(folder / "frames.csv", rows)
    write_pose_table(folder / "poses.csv", tags)
