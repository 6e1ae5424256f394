"""Scores a detector on frames. This is all of `evaluate vision` except its flags."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.evaluation.reports.baseline import Baseline
from realitysim_server.evaluation.reports.page import PageSection
from realitysim_server.evaluation.reports.report import Case, Check, Figure, Report, ReportTable
from realitysim_server.evaluation.vision.detectors import Detector
from realitysim_server.evaluation.vision.frame_sources import EvaluationFrames
from realitysim_server.evaluation.vision.metrics import ClassScores, score_class
from realitysim_server.evaluation.vision.page import picture_sections
from realitysim_server.evaluation.vision.run import FrameResult, recurrence, run_detector
from realitysim_server.evaluation.vision.tables import band_table, class_table
from realitysim_server.parsing.quantities import quoted, suggestion

KIND = "vision"


@dataclass(frozen=True, slots=True)
class VisionScoring:
    """The settings of an evaluation.

    `min_score` applies to every figure except average precision. `min_f1` holds the lowest allowed
    F1 of some classes. `ball_radius` is in meters.
    """

    min_score: float | None = None
    ball_radius: float = 0.05
    min_f1: Mapping[str, float] = field(default_factory=dict)
    baseline: Baseline | None = None
    tolerance: float = 0.02


@dataclass(frozen=True, slots=True)
class VisionResult:
    """A report, with `tables` for a terminal and `sections` for the HTML page."""

    report: Report
    tables: list[ReportTable]
    sections: list[PageSection]


def check_scoring(source: EvaluationFrames, scoring: VisionScoring) -> None:
    """Raise any InputError now that would otherwise come only after a long run."""
    if not (labels := source.labels):
        raise InputError(f"{source.description} has no class of objects to score")
    for label in scoring.min_f1.keys() - labels:
        hint = suggestion(label, sorted(labels))
        raise InputError(f"a least F1 is set for {quoted(label)}, which is not scored here; {hint}")
    if scoring.baseline:
        frames = f"{len(next(iter(source.versions.values())))} of {source.description}"
        scoring.baseline.check_comparable(KIND, _fingerprint(source), frames)


def evaluate_vision(
    source: EvaluationFrames,
    detector: Detector,
    scoring: VisionScoring,
    on_progress: Callable[[int, int], None] | None = None,
) -> VisionResult:
    """Run the detector on every frame, and return the scores and checks."""
    check_scoring(source, scoring)
    before = scoring.baseline.faults if scoring.baseline else {}
    radius = source.ball_radius or scoring.ball_radius
    run = run_detector(source, detector, scoring.min_score, radius, before, on_progress)
    frames = [frame for version in run.versions.values() for frame in version]
    in_meters = any(frame.pose for frame in frames)
    scores = {
        name: _score(version, sorted(source.labels), scoring.min_score, in_meters)
        for name, version in run.versions.items()
    }
    first, *others = run.versions
    recurring = {name: recurrence(run.versions[first], run.versions[name]) for name in others}
    seconds = _seconds(frames)
    figures = [*_figures(scores, run.versions, scoring.tolerance)]
    figures += [Figure(f"time, {name}", value, unit="s") for name, value in seconds.items()]

    about = {
        "Detector": detector.name,
        "Frames": f"{len(run.versions[first])} of {source.description}",
    }
    if seconds:
        median, slow = (1000 * value for value in seconds.values())
        about["Time a frame"] = f"median {median:.1f} ms, 95th percentile {slow:.1f} ms"
    if scoring.min_score is not None:
        about["Least score"] = f"{scoring.min_score:g}"
    results = {
        name: {label: asdict(each) for label, each in own.items()} for name, own in scores.items()
    }
    details: dict[str, Any] = {
        "bands": "distance" if in_meters else "size",
        "classes": results[first],
    }
    if others:
        details["methods"] = {
            name: {"classes": results[name], "recurring": recurring[name]} for name in others
        }
    notices = [*source.notices, *_notices(frames, source.labels)]
    report = Report(
        KIND,
        _fingerprint(source),
        about,
        figures,
        [_case(frame) for frame in frames],
        details,
        notices,
        [*_gates(scores, scoring.min_f1)],
    ).with_near(frame.near for frame in frames)
    if scoring.baseline:
        report = scoring.baseline.applied_to(report)
    tables = [class_table(scores, recurring), band_table(scores, in_meters)]
    sections = [
        PageSection.of(tables[0]),
        *picture_sections(run, scores),
        PageSection.of(tables[1]),
    ]
    return VisionResult(report, tables[:1] if others else tables, sections)


def _fingerprint(source: EvaluationFrames) -> str:
    frames = [(name, f.name, f.key) for name, own in source.versions.items() for f in own]
    return hashlib.sha256(ascii(sorted(frames)).encode()).hexdigest()


def _score(
    frames: Sequence[FrameResult], labels: Sequence[str], min_score: float | None, in_meters: bool
) -> dict[str, ClassScores]:
    findings = [each for frame in frames for each in frame.findings]
    coco = [each for frame in frames for each in frame.coco_findings]
    return {label: score_class(label, findings, coco, min_score, in_meters) for label in labels}


def _seconds(frames: Sequence[FrameResult]) -> dict[str, float]:
    if not (times := [frame.seconds for frame in frames if frame.seconds is not None]):
        return {}
    return {"median": float(np.median(times)), "95th percentile": float(np.percentile(times, 95))}


def _figures(
    scores: Mapping[str, Mapping[str, ClassScores]],
    versions: Mapping[str, Sequence[FrameResult]],
    tolerance: float,
) -> Iterator[Figure]:
    for version, classes in scores.items():
        for label, each in classes.items():
            name, own = f"{version} {label}".strip(), each.overall
            if not own.objects:
                rate = own.false / len(versions[version])
                yield Figure(f"{name} false detections a frame", rate, "lower", tolerance)
                continue
            yield Figure(f"{name} F1", own.f1, "higher", tolerance)
            yield Figure(f"{name} AP50", own.ap50, "higher", tolerance)
            if own.ap_center is not None:
                yield Figure(f"{name} AP by center", own.ap_center, "higher", tolerance)
            if own.ground_error is not None:
                yield Figure(f"{name} ground error", own.ground_error, "lower", tolerance, "m")


def _gates(
    scores: Mapping[str, Mapping[str, ClassScores]], min_f1: Mapping[str, float]
) -> Iterator[Check]:
    for version, classes in scores.items():
        for label, minimum in min_f1.items():
            f1 = classes[label].overall.f1
            yield Check(
                f"{version} {label} F1 at least {minimum:g}".strip(),
                f1 is not None and f1 >= minimum,
                "these frames have no such object" if f1 is None else f"it is {f1:.3f}",
            )


def _notices(frames: Sequence[FrameResult], labels: frozenset[str]) -> Iterator[str]:
    if 0 < (posed := sum(frame.pose is not None for frame in frames)) < len(frames):
        yield f"only {posed} of {len(frames)} frames have a pose, and so distances"
    detected = {each.label for frame in frames for each in frame.detections}
    if unscored := sorted(detected - labels):
        yield f"not scored, for the frames have no such labels: {', '.join(unscored[:10])}"


def _case(frame: FrameResult) -> Case:
    boxes = [
        {"label": each.label, "outcome": each.outcome, "box": [round(v, 1) for v in each.box]}
        for each in frame.counted
        if each.outcome.is_fault
    ]
    return Case(frame.name, frame.faults, frame.failure, frame.seconds, boxes)
