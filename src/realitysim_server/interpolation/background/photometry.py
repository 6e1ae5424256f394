"""Solves for all frames' exposures and white balances together, with what else changes a color.

A frame shows a surface of color A as gain · vignetting · (A + sheen) + offset, in each channel. The
offset is flare and the camera's black level. The sheen is the carpet's change of color with the
direction of view: turf shows its blades from afar, and its backing from above.
"""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.interpolation.background.vignette import shading

SHEEN_TERMS = 4
_ITERATIONS = 4
_CLIPPED = 245  # gray levels
# In gray levels. A larger error comes from another object, and counts less and less.
_ERROR_SCALE = 6.0
# Neighboring samples err alike, so a frame's samples count as this many independent ones.
_SAMPLES_PER_FRAME = 60
# The priors' standard deviations. Gains and vignetting are logarithms; the others are gray levels.
_GAIN_SIGMA, _WHITE_BALANCE_SIGMA, _VIGNETTE_SIGMA, _VIGNETTE_TINT_SIGMA = 0.5, 0.05, 0.3, 0.06
_OFFSET_SIGMA = 4.0
_SHEEN_SIGMAS = (10.0, 10.0, 1.0, 1.0)


@dataclass(frozen=True, slots=True)
class Photometry:
    """How k frames show colors. The last axis is blue, green and red.

    `gains` and `offsets` are (k, 3). `vignette` (3,) is the logarithm of the shading at a corner.
    `sheen` (`SHEEN_TERMS`, 3) multiplies the `sheen_terms`.
    """

    gains: Array
    offsets: Array
    vignette: Array
    sheen: Array

    def corrected(self, colors: Array, radii: Array) -> Array:
        """Return colors (3, k, n) at the squared radii (k, n) in the common exposure."""
        gains, offsets = (a.T[..., None].astype(np.float32) for a in (self.gains, self.offsets))
        return (colors - offsets) / (gains * shading(self.vignette, radii))


def sheen_terms(origins: Array, points: Array) -> Array:
    """Return the terms (..., `SHEEN_TERMS`) of ground points (..., 3) seen from `origins` (..., 3).

    Two terms describe the view's steepness. Two describe its heading, for the pile's direction.
    """
    rays = np.subtract(points, origins, dtype=np.float32)
    x, y, z = np.moveaxis(rays, -1, 0)
    scale = 1 / np.sqrt(x * x + y * y + z * z)
    steepness = -z * scale - np.float32(0.5)
    return np.stack([steepness, steepness * steepness, x * scale, y * scale], axis=-1)


def fit_photometry(colors: Array, weights: Array, radii: Array, terms: Array) -> Photometry:
    """Fit the model to the colors (3, k, n) of the same n places in k frames.

    `weights` and the squared `radii` are (k, n). `terms` (k, n, `SHEEN_TERMS`) are 0 on walls.
    """
    count = len(weights)
    weights = weights * (colors.max(axis=0) < _CLIPPED)
    is_shared = np.count_nonzero(weights > 0.05, axis=0) > 1
    # Boolean indexing on the last axis would leave the arrays strided.
    colors, weights = (a.compress(is_shared, axis=-1).astype(np.float32) for a in (colors, weights))
    weights *= min(_SAMPLES_PER_FRAME * count / (weights.sum() + 1e-9), 1)
    factors = np.concatenate([radii[None], np.moveaxis(terms, -1, 0)], dtype=np.float32)
    factors = factors.compress(is_shared, axis=-1)

    def sigmas(gain: float, vignette: float) -> Array:
        return np.r_[[gain] * count, [_OFFSET_SIGMA] * count, vignette, _SHEEN_SIGMAS]

    wide = sigmas(_GAIN_SIGMA, _VIGNETTE_SIGMA)
    green = _fit_channel(colors[1], weights, factors, np.zeros(len(wide)), wide)
    # A green carpet says little of the other channels' gains, so they stay near green's.
    prior = green * (np.arange(len(green)) <= 2 * count)
    narrow = sigmas(_WHITE_BALANCE_SIGMA, _VIGNETTE_TINT_SIGMA)
    blue, red = (_fit_channel(colors[c], weights, factors, prior, narrow) for c in (0, 2))
    gains, offsets, [vignette], sheen = np.split(
        np.column_stack([blue, green, red]), [count, 2 * count, 2 * count + 1]
    )
    return Photometry(np.exp(gains), offsets, vignette.clip(-1, 0.2), sheen)


def _fit_channel(
    colors: Array, weights: Array, factors: Array, prior: Array, sigmas: Array
) -> Array:
    """Return one channel's log gains, offsets, vignette and sheen as one vector.

    This is robust Gauss–Newton. The places' own colors are eliminated by the Schur complement.
    `factors` (1 + `SHEEN_TERMS`, k, n) are the squared radii and the sheen's terms.
    """
    count, values, robust = len(colors), prior.copy(), weights
    own = np.arange(count)
    for iteration in range(_ITERATIONS):
        now = values.astype(np.float32)
        light = np.exp(now[:count, None] + now[2 * count] * factors[0])
        sheen = np.tensordot(now[2 * count + 1 :], factors[1:], 1)
        unexplained = colors - now[count : 2 * count, None] - light * sheen
        surface = (robust * light * unexplained).sum(0) / ((robust * light**2).sum(0) + 1e-9)
        errors, lit = unexplained - light * surface, light * (surface + sheen)
        scale = _ERROR_SCALE * (5 if iteration == 0 else 1)
        robust = weights / (1 + (errors / scale) ** 2) / _ERROR_SCALE**2

        shared = np.concatenate([factors[:1] * lit, factors[1:] * light])
        weighted = shared * robust
        system = np.zeros((len(values), len(values)))
        system[own, own] = (robust * lit**2).sum(axis=1)
        system[own, own + count] = system[own + count, own] = (robust * lit).sum(axis=1)
        system[own + count, own + count] = robust.sum(axis=1)
        system[2 * count :, : 2 * count] = np.hstack([(weighted * lit).sum(2), weighted.sum(2)])
        system[: 2 * count, 2 * count :] = system[2 * count :, : 2 * count].T
        system[2 * count :, 2 * count :] = np.tensordot(weighted, shared, ((1, 2), (1, 2)))
        coupling = np.vstack([robust * light * lit, robust * light, (weighted * light).sum(1)])
        precision = (robust * light**2).sum(axis=0) + 1e-9
        system -= coupling.astype(float) / precision @ coupling.T
        errors -= light * (robust * light * errors).sum(axis=0) / precision
        gradient = np.r_[
            (robust * lit * errors).sum(axis=1),
            (robust * errors).sum(axis=1),
            (weighted * errors).sum(axis=(1, 2)),
        ]
        values += np.linalg.solve(
            system + np.diag(sigmas**-2.0), gradient - (values - prior) / sigmas**2
        )
    return values
