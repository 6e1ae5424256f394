"""Turns the particles' log weights into a new set of particles."""

import numpy as np

from realitysim_server.arrays import Array


def tempered_weights(log_weights: Array, min_share: float) -> Array:
    """Return normalized weights (n,) with an effective sample size of at least `min_share` · n.

    The log weights are scaled down until that size is reached.
    """
    shifted = log_weights - log_weights.max()
    while True:
        weights = np.exp(shifted)
        weights /= weights.sum()
        if weights @ weights * min_share * len(weights) <= 1:
            return weights
        shifted = shifted * 0.6


def residual_resample(weights: Array, rng: np.random.Generator, count: int | None = None) -> Array:
    """Return the indices (n,) of the resampled particles, in linear time.

    A particle of weight w gets ⌊n·w⌋ copies, and the rest are drawn by the remainders. `count` is
    n, and defaults to the number of weights.
    """
    count = count or len(weights)
    expected = weights * count
    copies = np.floor(expected).astype(np.intp)
    if missing := count - int(copies.sum()):
        remainders = expected - copies
        copies += rng.multinomial(missing, remainders / remainders.sum())
    return np.repeat(np.arange(len(weights)), copies)
