"""Where an upload waits for its job: a folder of its own in the store's directory."""

import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

from realitysim_server.db.jobs import Job, Jobs

# One that no job names, and that nothing has written to for so long, was cut off by a kill.
_ABANDONED = 3600.0


class UploadFolders:
    def __init__(self, directory: Path) -> None:
        self._root = directory.absolute() / "uploads"

    def new(self) -> Path:
        (folder := self._root / uuid.uuid4().hex).mkdir(parents=True)
        return folder

    def of(self, job: Job) -> Path:
        return self._root / str(job.request["folder"])

    def can_run(self, job: Job) -> bool:
        """An upload is on the disk of the replica that took it."""
        return job.kind != "upload" or self.of(job).is_dir()

    def tidy(self, jobs: Jobs) -> None:
        """Removes what is no longer needed. The user still has the file of a job that failed."""
        if not (folders := list(self._root.glob("*"))):
            return
        named = {self.of(job): job for job in jobs.listed() if job.kind == "upload"}
        for folder in folders:
            with suppress(OSError):
                job, paths = named.get(folder), (folder, *folder.glob("*/*"))
                if (
                    not job.is_open
                    if job
                    else max(map(os.path.getmtime, paths)) < time.time() - _ABANDONED
                ):
                    shutil.rmtree(folder)
