"""Takes jobs from the database, and watches the process that does each."""

import logging
import os
import socket
import subprocess
import sys
import threading
import uuid

from realitysim_server.app.jobs.upload_folders import UploadFolders
from realitysim_server.app.settings import Settings
from realitysim_server.db.jobs import Job, Jobs
from realitysim_server.errors import InputError

_LOOK_EVERY, _HEARTBEAT = 2.0, 1.0
_log = logging.getLogger(__name__)


class JobRunner:
    """One job at a time."""

    def __init__(self, jobs: Jobs, uploads: UploadFolders, settings: Settings) -> None:
        self._jobs, self._uploads, self._settings = jobs, uploads, settings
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
                self._uploads.tidy(self._jobs)
                # A new name each time, so that a process which was given up on can change nothing.
                name, maximum = uuid.uuid4().hex, self._settings.max_running_jobs
                if job := self._jobs.take(name, maximum, self._uploads.can_run):
                    _note(job)
                    self._watch(job, name)
                    _note(self._jobs.get(job.id))
                    continue
            except (InputError, OSError) as error:
                _log.warning("jobs must wait: %s", error)
            self._woken.wait(_LOOK_EVERY)

    def _watch(self, job: Job, name: str) -> None:
        command = [sys.executable, "-P", "-m", "realitysim_server.app.jobs.process", job.id, name]
        # It connects only to be reset when this closes, or this process dies. Ctrl-C is not for it.
        listener = socket.create_server(("127.0.0.1", 0))
        process = subprocess.Popen(
            [*command, str(listener.getsockname()[1])],
            stdin=subprocess.DEVNULL,
            env={**os.environ, **self._settings.environment()},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            while process.poll() is None and self._jobs.report(job.id, name):
                if self._stopping.wait(_HEARTBEAT):
                    self._jobs.put_back(job.id, name)
        finally:
            listener.close()
            _end(process)
        # This changes nothing if the job has said how it ended.
        cause = f"its process ended with status {process.returncode}, perhaps for lack of memory"
        self._jobs.fail(job.id, name, cause)


def _note(job: Job) -> None:
    fields = {name: getattr(job, name) for name in ("id", "kind", "venue", "state", "error")}
    _log.info("job", extra={"fields": fields})


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Waits first, so that it removes the images that it has put."""
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
