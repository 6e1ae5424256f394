"""Does one job: `python -m realitysim_server.app.jobs.process JOB RUNNER`."""

import logging.config
import os
import sys
import threading
import time

_REPORT_EVERY, _GRACE = 0.5, 8.0


class _JobStoppedError(Exception):
    """The job was cancelled, or its server has ended."""


def main(job_id: str, runner: str) -> None:
    stopped = threading.Event()
    threading.Thread(target=_end_with_server, args=(stopped,), daemon=True).start()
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


def _end_with_server(stopped: threading.Event) -> None:
    # Not through sys.stdin, whose lock would hold up the interpreter's exit.
    os.read(0, 1)
    stopped.set()
    time.sleep(_GRACE)
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
