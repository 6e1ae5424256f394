"""Computes precision, recall, F1, average precision and ground error, by class and distance."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.evaluation.vision.findings import Finding, MatchOutcome, at_least
from realitysim_server.vision.matching import MATCHED_BY_CENTER

RECALLS = np.linspace(0, 1, 101)
_DISTANCE_BANDS = (0, 1, 2, 3, 4.5, 6, math.inf)
_SIZE_BANDS = (0, 16, 32, 96, math.inf)


@dataclass(frozen=True, slots=True)
class DetectionScores:
    """The scores of a set of findings. A score that has no data is None.

    `ground_error` is the median over the hits, in meters. `ap50` is COCO's average precision at an
    overlap of 0.5. `ap_center` is the average precision with matching by center, for posts and
    marks.
    """

    objects: int
    hits: int
    false: int
    precision: float | None
    recall: float | None
    f1: float | None
    ap50: float | None
    ap_center: float | None
    ground_error: float | None


@dataclass(frozen=True, slots=True)
class ClassScores:
    """The scores of one class, overall and in bands of distance or size.

    `curve` is the precision at each of `RECALLS`, under the class's own matching rule.
    """

    overall: DetectionScores
    bands: dict[str, DetectionScores]
    curve: list[float] | None


def precision_curve(findings: Sequence[Finding]) -> Array | None:
    """Return the best precision (101,) at or beyond each of `RECALLS`, or None without objects."""
    objects = sum(each.outcome in (MatchOutcome.HIT, MatchOutcome.MISSED) for each in findings)
    if not objects:
        return None
    detected = [each for each in findings if each.outcome in (MatchOutcome.HIT, MatchOutcome.FALSE)]
    detected.sort(key=lambda each: -(each.score or 0))
    hits = np.cumsum([each.outcome is MatchOutcome.HIT for each in detected])
    precisions = np.append(hits / np.arange(1, len(hits) + 1), 0)
    return np.maximum.accumulate(precisions[::-1])[::-1][np.searchsorted(hits / objects, RECALLS)]


def average_precision(findings: Sequence[Finding]) -> float | None:
    """Return the mean of the precision curve, or None without true objects."""
    curve = precision_curve(findings)
    return None if curve is None else float(curve.mean())


def score_class(
    label: str,
    findings: Sequence[Finding],
    coco_findings: Sequence[Finding],
    min_score: float | None,
    in_meters: bool,
) -> ClassScores:
    """Score one class, in bands of distance if `in_meters`, or else of box size. Near is first."""
    own, coco = (
        [each for each in some if each.label == label] for some in (findings, coco_findings)
    )

    def within(test: Callable[[Finding], bool]) -> DetectionScores:
        chosen = list(filter(test, own))
        scores = _count(at_least(chosen, min_score))
        center = average_precision(chosen) if label in MATCHED_BY_CENTER else None
        return replace(scores, ap50=average_precision(list(filter(test, coco))), ap_center=center)

    bands = {name: within(test) for name, test in _bands(in_meters).items()}
    curve = precision_curve(own)
    return ClassScores(
        within(lambda _: True),
        {name: scores for name, scores in bands.items() if scores.objects or scores.false},
        None if curve is None else curve.round(4).tolist(),
    )


def _count(findings: Sequence[Finding]) -> DetectionScores:
    counts = Counter(each.outcome for each in findings)
    hits, false = counts[MatchOutcome.HIT], counts[MatchOutcome.FALSE]
    objects = hits + counts[MatchOutcome.MISSED]
    errors = [each.ground_error for each in findings if each.ground_error is not None]
    return DetectionScores(
        objects,
        hits,
        false,
        precision=hits / (hits + false) if hits + false else None,
        recall=hits / objects if objects else None,
        f1=2 * hits / (objects + hits + false) if objects else None,
        ap50=None,
        ap_center=None,
        ground_error=float(np.median(errors)) if errors else None,
    )


def _bands(in_meters: bool) -> dict[str, Callable[[Finding], bool]]:
    def band(low: float, high: float) -> tuple[str, Callable[[Finding], bool]]:
        def contains(finding: Finding) -> bool:
            value = finding.distance if in_meters else finding.size
            return value is not None and low <= value and (value < high or high == math.inf)

        interval = f"{low:g}–{high:g}" if high < math.inf else f"over {low:g}"
        return f"{interval} {'m' if in_meters else 'px'}", contains

    if not in_meters:
        return dict(reversed([band(*each) for each in itertools.pairwise(_SIZE_BANDS)]))
    bands = dict(band(*each) for each in itertools.pairwise(_DISTANCE_BANDS))
    return bands | {"no pose": lambda finding: finding.distance is None}
