"""A queue of long-running jobs. It is kept in the database, so it survives a server's restart."""

import time
import unicodedata
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select, update

from realitysim_server.db.database import Database
from realitysim_server.db.models import JobFileRow, JobRow
from realitysim_server.db.rows import AnyRow, storable
from realitysim_server.errors import BusyError, NotFoundError

HEARTBEAT_TIMEOUT = 15.0
"""After this many seconds without a heartbeat from its runner, a job can be taken again."""

MAX_ATTEMPTS, ENDED_JOBS_KEPT = 3, 200


class JobState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


_IS_OPEN = JobRow.state.in_([JobState.QUEUED.value, JobState.RUNNING.value])


@dataclass(frozen=True, slots=True)
class Job:
    """A job and its progress: `done` of `total` frames. `created_at` is Unix time."""

    id: str
    kind: str
    venue: str
    state: JobState
    request: dict[str, Any]
    done: int
    total: int
    created_at: float
    error: str | None
    result: dict[str, Any] | None

    @property
    def is_open(self) -> bool:
        return self.state in (JobState.QUEUED, JobState.RUNNING)


class Jobs:
    """The job queue. Only the `runner` that holds a job can report on it or finish it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def check_room(self, max_open: int) -> None:
        """Raise BusyError if at least `max_open` jobs are queued or running."""
        with self._database.reading() as connection:
            _check_room(connection, max_open)

    def add(self, kind: str, venue: str, request: dict[str, Any], max_open: int) -> Job:
        """Queue a job, and delete all but the newest `ENDED_JOBS_KEPT` jobs that have ended."""
        job_id, now = uuid.uuid4().hex, time.time()
        row = {"id": job_id, "kind": kind, "venue": venue, "request": request}
        start = {"done": 0, "total": 0, "attempts": 0, "created_at": now, "heard_at": now}
        with self._database.writing(announce=False) as connection:
            _check_room(connection, max_open)
            connection.execute(insert(JobRow).values(**row, **start, state=JobState.QUEUED.value))
            ended = select(JobRow.id).where(~_IS_OPEN).order_by(JobRow.created_at.desc())
            old = connection.scalars(ended.offset(ENDED_JOBS_KEPT)).all()
            connection.execute(delete(JobRow).where(JobRow.id.in_(old)))
            return _job(connection, job_id)

    def get(self, job_id: str) -> Job:
        with self._database.reading() as connection:
            return _job(connection, job_id)

    def listed(self, venue: str | None = None) -> list[Job]:
        """Return the jobs of one venue or of all venues, newest first."""
        query = select(JobRow).order_by(JobRow.created_at.desc())
        if venue is not None:
            spellings = {unicodedata.normalize(form, venue) for form in ("NFC", "NFD")} | {venue}
            query = query.where(JobRow.venue.in_([*map(storable, spellings)]))
        with self._database.reading() as connection:
            return [_from_row(row) for row in connection.execute(query)]

    def file(self, job_id: str, name: str) -> bytes:
        """Return the contents of a file that the job produced."""
        with self._database.reading() as connection:
            job = _job(connection, job_id)
            this = (JobFileRow.job_id == job.id) & (JobFileRow.name == storable(name))
            if (data := connection.scalar(select(JobFileRow.data).where(this))) is None:
                raise NotFoundError(f"the job {job_id} is {job.state}, and has no file {name!r}")
            return data

    def cancel(self, job_id: str) -> Job:
        """Cancel a job. A job that has already ended is not changed."""
        with self._database.writing(announce=False) as connection:
            this = JobRow.id == _job(connection, job_id).id
            connection.execute(
                update(JobRow).where(this, _IS_OPEN).values(state=JobState.CANCELLED.value)
            )
            return _job(connection, job_id)

    def take(self, runner: str, max_running: int, can_run: Callable[[Job], bool]) -> Job | None:
        """Give `runner` the oldest job that is queued or whose runner has died, if it may start."""
        with self._database.reading() as connection:
            if _next(connection, max_running, can_run) is None:
                return None
        with self._database.writing(announce=False) as connection:
            while row := _next(connection, max_running, can_run):
                this = update(JobRow).where(JobRow.id == row.id)
                if row.attempts < MAX_ATTEMPTS:
                    held = {"runner": runner, "heard_at": time.time(), "attempts": row.attempts + 1}
                    connection.execute(this.values(state=JobState.RUNNING.value, done=0, **held))
                    return _job(connection, row.id)
                error = f"its server was killed {MAX_ATTEMPTS} times while it ran"
                connection.execute(this.values(state=JobState.FAILED.value, error=error))
        return None

    def report(self, job_id: str, runner: str, **progress: int) -> bool:
        """Record a heartbeat, with `done` and `total` if known. Return False to stop the job."""
        with self._database.writing(announce=False) as connection:
            return _change(connection, job_id, runner, heard_at=time.time(), **progress)

    def put_back(self, job_id: str, runner: str) -> None:
        """Return a job to the queue after a clean stop, which does not count as an attempt."""
        with self._database.writing(announce=False) as connection:
            _change(
                connection,
                job_id,
                runner,
                state=JobState.QUEUED.value,
                attempts=JobRow.attempts - 1,
            )

    def fail(self, job_id: str, runner: str, error: str) -> None:
        with self._database.writing(announce=False) as connection:
            _change(connection, job_id, runner, state=JobState.FAILED.value, error=storable(error))

    def finish(
        self, job_id: str, runner: str, result: dict[str, Any], files: Mapping[str, bytes]
    ) -> None:
        """Mark a job as done, and store its result and its files."""
        with self._database.writing(announce=False) as connection:
            ended = {"state": JobState.DONE.value, "result": result, "done": JobRow.total}
            if _change(connection, job_id, runner, **ended):
                for name, data in files.items():
                    connection.execute(
                        insert(JobFileRow).values(job_id=job_id, name=name, data=data)
                    )


def _check_room(connection: Connection, max_open: int) -> None:
    if (connection.scalar(select(func.count()).where(_IS_OPEN)) or 0) >= max_open:
        raise BusyError(f"the limit of {max_open} waiting jobs is reached; try again later", 30)


def _next(
    connection: Connection, max_running: int, can_run: Callable[[Job], bool]
) -> AnyRow | None:
    rows = connection.execute(select(JobRow).where(_IS_OPEN).order_by(JobRow.created_at)).all()
    live = [
        r
        for r in rows
        if r.state == JobState.RUNNING and r.heard_at > time.time() - HEARTBEAT_TIMEOUT
    ]
    waiting = (row for row in rows if row not in live and can_run(_from_row(row)))
    return next(waiting, None) if len(live) < max_running else None


def _change(connection: Connection, job_id: str, runner: str, **values: Any) -> bool:
    held = JobRow.id == job_id, JobRow.runner == runner, JobRow.state == JobState.RUNNING.value
    return connection.execute(update(JobRow).where(*held).values(values)).rowcount > 0


def _job(connection: Connection, job_id: str) -> Job:
    row = connection.execute(select(JobRow).where(JobRow.id == storable(job_id))).first()
    if row is None:
        raise NotFoundError(f"there is no job {job_id[:40]!r}; the last {ENDED_JOBS_KEPT} are kept")
    return _from_row(row)


def _from_row(row: AnyRow) -> Job:
    values = {each.name: getattr(row, each.name) for each in fields(Job)}
    values["state"] = JobState(row.state)
    return Job(**values)
