"""The route that reports how well a venue's frames cover the field."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from realitysim_server.app.routes import replies
from realitysim_server.app.schemas.views import Strict
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.views.coverage import Coverage, draw_coverage, measure_coverage

router = APIRouter(prefix="/v1/venues", tags=["venues"])


class CoverageQuery(Strict):
    cell: float | None = Field(None, description="Meters; by default a 16th of the field's length")
    headings: int = Field(8, ge=1, le=72)
    format: Literal["json", "png"] = "json"


@router.get(
    "/{venue}/coverage", response_model=Coverage, responses={200: {"content": {"image/png": {}}}}
)
async def get_coverage(
    request: Request, venue: str, query: Annotated[CoverageQuery, Query()]
) -> Coverage | Response:
    """Return the coverage by position and heading, and the poses at which to record next."""
    views = request.app.state.views

    def work(indexed: IndexedVenue) -> Coverage | Response:
        coverage = measure_coverage(views, indexed, query.cell, query.headings)
        if query.format == "json":
            return coverage
        picture = draw_coverage(coverage, indexed.info.field)
        return Response(encode_image(picture, Format.PNG), media_type="image/png")

    return await replies.render(request, views.consistently, venue, work)
