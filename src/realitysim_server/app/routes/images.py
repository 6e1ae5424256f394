"""The routes that return the image at a pose."""

from base64 import b64encode
from typing import Any
from urllib.parse import parse_qsl

import cv2
from fastapi import APIRouter, Request, Response
from pydantic import Field

from realitysim_server.app.routes import replies
from realitysim_server.app.routes.errors import validated
from realitysim_server.app.schemas.view_description import Description
from realitysim_server.app.schemas.views import CompositeBody, ImageQuery
from realitysim_server.interpolation.frames import Scene
from realitysim_server.views.composite import composite_view
from realitysim_server.views.service import Views

router = APIRouter(prefix="/v1/venues", tags=["images"])

_REPLIES: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The image. The `X-RealitySim-*` headers say what it shows.",
        "content": {"image/jpeg": {}, "image/png": {}, "application/octet-stream": {}},
    },
    304: {"description": "The image has the ETag in `If-None-Match`."},
}


def _parameters() -> list[dict[str, Any]]:
    """Return the OpenAPI description of the image route's parameters.

    The route parses them itself, because FastAPI's parsing is too slow for serving a stored frame.
    """
    schema = ImageQuery.model_json_schema()
    listed = [{"name": "venue", "in": "path", "required": True, "schema": {"type": "string"}}]
    for name, own in schema["properties"].items():
        kind = own.get("anyOf", [own])[0]
        kind = schema["$defs"][kind["$ref"].rsplit("/", 1)[1]] if "$ref" in kind else kind
        entry = {"name": name, "in": "query", "required": name in schema["required"]}
        listed.append(
            entry | {"description": own.get("description", ""), "schema": kind, "explode": False}
        )
    return listed


class LabelledImage(Description):
    image: str = Field(description="In base64")
    line_mask: str = Field(description="A PNG in base64, 255 on the markings")
    field_mask: str = Field(description="A PNG in base64, 255 on the carpet")


@router.get(
    "/{venue}/image",
    response_class=Response,
    responses=_REPLIES,
    openapi_extra={"parameters": _parameters()},
)
async def get_image(request: Request) -> Response:
    """Return the frame stored within 1 cm and 0.25° of every given coordinate, or a new view.

    For a new view, omitted coordinates take the venue's median.
    """
    views: Views = request.app.state.views
    # `request.query_params` would copy these several times over.
    pairs = parse_qsl(request.scope["query_string"].decode("latin-1"), keep_blank_values=True)
    venue, query = request.path_params["venue"], validated(ImageQuery, dict(pairs))
    view_request = query.request(query)
    # Switching to a thread would take longer than serving a stored frame.
    view = views.view_from_memory(venue, view_request)
    view = view or await replies.render(request, views.view, venue, view_request)
    headers = replies.headers(view)
    if (cached_etags := request.headers.get("if-none-match")) and (
        cached_etags == "*" or headers["etag"] in cached_etags
    ):
        return Response(status_code=304, headers=headers)
    return Response(view.data, media_type=replies.media_type(view), headers=headers)


@router.post("/{venue}/image")
async def post_image(request: Request, venue: str, body: CompositeBody) -> LabelledImage:
    """Return a view with balls and robots placed on the field, and its true labels.

    The scene is `empty` by default, because recorded balls and robots have no labels.
    """

    def work() -> LabelledImage:
        view_request = body.request(body, Scene.EMPTY)
        composite = composite_view(
            request.app.state.views, venue, view_request, body.placed_objects() or []
        )
        lines, carpet = (cv2.imencode(".png", mask)[1].tobytes() for mask in composite.masks())
        files = {"image": composite.view.data, "line_mask": lines, "field_mask": carpet}
        encoded = {name: b64encode(data).decode() for name, data in files.items()}
        return LabelledImage.model_validate(dict(Description.of(composite)) | encoded)

    return await replies.render(request, work)
