"""Takes jobs from the database, and watches the process that does each."""

import logging
import os
import subprocess
import sys
import threading
import uuid
from collections.abc import Mapping

from realitysim_server.db.jobs import Job, Jobs
from realitysim_server.db.store import StoreError

_LOOK_EVERY, _HEARTBEAT = 2.0, 1.0
_log = logging.getLogger(__name__)


class JobRunner:
    """One job at a time. `environment` tells a job's process where the store is."""

    def __init__(self, jobs: Jobs, most_running: int, environment: Mapping[str, str]) -> None:
        self._jobs, self._most_running, self._environment = jobs, most_running, environment
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="jobs", daemon=True)

    def __enter__(self) -> "JobRunner":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """A job that is running goes back into the queue."""
        self._stopping.set()
        self.wake()
        self._thread.join()

    def wake(self) -> None:
        self._woken.set()

    def _work(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                # A new name each time, so that a process which was given up on can change nothing.
                if job := self._jobs.take(name := uuid.uuid4().hex, self._most_running):
                    self._watch(job, name)
                    continue
            except (StoreError, OSError) as error:
                _log.warning("jobs must wait: %s", error)
            self._woken.wait(_LOOK_EVERY)

    def _watch(self, job: Job, name: str) -> None:
        command = [sys.executable, "-P", "-m", "realitysim_server.app.jobs.process", job.id, name]
        # It reads its standard input only to end with this process. Ctrl-C is not for it.
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            env={**os.environ, **self._environment},
            start_new_session=True,
        )
        try:
            while process.poll() is None and self._jobs.report(job.id, name):
                if self._stopping.wait(_HEARTBEAT):
                    self._jobs.put_back(job.id, name)
        finally:
            _end(process)
        # This changes nothing if the job has said how it ended.
        cause = f"its process ended with status {process.returncode}, perhaps for lack of memory"
        self._jobs.fail(job.id, name, cause)


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Gently first, so that it removes the images that it has put."""
    if process.stdin:
        process.stdin.close()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
