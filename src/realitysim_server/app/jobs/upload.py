"""The job that tags and stores an upload."""

import os
import re
import shutil
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from realitysim_server.app.descriptions import describe_recording
from realitysim_server.app.jobs.requests import UploadOptions
from realitysim_server.app.jobs.upload_folders import UploadFolders
from realitysim_server.db.jobs import Job
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.ingest.pipeline import ingest_recordings, open_for_venue
from realitysim_server.ingest.recording.layout import VIDEO_EXTENSIONS
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.parsing.folders import list_folder
from realitysim_server.parsing.text_file import cause

_MAX_NOTES = 20
_FLAG = re.compile(r"(?<= )--([a-z-]+)(?: [A-Z][A-Z|,x]+\b)?")
_CONTAINERS = (*VIDEO_EXTENSIONS, ".bag", ".active", ".db3", ".mcap", ".zstd")


def ingest_upload(
    store: Store,
    job: Job,
    on_progress: Callable[[int, int], None],
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> dict[str, Any]:
    """Tag and store a job's upload. Running the job twice stores the recording only once."""
    folder, upload_options = (
        UploadFolders(store.directory).of(job),
        UploadOptions.model_validate(job.request["options"]),
    )
    paths = {field: folder / field / name for field, name in job.request["files"].items()}
    options = replace(upload_options.recording_options(), camera=paths.get("camera"))
    if "field_file" in paths:
        options = replace(options, field=str(paths["field_file"]))

    def without_paths(text: str) -> str:
        for part in (*paths, "unpacked"):
            text = text.replace(f"{folder / part}{os.sep}", "")
        return _FLAG.sub(_as_parameter, text)

    try:
        recordings = open_for_venue(
            [_source(paths["file"], folder / "unpacked")], options, store, job.venue
        )
        tagger = TaggerOptions(seed=upload_options.seed, parameters=parameters)
        (outcome,) = ingest_recordings(
            store,
            job.venue,
            recordings,
            tagger,
            replace=upload_options.replace,
            on_progress=on_progress,
        )
    except InputError as error:
        raise InputError(without_paths(str(error))) from error
    warnings, notices = [], [*outcome.recording.notices, *outcome.notices]
    if tagged := outcome.tagged:
        warnings = [
            *tagged.warnings,
            *(f"skipped {each.name}: {each.reason}" for each in tagged.skipped),
        ]
        notices += tagged.notices
    else:
        warnings.append("the venue has this recording already")
    return {
        "recording": describe_recording(outcome.stored).model_dump(mode="json"),
        "warnings": [without_paths(each) for each in warnings[:_MAX_NOTES]],
        "notices": [without_paths(each) for each in notices[:_MAX_NOTES]],
    }


def _as_parameter(flag: re.Match[str]) -> str:
    """Turn a command-line flag in a reader's message into the upload parameter's name."""
    name = flag[1].replace("-", "_")
    if name.startswith("no_") and name[3:] in UploadOptions.model_fields:
        return f"`{name[3:]}`=false"
    return f"`{name}`" if name in ("camera", "from", *UploadOptions.model_fields) else flag[0]


def _source(path: Path, scratch: Path) -> Path:
    """Return the path to ingest. A zip is unpacked only if it holds a video or a bag."""
    if path.suffix.lower() != ".zip":
        return path
    with zipfile.ZipFile(path) as archive:
        if not any(name.lower().endswith(_CONTAINERS) for name in archive.namelist()):
            return path
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            archive.extractall(folder := scratch / path.stem)
        except Exception as error:  # Each decompressor has errors of its own.
            raise InputError(f"{path} cannot be unpacked: {cause(error)}") from error
    while (
        len(inner := [e for e in list_folder(folder) if e.name != "__MACOSX"]) == 1
        and inner[0].is_dir()
    ):
        folder = inner[0]
    return folder
