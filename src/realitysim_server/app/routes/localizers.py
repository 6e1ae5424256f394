"""Localizers that live on the server, and their teams."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Header, Query, Request

from realitysim_server.app.routes import bodies, replies
from realitysim_server.app.routes.errors import Error
from realitysim_server.app.schemas.localizers import (
    Estimate,
    FrameBody,
    FrameQuery,
    NewLocalizer,
    Place,
    TeamEstimate,
)
from realitysim_server.app.sessions import SessionRegistry
from realitysim_server.errors import InputError
from realitysim_server.localization.online.localizer import Localizer

router = APIRouter(prefix="/v1", tags=["localization"])


def _sessions(request: Request) -> SessionRegistry:
    return request.app.state.sessions


@router.post(
    "/venues/{venue}/localizers",
    responses={429: {"model": Error, "description": "The server holds its limit of localizers"}},
)
async def create_localizer(
    request: Request, venue: str, body: NewLocalizer | None = None
) -> Estimate:
    """A new localizer. Send it frames under its `id`."""
    state, asked = request.app.state, body or NewLocalizer.model_validate({})

    def work() -> Estimate:
        setup, options = asked.setup(state.views.catalog.venue(venue)), asked.options(state.vision)
        member = _sessions(request).add(venue, asked.team, lambda: Localizer(setup, options))
        return Estimate.of(member, state.sessions.idle_seconds)

    return await replies.render(request, work)


@router.post("/localizers/{localizer_id}/frames", openapi_extra=bodies.IMAGE_BODY)
async def add_frame(
    request: Request,
    localizer_id: str,
    query: Annotated[FrameQuery, Query()],
    frame: Annotated[
        str | None, Header(alias=bodies.FRAME_HEADER, description="JSON with the robot's `body`")
    ] = None,
) -> Estimate:
    """The estimate after the image that is the request's body."""
    sessions = _sessions(request)
    member, data = sessions.member(localizer_id), await bodies.image_bytes(request)

    def work() -> Estimate:
        body = bodies.frame_details(FrameBody, frame).body
        sensors, soles = query.sensors(member.localizer.setup.mount, body)
        image = bodies.decode_body(data)
        with member.lock:
            sessions.update(member, image, sensors, query.upright, soles)
            with sessions.frozen():
                return Estimate.of(member, sessions.idle_seconds, query.percepts)

    return await replies.render(request, work)


@router.get("/localizers/{localizer_id}")
def get_localizer(request: Request, localizer_id: str) -> Estimate:
    """Its last estimate, with its team's latest advice."""
    with (sessions := _sessions(request)).frozen():
        return Estimate.of(sessions.member(localizer_id), sessions.idle_seconds)


@router.delete("/localizers/{localizer_id}", status_code=204)
def delete_localizer(request: Request, localizer_id: str) -> None:
    _sessions(request).remove(localizer_id)


@router.get("/venues/{venue}/teams/{team}")
def get_team(request: Request, venue: str, team: str) -> TeamEstimate:
    """The team's ball, its members' search targets, and the merged coverage grid."""
    with (sessions := _sessions(request)).frozen():
        return TeamEstimate.of(sessions.team(venue, team))


@router.post("/venues/{venue}/teams/{team}/ball-out")
def call_ball_out(
    request: Request, venue: str, team: str, left_at: Place | None = None
) -> TeamEstimate:
    """The referee's call: search near where the ball left, as stated or as the team last saw."""
    with (sessions := _sessions(request)).frozen():
        own = sessions.team(venue, team)
        if not own.states:
            raise InputError(f"the team {team!r} has sent no frame yet")
        own.ball_out(None if left_at is None else np.array([left_at.x, left_at.y]))
        return TeamEstimate.of(own)
