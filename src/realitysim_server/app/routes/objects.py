"""The routes that list, prune and add a venue's recorded balls and robots."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi import Path as PathParameter

from realitysim_server.app.flags.vision import parse_classes
from realitysim_server.app.routes import replies
from realitysim_server.app.routes.multipart_files import receive_files
from realitysim_server.app.schemas.objects import BoxInFrame, CollectionSchema, describe_collection
from realitysim_server.db.objects import prune_objects, search_again, stored_objects
from realitysim_server.errors import NotFoundError
from realitysim_server.formats.labels.zipped_set import open_zipped_set
from realitysim_server.views.object_adding import Addition, add_from_frame, add_labelled
from realitysim_server.views.service import Views

router = APIRouter(prefix="/v1/venues/{venue}/objects", tags=["objects"])

_Id = Annotated[int, PathParameter(ge=0, le=2**63 - 1)]
_FILE = {"type": "object", "properties": {"file": {"type": "string", "format": "binary"}}}
_FORM: dict[str, Any] = {
    "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FILE}}}
}


@router.get("")
async def list_objects(request: Request, venue: str) -> CollectionSchema:
    """List the recorded balls and robots. The first call collects them, which takes seconds."""
    return await replies.render(request, describe_collection, request.app.state.views, venue)


@router.get(
    "/{number}/image", response_class=Response, responses={200: {"content": {"image/png": {}}}}
)
def get_object_image(request: Request, venue: str, number: _Id) -> Response:
    """Return an object's cutout as a PNG with transparency."""
    store = request.app.state.store
    for each in stored_objects(store, store.venue(venue).id, number):
        return Response(each.source.cutout.png(), media_type="image/png")
    raise NotFoundError(f"the venue {venue!r} has no recorded object {number}")


@router.delete("/{number}", status_code=204)
def prune_object(request: Request, venue: str, number: _Id) -> None:
    """Remove an object. It stays away when its recording is tagged again."""
    prune_objects(request.app.state.store, venue, [number])


@router.post("")
async def add_object(request: Request, venue: str, body: BoxInFrame) -> Addition:
    """Add the ball or robot in a box of a stored frame."""
    where = body.recording, body.frame, body.label, body.box
    return await replies.render(request, add_from_frame, request.app.state.views, venue, *where)


@router.post("/labelled", openapi_extra=_FORM)
async def add_labelled_set(
    request: Request,
    venue: str,
    classes: Annotated[str | None, Query(description="As for `--classes`")] = None,
) -> Addition:
    """Add the balls and robots of a zip with images and their labels, in any supported format."""
    views: Views = request.app.state.views
    with tempfile.TemporaryDirectory() as folder:
        file = (await receive_files(request, Path(folder), ["file"])).get("file")

        def work() -> Addition:
            limit = request.app.state.settings.max_upload_mb * 2**20
            labelled = open_zipped_set(file, Path(folder) / "set", limit, parse_classes(classes))
            return add_labelled(views, venue, labelled.frames)

        return await replies.render(request, work)


@router.post("/collect")
async def collect_again(request: Request, venue: str) -> CollectionSchema:
    """Search the recordings again. This brings back pruned objects, and keeps added ones."""

    def work() -> CollectionSchema:
        search_again(request.app.state.store, venue)
        return describe_collection(request.app.state.views, venue)

    return await replies.render(request, work)
