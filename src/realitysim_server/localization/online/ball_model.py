"""The local ball model (Laue et al., §3.1): twelve Kalman filters, half rolling and half still.

Each is a story of what last happened to the ball, and has a probability. Every sighting replaces
the least likely of each half: by "it was just kicked", and by "it has stopped, or was put there".
"""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled

FILTERS = 12
_ROLLING, _STILL = slice(0, FILTERS // 2), slice(FILTERS // 2, FILTERS)
_IS_ROLLING = np.arange(FILTERS) < FILTERS // 2
# Variances gained in a second: the robot's own path is not known exactly, nor is the carpet even.
_DRIFT, _SWERVE = 0.02**2, 0.12**2
_KICK_SPEED = 1.5
# The logarithms of probabilities in one frame, and of densities in a square meter.
_KICK, _STOP, _FALSE_BALL = math.log(0.02), math.log(0.05), -6.0
_CLEAR, _DOUBT = 0.45, 5.0
_SLOW = 0.15
_BOUNCE = 0.3
_LONGEST_STEP = 60.0


@dataclass(frozen=True, slots=True)
class Feet:
    """Discs with `centers` (n, 2) and `velocities` (n, 2). The `radius` includes the ball's."""

    centers: Array
    velocities: Array
    radius: float


def rolled(states: Array, friction: float, seconds: float) -> Array:
    """Rows (..., 4) of position and velocity, that much later."""
    later = np.array(states, float)
    _roll(later.reshape(-1, 4), float(friction), float(seconds))
    return later


@compiled
def _roll(states: Array, friction: float, seconds: float) -> None:
    for state in states:
        speed = math.hypot(state[2], state[3])
        lasts = min(speed / friction, seconds)
        kept = 1 - friction * lasts / speed if speed > friction * seconds else 0.0
        for axis in range(2):
            state[axis] += state[2 + axis] * lasts * (1 + kept) / 2
            state[2 + axis] *= kept


class BallModel:
    """It works in any frame that stands still, such as that of the robot's odometry."""

    def __init__(self, friction: float) -> None:
        self._friction = friction
        self._states, self._covariances = (
            np.zeros((FILTERS, 4)),
            np.tile(np.eye(4), (FILTERS, 1, 1)),
        )
        self._logs = np.full(FILTERS, -np.inf)
        self._best = 0
        self._since_seen = 0.0

    @property
    def estimate(self) -> tuple[Array, Array] | None:
        """The best filter's position and velocity (4,), and their covariance (4, 4)."""
        if self._logs[self._best] == -np.inf:
            return None
        return self._states[self._best].copy(), self._covariances[self._best].copy()

    def predict(self, seconds: float, feet: Feet | None = None) -> None:
        seconds = min(seconds, _LONGEST_STEP)
        before = self._states[self._best, :2].copy()
        transition = np.triu(_by_axis(1, seconds, 1))
        self._states = rolled(self._states, self._friction, seconds)
        is_moving = _IS_ROLLING & self._states[:, 2:].any(axis=1)
        moved = transition @ self._covariances[is_moving] @ transition.T
        self._covariances[is_moving] = moved + _SWERVE * _by_axis(
            seconds**3 / 3, seconds**2 / 2, seconds
        )
        self._covariances[:, [0, 1], [0, 1]] += _DRIFT * seconds
        self._since_seen += seconds
        if feet and self._logs[self._best] > -np.inf:
            self._clip(before, feet)

    def correct(self, places: Array, covariances: Array, scores: Array) -> int | None:
        """With the frame's balls (n, 2), best first, and their scores (n,) from 0 to 1.

        Gives the number of the one that the estimate now rests on, if any.
        """
        best, old = self._best, self.estimate
        number = 0
        if old and len(places) > 1:
            near = _log_densities(
                places - old[0][:2], covariances + old[1][:2, :2] + 0.01 * np.eye(2)
            )
            number = int(near.argmax()) if near.max() > _FALSE_BALL else 0
        place, noise = places[number], covariances[number]
        # A clear ball in a new place is believed at once, and a doubtful one when it shows again.
        put_there = _FALSE_BALL + _DOUBT * (scores[number] - _CLEAR)
        kicked = _ROLLING.start + int(self._logs[_ROLLING].argmin())
        if old:
            seconds = min(self._since_seen, 1.0)
            # The kick came at any time since the last sighting.
            kick = _by_axis(seconds**2 / 2.5, seconds / 1.8, 1.0)
            self._states[kicked], self._covariances[kicked] = old[0], old[1] + _KICK_SPEED**2 * kick
            self._logs[kicked] = _KICK
        fits = self._update(place, noise)
        if old and _IS_ROLLING[best] and np.hypot(*old[0][2:]) < _SLOW:
            put_there = max(put_there, _STOP + fits[best])
        still = _STILL.start + int(self._logs[_STILL].argmin())
        self._states[still], self._covariances[still] = [*place, 0, 0], 0
        self._covariances[still, :2, :2], self._logs[still] = noise, put_there
        self._best = int(self._logs.argmax())
        self._logs -= self._logs[self._best]
        if self._best != still and fits[self._best] <= _FALSE_BALL:
            return None
        self._since_seen = 0.0
        return number

    def _update(self, place: Array, noise: Array) -> Array:
        """Each filter takes the sighting in, unless a false ball is likelier. Gives their fits."""
        errors, totals = place - self._states[:, :2], self._covariances[:, :2, :2] + noise
        fits = _log_densities(errors, totals)
        gains = (
            self._covariances[:, :, :2]
            @ np.linalg.inv(totals)
            * (fits > _FALSE_BALL)[:, None, None]
        )
        self._states += (gains @ errors[..., None])[..., 0]
        self._covariances -= gains @ self._covariances[:, :2]
        self._logs += np.logaddexp(fits, _FALSE_BALL)
        return fits

    def _clip(self, before: Array, feet: Feet) -> None:
        """A ball whose way led into a foot bounces off it, and is pushed along."""
        state = self._states[self._best]
        way = state[:2] - before
        shares = np.clip((feet.centers - before) @ way / (way @ way + 1e-12), 0, 1)
        gaps = np.linalg.norm(before + shares[:, None] * way - feet.centers, axis=1)
        if gaps[foot := int(gaps.argmin())] >= feet.radius:
            return
        back = math.sqrt(feet.radius**2 - gaps[foot] ** 2) / (np.hypot(*way) + 1e-12)
        normal = before + max(shares[foot] - back, 0) * way - feet.centers[foot]
        normal /= np.hypot(*normal) + 1e-12
        if (closing := (feet.velocities[foot] - state[2:]) @ normal) <= 0:
            return
        bounced = state[2:] + (1 + _BOUNCE) * closing * normal
        self._best = _ROLLING.start + int(self._logs[_ROLLING].argmin())
        self._states[self._best] = [*(feet.centers[foot] + feet.radius * normal), *bounced]
        self._covariances[self._best] = np.diag(np.square([0.03, 0.03, *[0.1 + closing / 2] * 2]))
        # The feet's place is a guess, so the other stories stay in the running.
        self._logs -= 1
        self._logs[self._best] = 0.0


def _by_axis(position: float, both: float, velocity: float) -> Array:
    """A covariance (4, 4) that is the same along x and y."""
    p, b, v = position, both, velocity
    return np.array([[p, 0, b, 0], [0, p, 0, b], [b, 0, v, 0], [0, b, 0, v]])


def _log_densities(errors: Array, covariances: Array) -> Array:
    (x, y), (xx, xy, _, yy) = errors.T, covariances.reshape(-1, 4).T
    determinant = xx * yy - xy * xy
    squares = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    return -(squares + np.log(determinant)) / 2 - math.log(math.tau)
