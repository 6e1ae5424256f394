"""Builds the HTTP application."""

from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing
from importlib.metadata import version

from fastapi import FastAPI
from starlette.datastructures import State

from realitysim_server.app.jobs.runner import JobRunner
from realitysim_server.app.jobs.upload_folders import UploadFolders
from realitysim_server.app.middleware.access import Access
from realitysim_server.app.middleware.body_limits import BodyLimits
from realitysim_server.app.middleware.request_metrics import RequestMetrics
from realitysim_server.app.routes import (
    coverage,
    detect,
    field,
    health,
    images,
    jobs,
    localizers,
    objects,
    recordings,
    streams,
    uploads,
    venues,
)
from realitysim_server.app.routes.errors import ERROR_RESPONSES, add_error_handlers
from realitysim_server.app.routes.page import add_page
from realitysim_server.app.routes.render_pool import RenderPool
from realitysim_server.app.sessions import SessionRegistry
from realitysim_server.app.settings import Settings, load_settings, load_vision
from realitysim_server.app.tuning import load_tuning
from realitysim_server.db.jobs import Jobs
from realitysim_server.ingest.parallel.workers import usable_cores
from realitysim_server.views.prefetch import Prefetcher
from realitysim_server.views.service import Views
from realitysim_server.views.warm_up import warm_up

_ROUTES = (
    images,
    streams,
    detect,
    localizers,
    coverage,
    venues,
    field,
    uploads,
    recordings,
    objects,
    jobs,
    health,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Create the app and open its store, so that a bad store raises before a port is bound."""
    settings = settings or load_settings()
    prefetcher = Prefetcher()

    def start(state: State, running: ExitStack) -> None:
        running.enter_context(closing(prefetcher))
        running.enter_context(state.job_runner)
        state.warmed_up = state.render_threads.submit(warm_up)

    app = _bare_app(settings, start)
    state = app.state
    state.views = Views(
        state.store,
        settings.cache_mb * 2**20,
        prefetcher if usable_cores() > 1 else None,
        state.tuning.interpolation,
    )
    state.jobs, state.uploads = Jobs(state.store.database), UploadFolders(state.store.directory)
    state.job_runner = JobRunner(state.jobs, state.uploads, settings)
    # Add this route again, ahead of FastAPI's request handling, whose overhead would be a third of
    # a stored frame's time.
    app.add_route("/v1/venues/{venue}/image", images.get_image, ["GET"], include_in_schema=False)
    for module in _ROUTES:
        app.include_router(module.router)
    add_page(app)
    if settings.localizer_url or settings.localizer_process:
        from realitysim_server.app.middleware.forwarding import Forwarding

        app.add_middleware(Forwarding, settings)
    _add_middleware(app, settings)
    app.add_middleware(RequestMetrics)
    return app


def create_localizer_app(settings: Settings) -> FastAPI:
    """Create an app with only the localizer routes, which the workers of one server share."""
    app = _bare_app(settings)
    app.state.views = Views(app.state.store, 0)
    app.include_router(localizers.router)
    _add_middleware(app, settings)
    return app


def _bare_app(
    settings: Settings, start: Callable[[State, ExitStack], None] | None = None
) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with app.state.store, ExitStack() as running, app.state.render_threads:
            if start:
                start(app.state, running)
            yield

    app = FastAPI(
        title="Reality Sim",
        summary="Real camera images for robot soccer simulators, at any pose",
        version=version("realitysim-server"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        responses=ERROR_RESPONSES,
        # Prometheus provides the metrics. FastAPI's telemetry looks for a provider in every
        # request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    state = app.state
    state.settings, state.vision = settings, load_vision(settings)
    state.tuning = load_tuning(settings.parameters)
    state.store = settings.open_store()
    state.render_threads = RenderPool(max(usable_cores(), 2), settings.max_waiting)
    state.sessions = SessionRegistry(
        settings.max_localizers, settings.localizer_idle_seconds, behavior=state.tuning.behavior
    )
    add_error_handlers(app)
    return app


def _add_middleware(app: FastAPI, settings: Settings) -> None:
    """Add the body limits and the access check. The last one added gets a request first."""
    app.add_middleware(BodyLimits, settings)
    app.add_middleware(Access, settings)
