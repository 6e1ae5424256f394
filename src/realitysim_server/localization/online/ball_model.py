"""The local ball model (Laue et al., §3.1): Kalman filters for a rolling and a resting ball.

Each filter is a weighted hypothesis about what last happened to the ball. Every sighting replaces
the least likely rolling filter by "it was just kicked", and the least likely resting filter by "it
has stopped, or was put there".
"""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, BallModelParameters


@dataclass(frozen=True, slots=True)
class Feet:
    """The feet as discs, with `centers` (n, 2) in meters and `velocities` (n, 2) in m/s.

    The `radius` is that of a foot plus that of the ball.
    """

    centers: Array
    velocities: Array
    radius: float


def rolled(states: Array, friction: float, seconds: float) -> Array:
    """Return the states (..., 4) of position and velocity after rolling for `seconds`.

    `friction` is the deceleration in m/s².
    """
    later = np.array(states, float)
    _roll(later.reshape(-1, 4), float(friction), float(seconds))
    return later


@compiled
def _roll(states: Array, friction: float, seconds: float) -> None:
    for state in states:
        speed = math.hypot(state[2], state[3])
        duration = min(speed / friction, seconds)
        speed_ratio = 1 - friction * duration / speed if speed > friction * seconds else 0.0
        for axis in range(2):
            state[axis] += state[2 + axis] * duration * (1 + speed_ratio) / 2
            state[2 + axis] *= speed_ratio


class BallModel:
    """Estimates the ball's state in any fixed frame, such as that of the robot's odometry."""

    def __init__(
        self, friction: float, parameters: BallModelParameters = DEFAULT_ONLINE.ball_model
    ) -> None:
        self._friction, self._parameters = friction, parameters
        count = parameters.filter_count
        self._rolling, self._resting = slice(0, count // 2), slice(count // 2, count)
        self._is_rolling = np.arange(count) < count // 2
        self._states = np.zeros((count, 4))
        self._covariances = np.tile(np.eye(4), (count, 1, 1))
        self._log_weights = np.full(count, -np.inf)
        self._best = 0
        self._since_seen = 0.0

    @property
    def estimate(self) -> tuple[Array, Array] | None:
        """The best filter's position and velocity (4,), and their covariance (4, 4)."""
        if self._log_weights[self._best] == -np.inf:
            return None
        return self._states[self._best].copy(), self._covariances[self._best].copy()

    def predict(self, seconds: float, feet: Feet | None = None) -> None:
        """Advance all filters, and let the best one bounce off the `feet`."""
        parameters = self._parameters
        seconds = min(seconds, parameters.max_time_step)
        before = self._states[self._best, :2].copy()
        transition = np.triu(_by_axis(1, seconds, 1))
        self._states = rolled(self._states, self._friction, seconds)
        is_moving = self._is_rolling & self._states[:, 2:].any(axis=1)
        moved = transition @ self._covariances[is_moving] @ transition.T
        unit_noise = _by_axis(seconds**3 / 3, seconds**2 / 2, seconds)
        self._covariances[is_moving] = moved + parameters.velocity_noise**2 * unit_noise
        self._covariances[:, [0, 1], [0, 1]] += parameters.position_noise**2 * seconds
        self._since_seen += seconds
        if feet and self._log_weights[self._best] > -np.inf:
            self._bounce_off_feet(before, feet)

    def correct(self, places: Array, covariances: Array, scores: Array) -> int | None:
        """Update the filters with one of the frame's balls, and return that ball's index.

        `places` (n, 2) are sorted best first, and have `covariances` (n, 2, 2) and `scores` (n,)
        from 0 to 1. The result is None if the estimate treats the ball as a false positive.
        """
        best, old, parameters = self._best, self.estimate, self._parameters
        false_positive = parameters.false_positive_log_density
        number = 0
        if old and len(places) > 1:
            extra = parameters.association_variance * np.eye(2)
            densities = _log_densities(places - old[0][:2], covariances + old[1][:2, :2] + extra)
            number = int(densities.argmax()) if densities.max() > false_positive else 0
        place, noise = places[number], covariances[number]
        # A ball in a new place wins at once with a high score, and else when it is seen again.
        resting_log_weight = false_positive + parameters.score_gain * (
            scores[number] - parameters.neutral_score
        )
        kicked = self._rolling.start + int(self._log_weights[self._rolling].argmin())
        if old:
            seconds = min(self._since_seen, parameters.max_kick_age)
            # The kick may have happened at any time since the last sighting.
            kick = _by_axis(seconds**2 / 2.5, seconds / 1.8, 1.0)
            self._states[kicked] = old[0]
            self._covariances[kicked] = old[1] + parameters.kick_speed_sigma**2 * kick
            self._log_weights[kicked] = math.log(parameters.kick_probability)
        fits = self._update(place, noise)
        if old and self._is_rolling[best] and np.hypot(*old[0][2:]) < parameters.stop_speed:
            resting_log_weight = max(
                resting_log_weight, math.log(parameters.stop_probability) + fits[best]
            )
        resting = self._resting.start + int(self._log_weights[self._resting].argmin())
        self._states[resting], self._covariances[resting] = [*place, 0, 0], 0
        self._covariances[resting, :2, :2], self._log_weights[resting] = noise, resting_log_weight
        self._best = int(self._log_weights.argmax())
        self._log_weights -= self._log_weights[self._best]
        if self._best != resting and fits[self._best] <= false_positive:
            return None
        self._since_seen = 0.0
        return number

    def _update(self, place: Array, noise: Array) -> Array:
        """Correct each filter for which the sighting is likelier than a false positive.

        Return the sighting's log density (n,) under each filter.
        """
        false_positive = self._parameters.false_positive_log_density
        errors, innovation_covariances = (
            place - self._states[:, :2],
            self._covariances[:, :2, :2] + noise,
        )
        fits = _log_densities(errors, innovation_covariances)
        gains = (
            self._covariances[:, :, :2]
            @ np.linalg.inv(innovation_covariances)
            * (fits > false_positive)[:, None, None]
        )
        self._states += (gains @ errors[..., None])[..., 0]
        self._covariances -= gains @ self._covariances[:, :2]
        self._log_weights += np.logaddexp(fits, false_positive)
        return fits

    def _bounce_off_feet(self, before: Array, feet: Feet) -> None:
        """If the best filter's path from `before` (2,) hits a foot, add a bounce hypothesis."""
        state, parameters = self._states[self._best], self._parameters
        path = state[:2] - before
        shares = np.clip((feet.centers - before) @ path / (path @ path + 1e-12), 0, 1)
        gaps = np.linalg.norm(before + shares[:, None] * path - feet.centers, axis=1)
        if gaps[foot := int(gaps.argmin())] >= feet.radius:
            return
        back = math.sqrt(feet.radius**2 - gaps[foot] ** 2) / (np.hypot(*path) + 1e-12)
        normal = before + max(shares[foot] - back, 0) * path - feet.centers[foot]
        normal /= np.hypot(*normal) + 1e-12
        if (closing := (feet.velocities[foot] - state[2:]) @ normal) <= 0:
            return
        bounced = state[2:] + (1 + parameters.restitution) * closing * normal
        self._best = self._rolling.start + int(self._log_weights[self._rolling].argmin())
        self._states[self._best] = [*(feet.centers[foot] + feet.radius * normal), *bounced]
        sigmas = parameters.bounce_position_sigma, parameters.bounce_velocity_sigma + closing / 2
        self._covariances[self._best] = np.diag(np.square(np.repeat(sigmas, 2)))
        # The feet's positions are uncertain, so the other hypotheses are kept.
        self._log_weights -= parameters.bounce_log_odds
        self._log_weights[self._best] = 0.0


def _by_axis(position: float, cross: float, velocity: float) -> Array:
    """Return the covariance (4, 4) of position and velocity that is the same along x and y."""
    p, b, v = position, cross, velocity
    return np.array([[p, 0, b, 0], [0, p, 0, b], [b, 0, v, 0], [0, b, 0, v]])


def _log_densities(errors: Array, covariances: Array) -> Array:
    (x, y), (xx, xy, _, yy) = errors.T, covariances.reshape(-1, 4).T
    determinant = xx * yy - xy * xy
    squares = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    return -(squares + np.log(determinant)) / 2 - math.log(math.tau)
