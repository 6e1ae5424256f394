"""The `demo` command."""

import multiprocessing
import os
import signal
import sys
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from realitysim_server.app.commands.serve import check_address, run_server
from realitysim_server.app.commands.tag import report_outcome
from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import progress, say

_HOST, _VENUE = "127.0.0.1", "demo"


def demo(
    port: flags.Port = 8000,
    data: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            envvar="REALITYSIM_DATA",
            help="The store to keep the venue in. Default: a temporary one.",
        ),
    ] = None,
) -> None:
    """Render a walk through a synthetic venue, then tag, store and serve it."""
    from realitysim_server.ingest.pipeline import ingest_recordings
    from realitysim_server.ingest.recording.opening import open_recording
    from realitysim_server.simulation.synthetic_recording import write_synthetic_recording

    check_address(_HOST, port)
    if data is None:
        # A temporary store must never use a lab's database or bucket.
        for name in list(os.environ):
            if name.upper().startswith(("REALITYSIM_DATABASE_", "REALITYSIM_S3_")):
                del os.environ[name]
    # Another core compiles the server's kernels meanwhile, and leaves them in Numba's cache.
    multiprocessing.get_context("spawn").Process(target=_compile, daemon=True).start()
    # Unlike the default handler, `sys.exit` lets the temporary folder be removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="realitysim-demo-") as scratch:
        data, folder = data or Path(scratch) / "store", Path(scratch) / "synthetic-walk"
        with flags.open_store(data, create=True) as store:
            say("Rendering a synthetic recording. It shows how things work, not real images.")
            write_synthetic_recording(folder)
            say("Tagging it. The first run also compiles the tagger.")
            with progress("Tagging") as update:
                recordings = [open_recording(folder)]
                for outcome in ingest_recordings(store, _VENUE, recordings, on_progress=update):
                    report_outcome(outcome, _VENUE)
        run_server(_HOST, port, 1, data)


def _compile() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from realitysim_server.views.warm_up import warm_up

    warm_up()
