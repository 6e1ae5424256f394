"""Who plays the ball, who watches it, and who searches where (Laue et al., §3.3–3.4)."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.ball_search import search_targets
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.team import CONFIDENT, TeamBall, TeamModel

# A target that changed with every frame would only make a robot dither.
_PLAN_LASTS = 0.45
_SILENT = 5.0


@dataclass(frozen=True, slots=True)
class Advice:
    """For one robot. It has a `search_target` (2,) if it stands, and knows where it is."""

    is_striker: bool
    look_at_ball: bool
    search_target: Array | None


class Team(TeamModel):
    """A team's shared model, with the advice that follows from it for each member."""

    def __init__(self, field: Field, friction: float = 0.3) -> None:
        super().__init__(field, friction)
        self._targets: dict[str, Array] = {}
        self._planned_at = -math.inf

    def advice(self, ball: TeamBall | None = None) -> dict[str, Advice]:
        """A caller that has just asked for the `ball` saves that work by giving it."""
        ball, states, now = ball or self.ball(), self.states, self.t
        able = {
            name: np.array([state.pose.x, state.pose.y])
            for name, state in states.items()
            if state.is_upright and state.validity >= CONFIDENT and now - state.t < _SILENT
        }
        striker = None
        if able and ball and not ball.is_lost:
            striker = min(able, key=lambda name: math.dist(able[name], ball.position))
        if able.keys() != self._targets.keys() or now - self._planned_at >= _PLAN_LASTS:
            self._targets, self._planned_at = {}, now
            if able:
                robots = np.array([*able.values()])
                places = search_targets(self._field, self.ages, robots)
                self._targets = dict(zip(able, places, strict=True))
        own = states[striker].ball if striker is not None else None
        looks_away = striker is not None and not (own and own.is_in_view)
        return {
            name: Advice(name == striker, looks_away and name != striker, self._targets.get(name))
            for name in states
        }

    def ball_out(self, left_at: Array | None = None) -> Array:
        """Take the referee's call as the model does, and plan the search anew."""
        left_at = super().ball_out(left_at)
        self._planned_at = -math.inf
        return left_at
