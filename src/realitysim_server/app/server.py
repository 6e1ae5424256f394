"""The HTTP application."""

from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from importlib.metadata import version

from fastapi import FastAPI

from realitysim_server.app.jobs.runner import JobRunner
from realitysim_server.app.routes import (
    coverage,
    detect,
    field,
    health,
    images,
    jobs,
    localizers,
    recordings,
    streams,
    venues,
)
from realitysim_server.app.routes.errors import ERROR_RESPONSES, add_error_handlers
from realitysim_server.app.routes.page import add_page
from realitysim_server.app.settings import Settings, load_settings, load_vision
from realitysim_server.db.jobs import Jobs
from realitysim_server.ingest.workers import usable_cores
from realitysim_server.localization.online.roster import Roster
from realitysim_server.simulation.prefetch import Prefetcher
from realitysim_server.simulation.views import Views
from realitysim_server.simulation.warm_up import warm_up


def create_app(settings: Settings | None = None) -> FastAPI:
    """Opens the store at once, so that a bad one raises InputError before a port is taken."""
    settings = settings or load_settings()
    vision = load_vision(settings)
    store = settings.open_store()
    prefetcher = Prefetcher()

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        with store, closing(prefetcher), app.state.render_threads as threads, app.state.job_runner:
            threads.submit(warm_up)
            yield

    app = FastAPI(
        title="Reality Sim",
        summary="Real camera images for robot soccer simulators, at any pose",
        version=version("realitysim-server"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        responses=ERROR_RESPONSES,
    )
    app.state.store, app.state.vision = store, vision
    app.state.views = Views(
        store, settings.cache_mb * 2**20, prefetcher if usable_cores() > 1 else None
    )
    app.state.render_threads = ThreadPoolExecutor(max(usable_cores(), 2), "render")
    app.state.roster = Roster(settings.max_localizers, settings.localizer_idle_seconds)
    app.state.settings, app.state.jobs = settings, Jobs(store.database)
    app.state.job_runner = JobRunner(
        app.state.jobs, settings.max_running_jobs, settings.environment()
    )
    add_error_handlers(app)
    # The same route again, ahead of FastAPI's machinery, which would cost a stored frame a third.
    app.add_route("/v1/venues/{venue}/image", images.get_image, ["GET"], include_in_schema=False)
    for module in (
        images,
        streams,
        detect,
        localizers,
        coverage,
        venues,
        field,
        recordings,
        jobs,
        health,
    ):
        app.include_router(module.router)
    add_page(app)
    return app
