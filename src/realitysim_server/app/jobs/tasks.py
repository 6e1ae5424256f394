"""Implements each kind of job. A task returns a result, and its files by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from realitysim_server.app.descriptions import describe_recording
from realitysim_server.app.jobs.requests import Evaluation, Retagging
from realitysim_server.app.jobs.upload import ingest_upload
from realitysim_server.app.settings import Settings, load_vision
from realitysim_server.app.tuning import load_tuning
from realitysim_server.db.jobs import Job
from realitysim_server.db.store import Store
from realitysim_server.evaluation.localization import evaluate as localization
from realitysim_server.evaluation.localization.built_in import BuiltInStack
from realitysim_server.evaluation.localization.trials import scenario_trial
from realitysim_server.evaluation.reports.folder import report_texts
from realitysim_server.evaluation.vision import evaluate as vision
from realitysim_server.evaluation.vision.built_in import BuiltInDetector
from realitysim_server.evaluation.vision.random_shots import ShotOptions, random_frames, templates
from realitysim_server.evaluation.vision.served_frames import held_out_frames
from realitysim_server.ingest.retagging import retag_recording
from realitysim_server.interpolation.frames import Method
from realitysim_server.localization.online.options import LocalizerOptions
from realitysim_server.simulation.scenario_file import load_scenario
from realitysim_server.views.service import Views

Progress = Callable[[int, int], None]
Outcome = tuple[dict[str, Any], dict[str, bytes]]
_HOLD_OUT_EVERY = 5


def _retag(store: Store, settings: Settings, job: Job, on_progress: Progress) -> Outcome:
    request = dict(job.request)
    name, retagging = request.pop("recording"), Retagging.model_validate(request)
    start = (retagging.start.x, retagging.start.y, retagging.start.yaw) if retagging.start else None
    info, tagged = retag_recording(
        store,
        job.venue,
        name,
        start,
        retagging.stills,
        on_progress,
        load_tuning(settings.parameters).tagging,
    )
    recording = describe_recording(info).model_dump(mode="json")
    return {"recording": recording, "warnings": tagged.warnings, "notices": tagged.notices}, {}


def _evaluate(store: Store, settings: Settings, job: Job, on_progress: Progress) -> Outcome:
    request, default_vision = Evaluation.model_validate(job.request), load_vision(settings)
    tuning = load_tuning(settings.parameters)
    views = Views(store, parameters=tuning.interpolation)
    result: vision.VisionResult | localization.LocalizationResult
    if request.kind == "localization":
        trials = [
            scenario_trial(views, job.venue, load_scenario(name)) for name in request.scenarios
        ]
        stack = partial(
            BuiltInStack,
            options=LocalizerOptions(vision=default_vision, parameters=tuning.online),
            behavior=tuning.behavior,
        )
        seeds = localization.LocalizationScoring(range(request.seed, request.seed + request.seeds))
        result = localization.evaluate_localization(trials, stack, "built in", seeds, on_progress)
    else:
        if request.kind == "vision":
            placed = templates(request.look, request.ball.value, request.ball_radius, None)
            source = random_frames(
                views, job.venue, ShotOptions(request.count, request.seed, *placed)
            )
        else:
            source = held_out_frames(
                store,
                job.venue,
                _HOLD_OUT_EVERY,
                request.count,
                list(Method),
                [],
                tuning.interpolation,
            )
        detector = BuiltInDetector(
            replace(
                default_vision,
                ball=source.ball_kind or request.ball,
                ball_radius=source.ball_radius,
            )
        )
        result = vision.evaluate_vision(source, detector, vision.VisionScoring(), on_progress)
    noun = "run" if request.kind == "localization" else "frame"
    texts = report_texts(result.report, result.sections, noun)
    figures = {each.name: each.value for each in result.report.figures}
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    return {"figures": figures, "files": list(files)}, files


def _upload(store: Store, settings: Settings, job: Job, on_progress: Progress) -> Outcome:
    return ingest_upload(store, job, on_progress, load_tuning(settings.parameters).tagging), {}


TASKS: dict[str, Callable[[Store, Settings, Job, Progress], Outcome]] = {
    "upload": _upload,
    "retag": _retag,
    "evaluate": _evaluate,
}
