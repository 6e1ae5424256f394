"""Decides who plays the ball, who watches it, and who searches where (Laue et al., §3.3–3.4)."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.ball_search import search_targets
from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, OnlineParameters
from realitysim_server.localization.online.team import TeamBall, TeamModel


@dataclass(frozen=True, slots=True)
class Advice:
    """What one robot should do.

    A robot has a `search_target` (2,) if it is upright, is localized and has reported recently.
    """

    is_striker: bool
    look_at_ball: bool
    search_target: Array | None


class Team(TeamModel):
    """A team's shared model, with the advice that follows from it for each member.

    `friction` and `parameters` should be those in the options of the members' localizers.
    """

    def __init__(
        self,
        field: Field,
        friction: float = 0.3,
        parameters: OnlineParameters = DEFAULT_ONLINE,
        behavior: BehaviorParameters = DEFAULT_BEHAVIOR,
    ) -> None:
        super().__init__(field, friction, parameters)
        self._behavior = behavior
        self._targets: dict[str, Array] = {}
        self._planned_at = -math.inf

    def advice(self, ball: TeamBall | None = None) -> dict[str, Advice]:
        """Return each robot's advice. Pass the team's `ball` to avoid computing it again."""
        ball, states, now = ball or self.ball(), self.states, self.t
        active = {
            name: np.array([state.pose.x, state.pose.y])
            for name, state in states.items()
            if state.is_upright
            and state.validity >= self._coverage.min_validity
            and now - state.t < self._behavior.report_timeout
        }
        striker = None
        if active and ball and not ball.is_lost:
            striker = min(active, key=lambda name: math.dist(active[name], ball.position))
        is_due = now - self._planned_at >= self._behavior.replan_interval
        if active.keys() != self._targets.keys() or is_due:
            self._targets, self._planned_at = {}, now
            if active:
                robots = np.array([*active.values()])
                places = search_targets(
                    self._field, self.ages, robots, self._coverage, self._behavior
                )
                self._targets = dict(zip(active, places, strict=True))
        striker_ball = states[striker].ball if striker is not None else None
        looks_away = striker is not None and not (striker_ball and striker_ball.is_in_view)
        return {
            name: Advice(name == striker, looks_away and name != striker, self._targets.get(name))
            for name in states
        }

    def ball_out(self, left_at: Array | None = None) -> Array:
        """Reset the coverage as `TeamModel.ball_out` does, and plan the search again."""
        left_at = super().ball_out(left_at)
        self._planned_at = -math.inf
        return left_at
