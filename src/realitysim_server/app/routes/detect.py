"""The vision stack, on an image that is sent or on the one that a pose is answered with."""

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
from realitysim_server.views.composite import composite_view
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
    """The percepts in the image that is the request's body."""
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
    """The percepts in the image that the image route gives for the same parameters."""
    return await replies.render(request, _in_view, request, venue, query.request(query), [], query)


@router.post("/venues/{venue}/detect")
async def detect_in_composite_view(
    request: Request, venue: str, body: CompositeDetectBody
) -> Response:
    """The same with balls and robots placed on the field. `objects` has their true labels."""
    wanted, objects = body.request(body, Scene.EMPTY), body.placed_objects() or []
    return await replies.render(request, _in_view, request, venue, wanted, objects, body)


def _in_view(
    request: Request,
    venue: str,
    wanted: ViewRequest,
    objects: list[PlacedObject],
    asked: DetectOptions,
) -> Response:
    if wanted.format not in (None, Format.JPEG, Format.PNG):
        wanted = replace(wanted, format=Format.PNG)
    composite, nominal = (
        composite_view(request.app.state.views, venue, wanted, objects),
        request.app.state.vision,
    )
    if balls := [each for each in objects if isinstance(each, Ball)]:
        nominal = replace(nominal, ball=BallKind(balls[0].style))
    shown = composite.view.metadata
    image, camera = (
        decode_image(composite.view.data),
        PosedCamera(shown.lens, shown.pose, composite.field),
    )
    more = Description.of(composite).model_dump(mode="json", exclude={"format"})
    return _answer(image, camera, asked, nominal, more)


def _answer(
    image: Image,
    camera: PosedCamera | Lens | None,
    asked: DetectOptions,
    nominal: VisionOptions,
    more: dict[str, object] | None = None,
) -> Response:
    percepts = VisionStack(asked.vision(nominal)).perceive(image, camera)
    if asked.picture:
        picture = draw_picture(image, percepts, asked.picture)
        return Response(encode_image(picture, Format.JPEG), media_type="image/jpeg")
    return JSONResponse(percepts_record(percepts, asked.explain) | (more or {}))
