"""A team's shared model: the team ball and the field coverage (Laue et al., §3.2–3.4)."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online import field_coverage
from realitysim_server.localization.online.ball_model import rolled
from realitysim_server.localization.online.parameters import (
    DEFAULT_ONLINE,
    OnlineParameters,
    TeamBallParameters,
)
from realitysim_server.localization.online.state import BallState, RobotState


@dataclass(frozen=True, slots=True)
class TeamBall:
    """The weighted mean of the robots' balls. `position`, `velocity` and `stop` are (2,).

    The robots' `weights` sum to 1. The ball `is_lost` if no robot has seen it recently.
    """

    position: Array
    velocity: Array
    stop: Array
    weights: dict[str, float]
    is_lost: bool


def freshness(
    unseen: float, missing: float, parameters: TeamBallParameters = DEFAULT_ONLINE.team_ball
) -> float:
    """Return the product of the two factors of equation (1) that fall with time, from 1 to 0."""
    exponents = (
        parameters.unseen_rate * unseen - parameters.unseen_offset,
        parameters.missing_rate * missing - parameters.missing_offset,
    )
    return math.prod(1 / (1 + math.exp(min(each, 300))) for each in exponents)


class TeamModel:
    """Merges the states that a team's robots report. A single robot is a team of one.

    All robots must use the same clock, and the same coverage parameters as the team.
    """

    def __init__(
        self, field: Field, friction: float = 0.3, parameters: OnlineParameters = DEFAULT_ONLINE
    ) -> None:
        self._field, self._friction = field, friction
        self._parameters, self._coverage = parameters.team_ball, parameters.coverage
        self._recent: dict[str, deque[RobotState]] = {}
        self._valid: dict[str, RobotState] = {}
        # Equation (3): the latest time at which any member saw each cell.
        cells = field_coverage.cell_centers(field, self._coverage)
        self._seen_at = np.full(cells.shape[:2], -np.inf)
        self._last_ball_motion: tuple[Array, Array] | None = None

    @property
    def states(self) -> dict[str, RobotState]:
        """The last state of each robot."""
        return {name: recent[-1] for name, recent in self._recent.items()}

    @property
    def t(self) -> float:
        """The team's time in seconds, which is the latest of the robots' times."""
        return max((state.t for state in self.states.values()), default=0.0)

    @property
    def ages(self) -> Array:
        """The seconds (rows, columns) since each cell was last seen."""
        return np.clip(self.t - self._seen_at, 0, self._coverage.max_age)

    def report(self, name: str, state: RobotState) -> None:
        """Record a robot's new state, and mark the cells that it has seen."""
        covers_cells = state.is_upright and state.validity >= self._coverage.min_validity
        if covers_cells and state.searched.shape != self._seen_at.shape:
            raise InputError(
                f"the coverage grid of {name!r} is {state.searched.shape}, but the team's is "
                f"{self._seen_at.shape}; give both the same field and coverage parameters"
            )
        recent = self._recent.setdefault(name, deque())
        while len(recent) > 1 and recent[1].t <= state.t - self._parameters.buffer_time + 1e-9:
            recent.popleft()
        if state.is_upright:
            self._valid[name] = state
        elif recent and recent[-1].is_upright:
            # What the robot saw while it was falling is unreliable.
            self._valid[name] = next(each for each in recent if each.is_upright)
        recent.append(state)
        if covers_cells:
            self._seen_at[state.searched] = np.maximum(self._seen_at[state.searched], state.t)
        if state.is_upright and state.ball and state.sighting and not self._is_out(state.ball):
            self._last_ball_motion = state.ball.position, state.ball.velocity

    def side_vote(self, name: str, state: RobotState) -> int:
        """Return a vote on the side of the field that a robot has guessed.

        The vote is 1 if the robot sees the ball where a teammate with a known side does, −1 if it
        sees the ball at the mirror image of that position, and else 0.
        """
        if not (state.side_is_guess and state.ball and state.sighting and state.validity == 1):
            return 0
        parameters = self._parameters
        for other, teammate in self._valid.items():
            ball = teammate.ball
            knows_side = other != name and not teammate.side_is_guess and teammate.validity == 1
            if (
                knows_side
                and ball
                and ball.unseen + abs(state.t - teammate.t) <= parameters.buffer_time
            ):
                same, mirrored = (
                    math.dist(ball.position, s * state.ball.position) for s in (1, -1)
                )
                if min(same, mirrored) < parameters.same_ball_distance < max(same, mirrored) / 2:
                    return 1 if same < mirrored else -1
        return 0

    def leave(self, name: str) -> None:
        """Remove a robot from the team."""
        self._recent.pop(name, None)
        self._valid.pop(name, None)

    def ball(self) -> TeamBall | None:
        """Return the team ball by equations (1) and (2), or None if no robot has a usable ball.

        Each robot's ball is first predicted to the team's time. Robots that have guessed their side
        are left out while a robot that knows its side has a fresh ball.
        """
        weights, rows, now, best = {}, [], self.t, 0.0
        parameters = self._parameters
        known = [
            (name, state, ball, freshness(ball.unseen + now - state.t, ball.missing, parameters))
            for name, state in self._valid.items()
            if (ball := state.ball) and not self._is_out(ball)
        ]
        has_known_side = any(
            fresh >= parameters.min_freshness and not state.side_is_guess
            for _, state, _, fresh in known
        )
        speed = max((math.hypot(*ball.velocity) for _, _, ball, _ in known), default=0.0)
        for name, state, ball, fresh in known:
            if not (has_known_side and state.side_is_guess):
                unseen = ball.unseen + now - state.t
                # Freshness hardly falls in the first seconds, although a rolling ball moves far.
                sigma = math.hypot(ball.sigma, speed * unseen)
                weights[name] = state.validity * fresh / sigma + 1e-300
                rows.append(
                    rolled(np.append(ball.position, ball.velocity), self._friction, now - state.t)
                )
                # If a teammate has missed this ball since the sighting, it is missing here too.
                same = (
                    b
                    for _, _, b, _ in known
                    if math.dist(b.position, ball.position) < parameters.same_ball_distance
                )
                missing = min(max(each.missing for each in same), max(unseen, ball.missing))
                best = max(best, freshness(unseen, missing, parameters))
        if not rows:
            return None
        weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
        mean = np.array(list(weights.values())) @ rows
        stop = rolled(mean, self._friction, math.inf)[:2]
        return TeamBall(mean[:2], mean[2:], stop, weights, best < parameters.min_freshness)

    def ball_out(self, left_at: Array | None = None) -> Array:
        """Reset the coverage after the referee's call, and return where (2,) the ball left.

        Without `left_at`, that point comes from the ball's last known position and velocity.
        """
        if left_at is None:
            if self._last_ball_motion is None:
                raise InputError("the team has not seen the ball; say where it left with x and y")
            left_at = field_coverage.leaving_point(
                self._field, *self._last_ball_motion, self._coverage
            )
        ages = field_coverage.ages_after_ball_out(self._field, left_at, self._coverage)
        self._seen_at = self.t - ages
        return left_at

    def _is_out(self, ball: BallState) -> bool:
        half = np.array([self._field.length, self._field.width]) / 2
        # A ball on the line is still in, and a sighting can be some centimeters off.
        return bool((np.abs(ball.position) > half + self._parameters.out_of_field_margin).any())
