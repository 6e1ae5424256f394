"""The route that receives an uploaded recording."""

import shutil
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from realitysim_server.app.jobs.requests import UploadOptions
from realitysim_server.app.routes.errors import Error
from realitysim_server.app.routes.jobs import QUEUE_IS_FULL, submit
from realitysim_server.app.routes.multipart_files import receive_files
from realitysim_server.db.checks import check_venue_name
from realitysim_server.db.jobs import Job
from realitysim_server.db.store import StoreError
from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import describe_calibration
from realitysim_server.formats.field_file import load_field
from realitysim_server.parsing.text_file import cause, naming
from realitysim_server.parsing.zip_limits import check_zip

router = APIRouter(prefix="/v1/venues", tags=["recordings"])

# A zip may unpack to this many times the upload limit. Zipping about halves raw frames.
UNPACKED_BY_UPLOADED = 4
_FILES = {
    "file": "A zip of a recording's folder, a video or a bag",
    "camera": "A calibration, unless the recording has one",
    "field_file": "A field file, unless the recording, the query or the venue gives the field",
}
_FORM = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        name: {"type": "string", "format": "binary", "description": text}
        for name, text in _FILES.items()
    },
}


@router.post(
    "/{venue}/recordings",
    status_code=202,
    responses=QUEUE_IS_FULL | {413: {"model": Error, "description": "The upload is too large"}},
    openapi_extra={
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}
    },
)
async def upload_recording(
    request: Request, venue: str, query: Annotated[UploadOptions, Query()]
) -> Job:
    """Tag and store a recording, as `realitysim ingest` does. A new name creates a new venue."""
    state = request.app.state
    check_venue_name(venue)
    query.recording_options()
    await run_in_threadpool(state.jobs.check_room, state.settings.max_jobs)
    folder = None
    try:
        folder = state.uploads.new()
        paths = await receive_files(request, folder, _FILES)
        if "file" not in paths:
            raise InputError("the form has no part `file`")
        if "field_file" in paths and query.field:
            raise InputError("field and field_file both give the field; pass only one")
        await run_in_threadpool(_check, paths, state.settings.max_upload_mb)
        names = {field: path.name for field, path in paths.items()}
        job_request = {"name": names["file"], "folder": folder.name, "files": names}
        options = query.model_dump(mode="json", by_alias=True, exclude_none=True)
        job = await run_in_threadpool(
            submit, request, "upload", venue, job_request | {"options": options}
        )
        folder = None
        return job
    except OSError as error:
        raise StoreError(f"the server cannot keep the upload: {cause(error)}") from error
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def _check(paths: dict[str, Path], max_mb: int) -> None:
    """Make the checks that are quick enough for a request. The job finds any other faults."""
    for field, path in paths.items():
        with naming(path.name):
            if path.stat().st_size == 0:
                raise InputError("the file is empty")
            if field == "file" and path.suffix.lower() == ".zip":
                check_zip(path, UNPACKED_BY_UPLOADED * max_mb * 2**20)
        if field != "file":
            try:
                describe_calibration(path) if field == "camera" else load_field(str(path))
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name)) from error
