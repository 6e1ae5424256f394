"""What robots know together: the team's ball and the field coverage (Laue et al., §3.2–3.4)."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online import field_coverage
from realitysim_server.localization.online.ball_model import rolled
from realitysim_server.localization.online.state import BallState, RobotState

BUFFER = 0.5
_ALPHA, _BETA, _GAMMA, _DELTA = 5.0, 1.0, 4.0, 4.0
# A ball on the line is in, and a sighting of it is some centimeters off.
_OUT_OF_FIELD, _SAME_BALL = 0.3, 0.5
_LOST, CONFIDENT = 0.2, 0.5


@dataclass(frozen=True, slots=True)
class TeamBall:
    """Arrays are (2,). `weights` sum to 1. It `is_lost` if no robot has seen it of late."""

    position: Array
    velocity: Array
    stop: Array
    weights: dict[str, float]
    is_lost: bool


def freshness(unseen: float, missing: float) -> float:
    """The two factors of equation (1) that fall with time."""
    exponents = _BETA * unseen - _ALPHA, _DELTA * missing - _GAMMA
    return math.prod(1 / (1 + math.exp(min(each, 300))) for each in exponents)


class TeamModel:
    """All members' times are on one clock. A robot on its own is a team of one."""

    def __init__(self, field: Field, friction: float = 0.3) -> None:
        self._field, self._friction = field, friction
        self._recent: dict[str, deque[RobotState]] = {}
        self._valid: dict[str, RobotState] = {}
        # Equation (3): the latest time at which any member saw each cell.
        self._seen_at = np.full(field_coverage.cell_centers(field).shape[:2], -np.inf)
        self._last_way: tuple[Array, Array] | None = None

    @property
    def states(self) -> dict[str, RobotState]:
        return {name: recent[-1] for name, recent in self._recent.items()}

    @property
    def t(self) -> float:
        return max((state.t for state in self.states.values()), default=0.0)

    @property
    def ages(self) -> Array:
        """(rows, columns): the seconds since each cell was seen."""
        return np.clip(self.t - self._seen_at, 0, field_coverage.OLDEST)

    def report(self, name: str, state: RobotState) -> None:
        recent = self._recent.setdefault(name, deque())
        while len(recent) > 1 and recent[1].t <= state.t - BUFFER + 1e-9:
            recent.popleft()
        if state.is_upright:
            self._valid[name] = state
        elif recent and recent[-1].is_upright:
            # What it saw while it was falling is not to be trusted.
            self._valid[name] = next(each for each in recent if each.is_upright)
        recent.append(state)
        if state.is_upright and state.validity >= CONFIDENT:
            self._seen_at[state.searched] = np.maximum(self._seen_at[state.searched], state.t)
        if state.is_upright and state.ball and state.sighting and not self._is_out(state.ball):
            self._last_way = state.ball.position, state.ball.velocity

    def side_vote(self, name: str, state: RobotState) -> int:
        """For a robot that guessed its side: 1 if it sees the ball where a sure teammate does, −1
        if at the mirror image of that place, and else 0.
        """
        if not (state.side_is_guess and state.ball and state.sighting and state.validity == 1):
            return 0
        for other, mate in self._valid.items():
            ball = mate.ball
            is_sure = other != name and not mate.side_is_guess and mate.validity == 1
            if is_sure and ball and ball.unseen + abs(state.t - mate.t) <= BUFFER:
                same, mirrored = (
                    math.dist(ball.position, s * state.ball.position) for s in (1, -1)
                )
                if min(same, mirrored) < _SAME_BALL < max(same, mirrored) / 2:
                    return 1 if same < mirrored else -1
        return 0

    def leave(self, name: str) -> None:
        self._recent.pop(name, None)
        self._valid.pop(name, None)

    def ball(self) -> TeamBall | None:
        """Equations (1) and (2), with each robot's ball rolled on to the team's time.

        A robot that only guesses its side is left out while one that knows it has the ball.
        """
        weights, rows, now, best = {}, [], self.t, 0.0
        known = [
            (name, state, ball, freshness(ball.unseen + now - state.t, ball.missing))
            for name, state in self._valid.items()
            if (ball := state.ball) and not self._is_out(ball)
        ]
        has_sure = any(fresh >= _LOST and not state.side_is_guess for _, state, _, fresh in known)
        speed = max((math.hypot(*ball.velocity) for _, _, ball, _ in known), default=0.0)
        for name, state, ball, fresh in known:
            if not (has_sure and state.side_is_guess):
                unseen = ball.unseen + now - state.t
                # Freshness hardly falls in the first seconds, in which a rolling ball gets far.
                sigma = math.hypot(ball.sigma, speed * unseen)
                weights[name] = state.validity * fresh / sigma + 1e-300
                rows.append(
                    rolled(np.append(ball.position, ball.velocity), self._friction, now - state.t)
                )
                # What one robot has missed since another's sighting is gone for both.
                same = (
                    b for _, _, b, _ in known if math.dist(b.position, ball.position) < _SAME_BALL
                )
                missing = min(max(each.missing for each in same), max(unseen, ball.missing))
                best = max(best, freshness(unseen, missing))
        if not rows:
            return None
        weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
        mean = np.array(list(weights.values())) @ rows
        stop = rolled(mean, self._friction, math.inf)[:2]
        return TeamBall(mean[:2], mean[2:], stop, weights, best < _LOST)

    def ball_out(self, left_at: Array | None = None) -> Array:
        """The referee's call. Gives where (2,) it left: as stated, or on its last known way."""
        if left_at is None:
            if self._last_way is None:
                raise InputError("the team has not seen the ball; say where it left with x and y")
            left_at = field_coverage.leaving_point(self._field, *self._last_way)
        self._seen_at = self.t - field_coverage.ages_after_ball_out(self._field, left_at)
        return left_at

    def _is_out(self, ball: BallState) -> bool:
        half = np.array([self._field.length, self._field.width]) / 2
        return bool((np.abs(ball.position) > half + _OUT_OF_FIELD).any())
