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

# Requests that take longer, such as a large upload, are cut off by a shutdown.
_GRACE = 10


def run_workers(settings: Settings, port: int, workers: int) -> None:
    """Until SIGINT or SIGTERM. Requests under way are answered first."""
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
    """Any worker may get a localizer's next frame, so they live here, in the workers' parent."""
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
