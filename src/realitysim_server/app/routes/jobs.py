"""The routes that start evaluations, and give the progress and the reports of jobs."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from realitysim_server.app.jobs.requests import Evaluation
from realitysim_server.app.routes.errors import Error
from realitysim_server.db.jobs import Job

router = APIRouter(prefix="/v1", tags=["jobs"])

QUEUE_IS_FULL: dict[int | str, dict[str, Any]] = {
    429: {"model": Error, "description": "Too many jobs wait"}
}
_MEDIA_TYPES = {
    "report.html": "text/html",
    "report.json": "application/json",
    "junit.xml": "application/xml",
}


def submit(request: Request, kind: str, venue: str, asked: dict[str, Any]) -> Job:
    """Queue a job, and wake the job runner."""
    state = request.app.state
    job: Job = state.jobs.add(kind, venue, asked, state.settings.max_jobs)
    state.job_runner.wake()
    return job


@router.post("/venues/{venue}/evaluations", status_code=202, responses=QUEUE_IS_FULL)
def start_evaluation(request: Request, venue: str, body: Evaluation | None = None) -> Job:
    """Score the built-in stack in this venue. The job's files are the reports."""
    request.app.state.views.catalog.venue(venue)
    return submit(request, "evaluate", venue, (body or Evaluation()).model_dump(mode="json"))


@router.get("/jobs")
def list_jobs(request: Request, venue: str | None = None) -> list[Job]:
    """List the jobs, newest first."""
    return request.app.state.jobs.listed(venue)


@router.get("/jobs/{job_id}")
def get_job(request: Request, job_id: str) -> Job:
    return request.app.state.jobs.get(job_id)


@router.delete("/jobs/{job_id}")
def cancel_job(request: Request, job_id: str) -> Job:
    """Cancel a job. It leaves no partial result. A job that has already ended is not changed."""
    return request.app.state.jobs.cancel(job_id)


@router.get(
    "/jobs/{job_id}/{file}",
    response_class=Response,
    responses={200: {"content": {kind: {} for kind in _MEDIA_TYPES.values()}}},
)
def get_report(
    request: Request, job_id: str, file: Literal["report.html", "report.json", "junit.xml"]
) -> Response:
    """Return an evaluation's report."""
    return Response(request.app.state.jobs.file(job_id, file), media_type=_MEDIA_TYPES[file])
