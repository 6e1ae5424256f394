"""Matches the detections of one frame with its true objects, and records each outcome."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from realitysim_server.geometry.projection import pixel_to_ground
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.matching import MATCHED_BY_CENTER, match
from realitysim_server.vision.percepts import BALL, GOAL_POST, PENALTY_MARK, Box, Detection

COCO_DETECTIONS = 100

Place = tuple[float, float]


class MatchOutcome(StrEnum):
    """A true positive, a false negative, a false positive, or an object marked as difficult."""

    HIT = "hit"
    MISSED = "missed"
    FALSE = "false"
    IGNORED = "ignored"

    @property
    def is_fault(self) -> bool:
        return self in (MatchOutcome.MISSED, MatchOutcome.FALSE)


@dataclass(frozen=True, slots=True)
class Finding:
    """The outcome for one true object or one false detection.

    `box`, `position` and `distance` belong to the true object, or else to the false detection.
    `distance` is in meters from the camera along the ground. It is None without a pose, and
    infinite above the horizon.
    """

    label: str
    outcome: MatchOutcome
    box: Box
    position: Place | None
    distance: float | None
    detected_box: Box | None = None
    score: float | None = None
    ground_error: float | None = None

    @property
    def size(self) -> float:
        """The side in pixels of a square with the area of the box."""
        return math.sqrt(abs((self.box[2] - self.box[0]) * (self.box[3] - self.box[1])))


def classify_detections(
    frame: LabelledFrame, detections: Sequence[Detection], ball_radius: float, as_coco: bool = False
) -> list[Finding]:
    """Return the findings of the classes that are labelled in the frame.

    With `as_coco`, every class is matched by overlap, and only its `COCO_DETECTIONS` best
    detections count.
    """
    findings = []

    def finding(label: str, outcome: MatchOutcome, box: Box, position: Place | None) -> Finding:
        position = position or _ground_under(frame, label, box, ball_radius)
        distance = None
        if frame.pose:
            distance = math.dist(position, (frame.pose.x, frame.pose.y)) if position else math.inf
        return Finding(label, outcome, box, position, distance)

    def of_object(true: TrueObject, outcome: MatchOutcome) -> Finding:
        outcome = MatchOutcome.IGNORED if true.difficult else outcome
        return finding(true.label, outcome, true.box, true.position)

    for label in sorted(frame.labels):
        objects = [each for each in frame.objects if each.label == label]
        ranked = best_first(detections, label)[: COCO_DETECTIONS if as_coco else None]
        by_center = label in MATCHED_BY_CENTER and not as_coco
        chosen = match([each.box for each in ranked], objects, by_center)
        for detection, index in zip(ranked, chosen, strict=True):
            # Without the frame's pose, the detector's ground point is not in the field frame.
            reported = (ground.x, ground.y) if (ground := detection.ground) and frame.pose else None
            result = finding(label, MatchOutcome.FALSE, detection.box, reported)
            if index is not None:
                estimate, result = result.position, of_object(objects[index], MatchOutcome.HIT)
                if estimate and result.position and result.outcome is MatchOutcome.HIT:
                    result = replace(result, ground_error=math.dist(estimate, result.position))
            findings.append(replace(result, detected_box=detection.box, score=detection.score))
        findings += [
            of_object(each, MatchOutcome.MISSED)
            for n, each in enumerate(objects)
            if n not in chosen
        ]
    return findings


def best_first(detections: Iterable[Detection], label: str) -> list[Detection]:
    """Return the detections of one class, with the highest score first."""
    return sorted((each for each in detections if each.label == label), key=lambda d: -d.score)


def at_least(findings: Iterable[Finding], min_score: float | None) -> list[Finding]:
    """Return the findings as if there had been no detection with a score below `min_score`."""
    kept = []
    for each in findings:
        if each.score is None or min_score is None or each.score >= min_score:
            kept.append(each)
        elif each.outcome is MatchOutcome.HIT:
            kept.append(
                Finding(each.label, MatchOutcome.MISSED, each.box, each.position, each.distance)
            )
    return kept


def _ground_under(frame: LabelledFrame, label: str, box: Box, ball_radius: float) -> Place | None:
    """Return the place on the field in meters of the object in `box`, if it can be computed.

    A ball, mark or post's base is located by the box's center, and any other object by its lower
    edge.
    """
    if frame.lens is None or frame.pose is None:
        return None
    goal = frame.field and frame.field.goal
    heights = {BALL: ball_radius, PENALTY_MARK: 0, GOAL_POST: goal.post_diameter / 4 if goal else 0}
    pixel = np.array([(box[0] + box[2]) / 2, (box[1] + box[3]) / 2 if label in heights else box[3]])
    above = replace(frame.pose, z=frame.pose.z - heights.get(label, 0))
    x, y = pixel_to_ground(frame.lens, above, pixel).tolist()
    return (x, y) if above.z > 0 and math.isfinite(x + y) else None
