"""The routes for health checks, metrics and signing in."""

import os
from collections import Counter
from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field
from starlette.datastructures import State

from realitysim_server.app.middleware.access import COOKIE, is_read_only, session_cookie
from realitysim_server.db.jobs import JobState
from realitysim_server.db.store import StoreError

router = APIRouter(tags=["operation"])

METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


class Health(BaseModel):
    status: str = "ok"
    read_only: bool = Field(default=False, description="Present, and true, if it is")


@router.get("/healthz", response_model_exclude_unset=True)
def health(request: Request) -> Health:
    """Answer once the store can be read. This route needs no token."""
    state = request.app.state
    state.store.database.revision()
    if is_read_only(state.settings):
        return Health(status="ok", read_only=True)
    return Health(status="ok")


@router.get("/readyz", response_model_exclude_unset=True)
def readiness(request: Request) -> Health:
    """Answer once the server is ready for traffic: its images are reachable, its code compiled."""
    request.app.state.store.check_ready()
    if not request.app.state.warmed_up.done():
        raise StoreError("the server is still compiling")
    return Health(status="ready")


class _StoreMetrics(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> Iterator[GaugeMetricFamily]:
        frames = GaugeMetricFamily("realitysim_frames", "Stored frames", labels=["venue", "status"])
        for venue in self._state.store.venues():
            for status, count in venue.counts.items():
                frames.add_metric([venue.name, status], count)
        jobs = GaugeMetricFamily("realitysim_jobs", "Jobs that are kept", labels=["state"])
        counts = Counter(job.state for job in self._state.jobs.listed())
        for state in JobState:
            jobs.add_metric([state], counts[state])
        yield from (frames, jobs)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request) -> Response:
    """Return metrics for Prometheus. The request metrics cover all of this server's workers."""
    registry = CollectorRegistry()
    registry.register(_StoreMetrics(request.app.state))
    if METRICS_FOLDER in os.environ:
        MultiProcessCollector(registry)
    own = b"" if METRICS_FOLDER in os.environ else generate_latest(REGISTRY)
    return Response(own + generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


@router.post("/v1/session", status_code=204)
def sign_in(request: Request, response: Response) -> None:
    """Exchange the token for a cookie, with which a browser can open the page and the reports."""
    if token := request.app.state.settings.token:
        value, is_secure = session_cookie(token.get_secret_value()), request.url.scheme == "https"
        response.set_cookie(COOKIE, value, httponly=True, samesite="strict", secure=is_secure)
