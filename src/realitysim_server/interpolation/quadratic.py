"""The six-term quadratic between two images: equation (4) of Fu et al."""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array

_IDENTITY = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
_RIDGE = 1e-8
_NEWTON_STEPS = 3
_CONVERGED = 1e-5


def _terms(points: Array) -> Array:
    x, y = points[:, 0], points[:, 1]
    return np.array([np.ones_like(x), x, y, x * y, x * x, y * y]).T


@dataclass(frozen=True, slots=True)
class Quadratic:
    """`coefficients` (6, 2) weigh 1, x, y, xy, x² and y². Coordinates are of the order of 1."""

    coefficients: Array

    @classmethod
    def fit(cls, inputs: Array, outputs: Array, weights: Array) -> "Quadratic":
        """Least squares over pairs (n, 2). What the pairs leave open stays the identity."""
        terms = _terms(inputs)
        weighted = terms.T * (weights / weights.sum())
        normal = weighted @ terms + _RIDGE * np.eye(6)
        return cls(_IDENTITY + np.linalg.solve(normal, weighted @ (outputs - inputs)))

    def __call__(self, points: Array) -> Array:
        return _terms(points) @ self.coefficients

    def invert(self, outputs: Array, guesses: Array) -> Array:
        """The points (n, 2) near `guesses` that map to `outputs`; NaN where there is none."""
        _, by_x, by_y, by_xy, by_xx, by_yy = self.coefficients[:, :, None]
        points = guesses
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                x, y = points.T
                a, c = by_x + by_xy * y + 2 * by_xx * x
                b, d = by_y + by_xy * x + 2 * by_yy * y
                du, dv = (outputs - self(points)).T
                determinant = a * d - b * c
                points = points + (np.array([d * du - b * dv, a * dv - c * du]) / determinant).T
            found = (np.hypot(*(outputs - self(points)).T) < _CONVERGED) & (determinant > 0)
        return np.where(found[:, None], points, np.nan)
