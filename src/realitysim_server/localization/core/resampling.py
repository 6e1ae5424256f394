"""From log weights to a new set of particles."""

import numpy as np

from realitysim_server.arrays import Array


def tempered_weights(log_weights: Array, min_share: float) -> Array:
    """Normalized weights, flattened until the effective sample is `min_share` of all."""
    shifted = log_weights - log_weights.max()
    while True:
        weights = np.exp(shifted)
        weights /= weights.sum()
        if weights @ weights * min_share * len(weights) <= 1:
            return weights
        shifted = shifted * 0.6


def residual_resample(weights: Array, rng: np.random.Generator, count: int | None = None) -> Array:
    """Indices (n,): each particle ⌊n·w⌋ times for sure, and the rest drawn from the remainders.

    It takes linear time. `count` is n, and by default the number of weights.
    """
    count = count or len(weights)
    expected = weights * count
    copies = np.floor(expected).astype(np.intp)
    if missing := count - int(copies.sum()):
        remainders = expected - copies
        copies += rng.multinomial(missing, remainders / remainders.sum())
    return np.repeat(np.arange(len(weights)), copies)
