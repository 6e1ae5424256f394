"""Runs the server's processes."""

import logging.config
import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import uvicorn

from realitysim_server.app.logs import log_config
from realitysim_server.app.settings import Settings

# The time in seconds that a shutdown waits for requests. Longer ones, such as uploads, are cut.
_GRACE = 10


def run_workers(settings: Settings, port: int, workers: int) -> None:
    """Serve until SIGINT or SIGTERM. Requests in progress are answered before the exit."""
    logging.config.dictConfig(log_config(settings))
    with ExitStack() as cleanup:
        if workers > 1:
            url = cleanup.enter_context(_localizer_server(settings))
            settings = settings.model_copy(update={"localizer_process": url})
            folder = cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="realitysim-metrics-")
            )
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        # Workers take their settings from the environment.
        os.environ.update(settings.environment())
        uvicorn.run(
            "realitysim_server.app.server:create_app",
            factory=True,
            host=settings.host,
            port=port,
            workers=workers,
            log_config=log_config(settings),
            access_log=False,
            timeout_graceful_shutdown=_GRACE,
            # A worker that compiles on a busy machine is slow to answer, but not dead.
            timeout_worker_healthcheck=60,
            # Deflating a JPEG takes longer than making it.
            ws_per_message_deflate=False,
            ws_max_size=2**20,
        )


@contextmanager
def _localizer_server(settings: Settings) -> Iterator[str]:
    """Serve the localizers from the workers' parent, since any worker may get the next frame."""
    from realitysim_server.app.server import create_localizer_app

    app = create_localizer_app(settings)
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=1)
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(
            target=server.run, args=([listener],), name="localizers", daemon=True
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
