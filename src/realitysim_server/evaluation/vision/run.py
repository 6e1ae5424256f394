"""Runs a detector over frames, and keeps what the reports need."""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import cv2

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.reports.baseline import rises
from realitysim_server.evaluation.vision.detectors import Detector
from realitysim_server.evaluation.vision.findings import (
    Finding,
    at_least,
    best_first,
    classify_detections,
)
from realitysim_server.evaluation.vision.frame_sources import EvaluationFrames
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.matching import MATCHED_BY_CENTER, match
from realitysim_server.vision.percepts import Detection

_MAX_PICTURES, _PICTURE_SIDE = 12, 640


@dataclass(frozen=True, slots=True)
class FrameResult:
    """The detector's result on one frame.

    `findings` cover all detections. `counted` and `detections` leave out the detections below the
    minimum score. `size` is the image's width and height in pixels.
    """

    name: str
    size: tuple[int, int] | None
    pose: Pose | None
    labels: frozenset[str]
    detections: list[Detection]
    findings: list[Finding]
    coco_findings: list[Finding]
    counted: list[Finding]
    failure: str | None
    seconds: float | None
    near: float | None = None

    @property
    def faults(self) -> dict[str, int]:
        """The count of each kind of fault, such as {"missed ball": 1}."""
        kinds = (f"{each.outcome} {each.label}" for each in self.counted if each.outcome.is_fault)
        return dict(Counter(sorted(kinds)))


@dataclass(frozen=True, slots=True)
class DetectorRun:
    """The results of all frames, by version. `worst` has the worst frames in order, with JPEGs."""

    versions: dict[str, list[FrameResult]]
    worst: list[tuple[FrameResult, bytes]]
    field: Field | None


def case_name(version: str, frame: str) -> str:
    return f"{version}: {frame}" if version else frame


def run_detector(
    source: EvaluationFrames,
    detector: Detector,
    min_score: float | None,
    ball_radius: float,
    faults_before: Mapping[str, Mapping[str, float]],
    on_progress: Callable[[int, int], None] | None = None,
) -> DetectorRun:
    """Run the detector on every version of every frame.

    The worst frames are those whose faults rose most from `faults_before`, and then those with the
    most faults.
    """
    versions: dict[str, list[FrameResult]] = {name: [] for name in source.versions}
    queue = [(name, planned) for name, frames in source.versions.items() for planned in frames]
    worst: list[tuple[tuple[float, int, int], FrameResult, bytes]] = []
    field, is_warm = None, False
    for number, (version, planned) in enumerate(queue, start=1):
        frame, image, detections, failure, seconds = _run_frame(planned.make(), detector)
        field, findings = field or frame.field, classify_detections(frame, detections, ball_radius)
        result = FrameResult(
            case_name(version, frame.name),
            None if image is None else (image.shape[1], image.shape[0]),
            frame.pose,
            frame.labels,
            [
                Detection(each.label, each.box, each.score)
                for each in detections
                if min_score is None or each.score >= min_score
            ],
            findings,
            classify_detections(frame, detections, ball_radius, as_coco=True),
            at_least(findings, min_score),
            failure,
            seconds if is_warm and detector.is_timed else None,
            frame.near,
        )
        # The first call includes the start-up, and so does the one after a crash.
        is_warm = failure is None
        versions[version].append(result)
        if (faults := result.faults) and image is not None and failure is None:
            risen = rises(faults_before.get(result.name, faults), faults)
            rank = sum(risen.values()), sum(faults.values()), -number
            if len(worst) < _MAX_PICTURES or rank > worst[0][0]:
                push = heapq.heappush if len(worst) < _MAX_PICTURES else heapq.heapreplace
                push(worst, (rank, result, _picture(image)))
        if on_progress:
            on_progress(number, len(queue))
    return DetectorRun(versions, [each[1:] for each in sorted(worst, reverse=True)], field)


def recurrence(real: Sequence[FrameResult], other: Sequence[FrameResult]) -> dict[str, float]:
    """Return, by class, the share of the real frames' detections that the other frames have too."""
    totals, recurring = Counter[str](), Counter[str]()
    for first, second in zip(real, other, strict=True):
        for label in {each.label for each in first.detections}:
            wanted = [TrueObject(label, each.box) for each in best_first(first.detections, label)]
            boxes = [each.box for each in best_first(second.detections, label)]
            chosen = match(boxes, wanted, label in MATCHED_BY_CENTER)
            totals[label] += len(wanted)
            recurring[label] += len(chosen) - chosen.count(None)
    return {label: recurring[label] / total for label, total in totals.items()}


def _run_frame(
    frame: LabelledFrame, detector: Detector
) -> tuple[LabelledFrame, Image | None, list[Detection], str | None, float | None]:
    """Run the detector on one frame.

    Return the frame with its lens scaled to the image, the image, the detections, the message of a
    failure, and the detector's time in seconds.
    """
    try:
        image = decode_image(data := frame.read())
    except InputError as error:
        return frame, None, [], str(error), None
    height, width = image.shape[:2]
    if (lens := frame.lens) and (lens.width, lens.height) != (width, height):
        if abs(lens.height * width / lens.width - height) > 1:
            raise InputError(
                f"{frame.name} is {width}×{height} px, "
                f"but its camera is calibrated for {lens.width}×{lens.height}"
            )
        frame = replace(frame, lens=lens.resized(width, height))
    start = time.perf_counter()
    try:
        detections = detector.detect(frame, data)
    except ProgramFailure as failure:
        return frame, image, [], str(failure), None
    return frame, image, detections, None, time.perf_counter() - start


def _picture(image: Image) -> bytes:
    if (scale := _PICTURE_SIDE / max(image.shape)) < 1:
        size = [max(round(side * scale), 1) for side in image.shape[1::-1]]
        image = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 82])[1].tobytes()
