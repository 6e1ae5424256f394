"""Measures how a camera's exposure and white balance swing, and draws such swings from a seed."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import pose_difference

_SIGMA_BY_MEDIAN = 1.4826  # of a normal distribution's absolute values
_MIN_FRAMES = 4


@dataclass(frozen=True, slots=True)
class Swings:
    """Standard deviations of the logarithm of a gain, so 0.1 is about 10%.

    `brightness` is the green channel's, and `white_balance` is that of blue or red against green.
    """

    brightness: float
    white_balance: float


def measure_swings(poses: Array, gains: Array) -> tuple[Swings, Swings] | None:
    """Return all swings of the gains (n, 3), and those that remain at one of the poses (n, 6).

    A view already has the exposure that is typical of its pose, so it lacks only the second kind.
    """
    if len(poses) < _MIN_FRAMES:
        return None
    logs = np.log(gains)
    logs[:, [0, 2]] -= logs[:, 1:2]
    distances = np.linalg.norm(pose_difference(poses[:, None], poses[None]), axis=2)
    np.fill_diagonal(distances, np.inf)
    whole = _swings(logs - np.median(logs, axis=0))
    local = _swings((logs - logs[distances.argmin(axis=1)]) / math.sqrt(2))
    return whole, Swings(
        min(local.brightness, whole.brightness), min(local.white_balance, whole.white_balance)
    )


def _swings(deviations: Array) -> Swings:
    parts = deviations[:, 1], deviations[:, [0, 2]]
    return Swings(*(_SIGMA_BY_MEDIAN * float(np.median(np.abs(each))) for each in parts))


def swing_gains(swings: Swings, seed: int, period: int) -> Array:
    """Return the gains (3,) for a seed. They drift, and are unrelated after two `period`s."""
    knot, place = divmod(seed, period)
    before, after = (np.random.default_rng(knot + n).standard_normal(3) for n in (0, 1))
    # Unlike a linear mix, this one keeps the variance.
    angle = math.pi / 2 * place / period
    blue, green, red = np.clip(math.cos(angle) * before + math.sin(angle) * after, -2.5, 2.5)
    return np.exp(swings.brightness * green + swings.white_balance * np.array([blue, 0, red]))
