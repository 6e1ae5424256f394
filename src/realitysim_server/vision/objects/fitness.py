"""Gaussian fitness (Menashe et al., equation 1), and the sequential cutoffs that it replaced."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml

from realitysim_server.vision.objects.appearance import OCTANTS

SHIPPED_FITNESS = Path(__file__).parents[1] / "data" / "fitness.yaml"
CONFIDENCE, VELOCITY, ORANGE_BALL = "confidence", "velocity", "orange_ball"

_ANY: dict[str, float | None] = {CONFIDENCE: 1, "above_boundary": 0}
_BALL: dict[str, float | None] = {
    **_ANY,
    "ball_color": 1,
    "carpet_or_white_below": 1,
    "circle_deviation": 0,
    "height": 0,
    "distance_discrepancy": 0,
    "off_field": 0,
    VELOCITY: 0,
}
# Each kind's features. Where one has a best value, that is its mean, whatever is usual.
FEATURES: dict[str, dict[str, float | None]] = {
    "ball": _BALL,
    ORANGE_BALL: _BALL,
    "robot": {
        **_ANY,
        "width_over_height": None,
        "height_over_width": None,
        "jersey_color": 1,
        "plain_below_jersey": 1,
        "robot_colors": 1,
        "distance_by_width": 0,
        "distance_by_height": 0,
        "chest_height": 0,
        "outside_lines": 0,
    },
    "penalty_mark": {
        **_ANY,
        **dict.fromkeys(OCTANTS, 1),
        "mark_width": 0,
        "mark_height": 0,
        "off_known_mark": 0,
    },
    "goal_post": {**_ANY, "stands_on_carpet": 1},
}


@dataclass(frozen=True, slots=True)
class Gaussian:
    mean: float
    deviation: float


@dataclass(frozen=True)
class Fitness:
    """What one kind of object is like. A feature that was not measured counts as at its mean."""

    cutoff: float
    features: Mapping[str, Gaussian]

    def of(self, measured: Mapping[str, float]) -> float:
        """The Gaussian's density there, over its density at the mean."""
        return math.exp(-sum(self._squares(measured).values()) / 2)

    def accepts(self, measured: Mapping[str, float]) -> bool:
        """Velocity only ranks candidates: a ball that was kicked is still a ball."""
        return self.of({n: x for n, x in measured.items() if n != VELOCITY}) >= self.cutoff

    def passes_cutoffs(self, measured: Mapping[str, float]) -> bool:
        """Whether each feature on its own is fit enough."""
        return all(self.accepts({name: value}) for name, value in measured.items())

    def _squares(self, measured: Mapping[str, float]) -> dict[str, float]:
        return {
            name: min(abs(measured[name] - own.mean) / own.deviation, 1e3) ** 2
            for name, own in self.features.items()
            if name in measured
        }


@cache
def shipped_fitness() -> Mapping[str, Fitness]:
    kinds = yaml.safe_load(SHIPPED_FITNESS.read_text(encoding="utf-8"))
    return {
        kind: Fitness(own.pop("cutoff"), {name: Gaussian(**each) for name, each in own.items()})
        for kind, own in kinds.items()
    }
