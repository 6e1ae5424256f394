"""Does one job: `python -m realitysim_server.app.jobs.process JOB RUNNER [PORT]`."""

import logging.config
import os
import socket
import sys
import threading
import time
from contextlib import suppress

_REPORT_EVERY, _GRACE = 0.5, 8.0


class _JobStoppedError(Exception):
    """The job was cancelled, or its server has ended."""


def main(job_id: str, runner: str, port: str | None = None) -> None:
    stopped = threading.Event()
    if port:
        threading.Thread(target=_end_with_server, args=(int(port), stopped), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

    from realitysim_server.app.jobs.tasks import TASKS
    from realitysim_server.app.logs import log_config
    from realitysim_server.app.settings import load_settings
    from realitysim_server.db.jobs import Jobs
    from realitysim_server.errors import InputError

    settings, reported_at = load_settings(), 0.0
    logging.config.dictConfig(log_config(settings))

    def on_progress(done: int, total: int) -> None:
        nonlocal reported_at
        if stopped.is_set():
            raise _JobStoppedError
        if time.monotonic() > reported_at + _REPORT_EVERY or done >= total:
            reported_at = time.monotonic()
            if not jobs.report(job_id, runner, done=min(done, total), total=total):
                raise _JobStoppedError

    with settings.open_store(create=False) as store:
        jobs = Jobs(store.database)
        job = jobs.get(job_id)
        try:
            jobs.finish(job_id, runner, *TASKS[job.kind](store, settings, job, on_progress))
        except _JobStoppedError:
            pass
        except InputError as error:
            jobs.fail(job_id, runner, str(error))
        except Exception:
            logging.getLogger(__name__).exception("the job %s failed", job_id)
            jobs.fail(job_id, runner, "the job failed; the server's log has the cause")


def _end_with_server(port: int, stopped: threading.Event) -> None:
    # Not a pipe on stdin: on Windows, a pending read of it blocks the loading of NumPy's and
    # SciPy's DLLs (numpy #24290).
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
        server.recv(1)
    stopped.set()
    time.sleep(_GRACE)
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
