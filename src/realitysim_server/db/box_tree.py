"""Finds the nearest points through a tree of tight bounding boxes.

SciPy's tree bounds a node only in the columns that it was split on. Height, pitch and roll vary
too little for that, so a query that is off in them would search a wide area of a large venue.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from realitysim_server.arrays import Array, compiled

_LEAF = 16


class BoxTree:
    """A nearest-neighbor index of `points` (n, d).

    Each column wraps around after its entry in `periods` (d,), which may be infinite.
    """

    def __init__(self, points: Array, periods: Array) -> None:
        self._periods = periods
        # Halving this order again and again gives the nodes of SciPy's tree.
        self._order = KDTree(points, leafsize=2 * _LEAF).indices
        self._points = points = points[self._order]
        edges = np.array([0, len(points)])
        while np.diff(edges).max() > 2 * _LEAF:
            edges = np.sort(np.r_[edges, (edges[:-1] + edges[1:]) // 2])
        lows, highs = ([ufunc.reduceat(points, edges[:-1])] for ufunc in (np.minimum, np.maximum))
        while len(lows[0]) > 1:
            lows.insert(0, np.minimum(lows[0][::2], lows[0][1::2]))
            highs.insert(0, np.maximum(highs[0][::2], highs[0][1::2]))
        low, high = np.concatenate(lows), np.concatenate(highs)
        # Node i has a center and a half-width, and its children are 2i + 1 and 2i + 2.
        self._edges, self._boxes = edges, np.stack([low + high, high - low], axis=1) / 2

    def nearest(self, query: Array, count: int) -> Array:
        """Return the rows of the at most `count` points nearest to `query` (d,), nearest first."""
        count = min(count, len(self._order))
        found = _search(self._points, self._boxes, self._edges, self._periods, query, count)
        return self._order[found]


@compiled
def _gap(difference: float, period: float) -> float:
    gap = abs(difference)
    return gap if 2 * gap <= period else abs(gap - period * np.rint(gap / period))


@compiled
def _search(
    points: Array, boxes: Array, edges: Array, periods: Array, query: Array, count: int
) -> Array:
    rows, squares = np.zeros(count, np.int64), np.full(count, math.inf)
    nodes, bounds = np.zeros(64, np.int64), np.zeros(64)
    waiting, first_leaf = 1, len(edges) - 2
    while waiting:
        waiting -= 1
        node = nodes[waiting]
        if bounds[waiting] >= squares[-1]:
            continue
        if node >= first_leaf:
            for row in range(edges[node - first_leaf], edges[node - first_leaf + 1]):
                square = 0.0
                for axis in range(len(query)):
                    square += _gap(query[axis] - points[row, axis], periods[axis]) ** 2
                if square < squares[-1]:
                    at = count - 1
                    while at and squares[at - 1] > square:
                        rows[at], squares[at] = rows[at - 1], squares[at - 1]
                        at -= 1
                    rows[at], squares[at] = row, square
            continue
        left, right = 0.0, 0.0
        for axis in range(len(query)):
            value, period, child = query[axis], periods[axis], 2 * node + 1
            left += max(_gap(value - boxes[child, 0, axis], period) - boxes[child, 1, axis], 0) ** 2
            child += 1
            right += (
                max(_gap(value - boxes[child, 0, axis], period) - boxes[child, 1, axis], 0) ** 2
            )
        # The nearer child is searched first, so it goes on top of the stack.
        is_left_nearer = int(left <= right)
        nodes[waiting], bounds[waiting] = 2 * node + 1 + is_left_nearer, max(left, right)
        nodes[waiting + 1], bounds[waiting + 1] = 2 * node + 2 - is_left_nearer, min(left, right)
        waiting += 2
    return rows
