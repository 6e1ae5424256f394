"""Keeps each upload in its own folder in the store's directory until its job has ended."""

import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

from realitysim_server.db.jobs import Job, Jobs

# A folder without a job, and unchanged for this many seconds, was left by a killed server.
_ABANDONED_AFTER_SECONDS = 3600.0


class UploadFolders:
    """The folders of the uploads in one store's directory."""

    def __init__(self, directory: Path) -> None:
        self._root = directory.absolute() / "uploads"

    def new(self) -> Path:
        (folder := self._root / uuid.uuid4().hex).mkdir(parents=True)
        return folder

    def of(self, job: Job) -> Path:
        return self._root / str(job.request["folder"])

    def can_run(self, job: Job) -> bool:
        """Return whether this replica can run the job. Only the receiver of an upload has it."""
        return job.kind != "upload" or self.of(job).is_dir()

    def tidy(self, jobs: Jobs) -> None:
        """Remove the folders of ended jobs, and abandoned ones.

        A failed job's folder is removed too, because the user still has the file.
        """
        if not (folders := list(self._root.glob("*"))):
            return
        named = {self.of(job): job for job in jobs.listed() if job.kind == "upload"}
        for folder in folders:
            with suppress(OSError):
                job, paths = named.get(folder), (folder, *folder.glob("*/*"))
                if (
                    not job.is_open
                    if job
                    else max(map(os.path.getmtime, paths)) < time.time() - _ABANDONED_AFTER_SECONDS
                ):
                    shutil.rmtree(folder)
