"""Fits the means and deviations of the Gaussian fitness to labelled frames."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from realitysim_server.imaging.decoding import decode_image
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.matching import MATCHED_BY_CENTER, match
from realitysim_server.vision.objects.fitness import CONFIDENCE, FEATURES, Fitness, Gaussian
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.stack import VisionStack

Samples = dict[tuple[str, str], list[float]]
"""The values that true objects had, by kind and feature."""

MIN_SAMPLES = 10
# The features are not independent, and have long tails: at their measured deviations, the product
# of many would sink true objects.
_WIDENING, _MIN_SIGMA = 3.0, 0.3
# Few labelled balls or robots are on the border, and one venue has one size of mark.
_MINIMUMS = {
    "above_boundary": 0.05,
    "off_field": 1.0,
    "outside_lines": 0.45,
    "mark_width": 0.7,
    "mark_height": 0.7,
}


def measure_features(
    frames: Sequence[LabelledFrame],
    options: VisionOptions,
    on_progress: Callable[[int, int], None] | None = None,
) -> Samples:
    """Of the candidates that match a true object, be they accepted or not."""
    stack, samples = VisionStack(options), defaultdict(list)
    for number, frame in enumerate(frames, start=1):
        data = frame.read()
        with naming(frame.name):
            percepts = stack.perceive(decode_image(data), frame.camera(), frame.t)
        candidates = [each for each in (*percepts.detections, *percepts.rejected) if each.features]
        candidates.sort(key=lambda each: -each.features[CONFIDENCE])
        for label in frame.labels:
            own = [each for each in candidates if each.label == label]
            true = [each for each in frame.objects if each.label == label]
            matches = match([each.box for each in own], true, label in MATCHED_BY_CENTER)
            for each, index in zip(own, matches, strict=True):
                if index is not None and not true[index].difficult:
                    for name, value in each.features.items():
                        samples[stack.kind(label), name].append(value)
        if on_progress:
            on_progress(number, len(frames))
    return dict(samples)


def fit_fitness(samples: Samples, start: Mapping[str, Fitness]) -> dict[str, Fitness]:
    """Cutoffs, and features with too few samples, stay as at the `start`.

    So does the confidence, which is too high on any frame that the network was trained on.
    """
    fitted = {}
    for kind, old in start.items():
        features = dict(old.features)
        for name in features:
            values = np.array(samples.get((kind, name), ()))
            if len(values) >= MIN_SAMPLES and name != CONFIDENCE:
                best = FEATURES[kind][name]
                mean = float(values.mean() if best is None else best)
                spread = float(np.sqrt(np.mean((values - mean) ** 2)))
                features[name] = Gaussian(
                    mean, max(_WIDENING * spread, _MINIMUMS.get(name, _MIN_SIGMA))
                )
        fitted[kind] = Fitness(old.cutoff, features)
    return fitted
