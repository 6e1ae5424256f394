"""The routes that run the vision stack on an uploaded image or on a served view."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import JSONResponse

from realitysim_server.app.routes import bodies, replies
from realitysim_server.app.schemas.percepts import (
    PERCEPT_REPLIES,
    CompositeDetectBody,
    DetectOptions,
    DetectQuery,
    FrameDetails,
    ViewDetectQuery,
)
from realitysim_server.app.schemas.view_description import Description
from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.interpolation.frames import Scene
from realitysim_server.rendering.objects.placed import Ball, PlacedObject
from realitysim_server.views.composite import completed, composite_view
from realitysim_server.views.requests import ViewRequest
from realitysim_server.vision.annotation import draw_picture
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.records import percepts_record
from realitysim_server.vision.stack import VisionStack

router = APIRouter(prefix="/v1", tags=["vision"], responses=PERCEPT_REPLIES)


@router.post("/detect", openapi_extra=bodies.IMAGE_BODY)
async def detect(
    request: Request,
    query: Annotated[DetectQuery, Query()],
    frame: Annotated[
        str | None,
        Header(alias=bodies.FRAME_HEADER, description="JSON: `camera`, and `pose` or `body`"),
    ] = None,
) -> Response:
    """Return the percepts in the image that is the request's body."""
    data = await bodies.image_bytes(request)

    def work() -> Response:
        details = bodies.frame_details(FrameDetails, frame)
        venue = request.app.state.views.catalog.venue(query.venue) if query.venue else None
        lens = details.camera.lens() if details.camera else venue and venue.lens
        poses = [pose for pose in (query.pose(), details.camera_pose()) if pose]
        if len(poses) > 1:
            raise InputError(f"z and pitch repeat what {bodies.FRAME_HEADER} says; pass only one")
        if poses and not lens:
            raise InputError(f"a pose needs a lens: a venue, or camera in {bodies.FRAME_HEADER}")
        field = venue.info.field if venue and details.pose else None
        camera = PosedCamera(lens, poses[0], field) if lens and poses else lens
        return _answer(bodies.decode_body(data), camera, query, request.app.state.vision)

    return await replies.render(request, work)


@router.get("/venues/{venue}/detect")
async def detect_in_view(
    request: Request, venue: str, query: Annotated[ViewDetectQuery, Query()]
) -> Response:
    """Return the percepts in the image that the image route gives for the same parameters."""
    return await replies.render(request, _in_view, request, venue, query.request(query), [], query)


@router.post("/venues/{venue}/detect")
async def detect_in_composite_view(
    request: Request, venue: str, body: CompositeDetectBody
) -> Response:
    """Return the percepts in a view with placed objects. `objects` has their true labels."""
    view_request, objects = body.request(body, Scene.EMPTY), body.placed_objects() or []
    return await replies.render(request, _in_view, request, venue, view_request, objects, body)


def _in_view(
    request: Request,
    venue: str,
    view_request: ViewRequest,
    objects: list[PlacedObject],
    options: DetectOptions,
) -> Response:
    if view_request.format not in (None, Format.JPEG, Format.PNG):
        view_request = replace(view_request, format=Format.PNG)
    composite, defaults = (
        composite_view(request.app.state.views, venue, view_request, objects),
        request.app.state.vision,
    )
    if balls := [each for each in objects if isinstance(each, Ball)]:
        style = completed(request.app.state.views, venue, balls[0]).style
        defaults = replace(defaults, ball=BallKind(style))
    metadata = composite.view.metadata
    image, camera = (
        decode_image(composite.view.data),
        PosedCamera(metadata.lens, metadata.pose, composite.field),
    )
    description = Description.of(composite).model_dump(mode="json", exclude={"format"})
    return _answer(image, camera, options, defaults, description)


def _answer(
    image: Image,
    camera: PosedCamera | Lens | None,
    options: DetectOptions,
    defaults: VisionOptions,
    extra_fields: dict[str, object] | None = None,
) -> Response:
    percepts = VisionStack(options.vision(defaults)).perceive(image, camera)
    if options.picture:
        picture = draw_picture(image, percepts, options.picture)
        return Response(encode_image(picture, Format.JPEG), media_type="image/jpeg")
    return JSONResponse(percepts_record(percepts, options.explain) | (extra_fields or {}))
