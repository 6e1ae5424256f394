"""The routes of the server's localizer sessions and their teams."""

from dataclasses import replace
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
    """Create a localizer. Send frames to it under its `id`."""
    state, parameters = request.app.state, body or NewLocalizer.model_validate({})

    def work() -> Estimate:
        indexed = state.views.catalog.venue(venue)
        setup = replace(parameters.setup(indexed), colors=state.views.cache.colors(indexed))
        options = parameters.options(state.vision, state.tuning.online)
        session = _sessions(request).add(venue, parameters.team, lambda: Localizer(setup, options))
        return Estimate.of(session, state.sessions.idle_seconds)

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
    """Update the localizer with the image in the request's body, and return its estimate."""
    sessions = _sessions(request)
    session, data = sessions.member(localizer_id), await bodies.image_bytes(request)

    def work() -> Estimate:
        body = bodies.frame_details(FrameBody, frame).body
        sensors, soles = query.sensors(session.localizer.setup.mount, body)
        image = bodies.decode_body(data)
        with session.lock:
            sessions.update(session, image, sensors, query.upright, soles)
            with sessions.frozen():
                return Estimate.of(session, sessions.idle_seconds, query.percepts)

    return await replies.render(request, work)


@router.get("/localizers/{localizer_id}")
def get_localizer(request: Request, localizer_id: str) -> Estimate:
    """Return the localizer's last estimate, with its team's latest advice."""
    with (sessions := _sessions(request)).frozen():
        return Estimate.of(sessions.member(localizer_id), sessions.idle_seconds)


@router.delete("/localizers/{localizer_id}", status_code=204)
def delete_localizer(request: Request, localizer_id: str) -> None:
    _sessions(request).remove(localizer_id)


@router.get("/venues/{venue}/teams/{team}")
def get_team(request: Request, venue: str, team: str) -> TeamEstimate:
    """Return the team's ball, its members' search targets, and the merged coverage grid."""
    with (sessions := _sessions(request)).frozen():
        return TeamEstimate.of(sessions.team(venue, team))


@router.post("/venues/{venue}/teams/{team}/ball-out")
def call_ball_out(
    request: Request, venue: str, team: str, left_at: Place | None = None
) -> TeamEstimate:
    """Report the referee's ball-out call, so that the team searches where the ball left.

    Without a position in the body, the team extrapolates from the ball's last known motion.
    """
    with (sessions := _sessions(request)).frozen():
        team_state = sessions.team(venue, team)
        if not team_state.states:
            raise InputError(f"the team {team!r} has sent no frame yet")
        team_state.ball_out(None if left_at is None else np.array([left_at.x, left_at.y]))
        return TeamEstimate.of(team_state)
