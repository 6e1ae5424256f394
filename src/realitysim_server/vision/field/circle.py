"""The center circle. Whatever the lens and the pose, its rays lie on an elliptic cone."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.vision.field.segments import RayPoints, RaySegment

_TRIES, _REFINED = 72, 3
_DRAWS = np.random.default_rng(0).random((4, _TRIES))
_SECTORS, _MIN_SECTORS, _MIN_POINTS = 36, 12, 14
_TURNS, _MIN_TURNS = 30, 5
_SAME_DIRECTION = math.cos(math.radians(12))
_RIDGE, _ANY_DIRECTION = 1e-12 * np.eye(6), np.sqrt([2, 3, 5, 7, 11, 13])
_ROWS, _COLUMNS = np.triu_indices(3)


@dataclass(frozen=True, slots=True)
class Cone:
    """Its rays are `basis` (3, 3) times (cos, sin, 1). `members` (n,) marks the points on it.

    Unless it `is_whole`, too little of it shows to tell where the rest lies.
    """

    basis: Array
    members: Array
    is_whole: bool

    def rays(self, angles: Array) -> Array:
        rays = (
            np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(angles))]) @ self.basis.T
        )
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    @property
    def center(self) -> Array:
        """The ray (3,) to the circle's center. Two planes cut circles; the ground is the lower."""
        conic = np.linalg.inv(self.basis @ np.diag([1, 1, -1]) @ self.basis.T)
        (c, b, a), vectors = np.linalg.eigh(conic)
        axis = vectors[:, 0] * np.sign(vectors[:, 0] @ self.basis[:, 2])
        normals = math.sqrt(b - c) * axis + np.outer([-1, 1], math.sqrt(a - b) * vectors[:, 2])
        return -np.linalg.solve(conic, normals[normals[:, 2].argmin()])

    def crossings(self, normal: Array) -> Array:
        """The rays (0 or 2, 3) in which a plane cuts it well away from its rim."""
        a, b, c = (normal @ self.basis).tolist()
        if abs(c) > 0.8 * math.hypot(a, b):
            return np.empty((0, 3))
        return self.rays(math.atan2(b, a) + math.acos(-c / math.hypot(a, b)) * np.array([-1, 1]))


def find_cone(points: RayPoints, pieces: list[RaySegment]) -> Cone | None:
    """Tries the cones through triples of the short straight pieces that a circle falls into."""
    count = len(points.rays)
    if count < _MIN_POINTS:
        return None
    # A point on no piece is a piece of its own.
    owners = np.arange(count)
    for piece in pieces:
        owners[piece.members] = piece.members[0]
    firsts, owners = np.unique(owners, return_inverse=True)
    if len(firsts) < 3:
        return None
    # Far circles are slivers. Stretched to the points' spread, they are fitted without bias.
    values, vectors = np.linalg.eigh(points.rays.T @ points.rays)
    whiten = vectors / np.sqrt(np.maximum(values, 1e-9))
    at = points.rays @ whiten
    onward = points.tangents @ whiten * points.spacing / 2
    on = at[:, _ROWS] * at[:, _COLUMNS]
    along = at[:, _ROWS] * onward[:, _COLUMNS] + onward[:, _ROWS] * at[:, _COLUMNS]
    tolerances = points.tolerances

    def refit(members: Array, slack: float) -> tuple[Array, Array]:
        # The least eigenvector dominates the inverse's powers, which are quicker to get.
        inverses = np.linalg.inv(_scatters(np.ascontiguousarray(members), on, along) + _RIDGE)
        for _ in range(2):
            inverses = inverses @ inverses
        upper = np.zeros((len(members), 3, 3))
        terms = inverses @ _ANY_DIRECTION
        upper[:, _ROWS, _COLUMNS] = terms / np.abs(terms).max(axis=1, keepdims=True)
        conics = whiten @ (upper + upper.transpose(0, 2, 1)) @ whiten.T
        return conics, _support(conics, points.rays, points.normals, slack * tolerances, owners)

    directions = np.arctan2(points.normals[:, 2], points.normals[:, 1]) * _TURNS / math.pi
    bins = np.eye(_TURNS)[(directions // 1).astype(int) % _TURNS]

    def ranks(members: Array) -> Array:
        # Two long lines are a conic too, so it is directions that count, more than points.
        return np.argsort(
            -np.sqrt(np.sqrt(members.astype(float) @ bins)).sum(axis=1), kind="stable"
        )

    members = refit(_triples(points.rays[firsts])[:, owners], 2.0)[1]
    members = members[ranks(members)[:_REFINED]]
    for slack in (3.0, 2.5, 1.5):
        conics, members = refit(members, slack)
    for best in ranks(members):
        if cone := _checked(conics[best], members[best], points):
            return cone
    return None


def _triples(rays: Array) -> Array:
    """Masks (tries, n) of three of the rays (n, 3) each, more often near each other than not."""
    anchors, reaches, *picks = _DRAWS
    nearest = np.argsort(-rays[(anchors * len(rays)).astype(int)] @ rays.T, axis=1)
    reaches = 3 + (len(rays) - 3) * reaches**1.5
    ranks = np.array([0 * reaches, 1 + picks[0] * (reaches / 2 - 1), (1 + picks[1]) * reaches / 2])
    tries, masks = np.arange(_TRIES), np.zeros((_TRIES, len(rays)), bool)
    masks[
        tries,
        nearest[tries, np.rint(ranks - [[0], [0.5], [0.01]]).astype(int).clip(0, len(rays) - 1)],
    ] = True
    return masks


def _checked(conic: Array, members: Array, points: RayPoints) -> Cone | None:
    """A real cone that is wider than its line, along which the points turn bit by bit."""
    if members.sum() < _MIN_POINTS:
        return None
    values, vectors = np.linalg.eigh(conic * -np.sign(np.linalg.det(conic)))
    if not values[0] < 0 < values[1]:
        return None
    basis, rays = (vectors / np.sqrt(np.abs(values)))[:, [1, 2, 0]], points.rays[members]
    x, y, z = np.linalg.solve(basis, rays.T)
    if z.min() * z.max() <= 0 or math.sqrt(-values[0] / values[2]) < points.widths[members].mean():
        return None
    _, left, up = (rays @ conic).T
    turns = np.unique(np.arctan2(up, left) * _TURNS / math.pi // 1)
    if np.count_nonzero(np.diff(turns) == 1) < _MIN_TURNS - 1:
        return None
    sectors = np.unique(np.arctan2(y, x) * _SECTORS / math.tau // 1)
    return Cone(basis * np.sign(z[0]), members, len(sectors) >= _MIN_SECTORS)


@compiled
def _scatters(members: Array, on: Array, along: Array) -> Array:
    """The sums (k, 6, 6) of the outer products of each set of members' rows (n, 6)."""
    sums = np.zeros((len(members), 6, 6))
    for number in range(len(members)):
        for i in range(len(on)):
            if members[number, i]:
                for a in range(6):
                    for b in range(6):
                        sums[number, a, b] += on[i, a] * on[i, b] + along[i, a] * along[i, b]
    return sums


@compiled
def _support(conics: Array, rays: Array, normals: Array, tolerances: Array, owners: Array) -> Array:
    """Which points (conics, n) lie along each conic. A line that only touches it does not count."""
    n = len(rays)
    members = np.zeros((len(conics), n), np.bool_)
    for number in range(len(conics)):
        c, votes = conics[number], np.zeros(n)
        for i in range(n):
            value = size = agreement = 0.0
            for k in range(3):
                slope = c[k, 0] * rays[i, 0] + c[k, 1] * rays[i, 1] + c[k, 2] * rays[i, 2]
                value, size = value + slope * rays[i, k], size + slope * slope
                agreement += slope * normals[i, k]
            is_on = (
                value**2 < 4 * tolerances[i] ** 2 * size
                and agreement**2 > _SAME_DIRECTION**2 * size
            )
            members[number, i] = is_on
            votes[owners[i]] += 1 if is_on else -2
        for i in range(n):
            members[number, i] &= votes[owners[i]] > 0
    return members
