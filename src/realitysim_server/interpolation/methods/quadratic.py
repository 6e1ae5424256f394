"""Fits and inverts the six-term quadratic between two images: equation (4) of Fu et al."""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled

_IDENTITY = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
_RIDGE = 1e-8
_NEWTON_STEPS = 3
_TOLERANCE = 1e-5


def _terms(points: Array) -> Array:
    x, y = points[:, 0], points[:, 1]
    return np.array([np.ones_like(x), x, y, x * y, x * x, y * y]).T


@dataclass(frozen=True, slots=True)
class Quadratic:
    """A quadratic map of the plane, for coordinates of the order of 1.

    `coefficients` (6, 2) multiply 1, x, y, xy, x² and y².
    """

    coefficients: Array

    @classmethod
    def fit(cls, inputs: Array, outputs: Array, weights: Array) -> "Quadratic":
        """Fit point pairs (n, 2) by weighted least squares, regularized toward the identity."""
        terms = _terms(inputs)
        weighted = terms.T * (weights / weights.sum())
        normal = weighted @ terms + _RIDGE * np.eye(6)
        return cls(_IDENTITY + np.linalg.solve(normal, weighted @ (outputs - inputs)))

    def __call__(self, points: Array) -> Array:
        return _terms(points) @ self.coefficients

    def invert(self, outputs: Array, guesses: Array) -> Array:
        """Return the points (n, 2) near `guesses` that map to `outputs`, or NaN for none."""
        return _invert(self.coefficients, np.ascontiguousarray(outputs), guesses.copy())


@compiled
def _invert(terms: Array, outputs: Array, points: Array) -> Array:
    """Refine `points` (n, 2) in place by Newton's method, and return them."""
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        points[i, 0] = points[i, 1] = np.nan
        for _ in range(_NEWTON_STEPS + 1):
            a = terms[1, 0] + terms[3, 0] * y + 2 * terms[4, 0] * x
            b = terms[2, 0] + terms[3, 0] * x + 2 * terms[5, 0] * y
            c = terms[1, 1] + terms[3, 1] * y + 2 * terms[4, 1] * x
            d = terms[2, 1] + terms[3, 1] * x + 2 * terms[5, 1] * y
            # A quadratic rises by the mean of its slopes at 0 and at the point, times the point.
            du = outputs[i, 0] - terms[0, 0] - ((a + terms[1, 0]) * x + (b + terms[2, 0]) * y) / 2
            dv = outputs[i, 1] - terms[0, 1] - ((c + terms[1, 1]) * x + (d + terms[2, 1]) * y) / 2
            determinant = a * d - b * c
            if du * du + dv * dv < _TOLERANCE**2 and determinant > 0:
                points[i, 0], points[i, 1] = x, y
            x, y = x + (d * du - b * dv) / determinant, y + (a * dv - c * du) / determinant
    return points
