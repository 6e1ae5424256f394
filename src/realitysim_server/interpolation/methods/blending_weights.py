"""Which frames suit a view, and where in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.proxy_geometry import LOW
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    BlendingWeightParameters,
)
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.mesh import Mesh


@dataclass(frozen=True, slots=True)
class Candidate:
    """A stored frame near a view. `sharpness` is about 1."""

    key: int
    lens: Lens
    pose: Pose
    sharpness: float


@dataclass(frozen=True, slots=True)
class TargetView:
    """What a view looks at: `points` (n, 3), of which those `in_goal` (n,) lie in a goal's mouth.

    The mouth stands in for the goal's frame, so that the posts stay on their feet. `insets`
    (n,) are from the view's edge, as in `Cameras.project`.
    """

    lens: Lens
    pose: Pose
    goal: tuple[float, ...]
    points: Array
    in_goal: Array
    insets: Array
    parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights

    @classmethod
    def of(
        cls,
        mesh: Mesh,
        pose: Pose,
        field: Field,
        points: Array,
        parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights,
    ) -> "TargetView":
        """`points` (n, 3) are where the nodes meet the hall."""
        goal = _goal(field)
        margin, min_distance = float(parameters.goal_margin), float(parameters.min_goal_distance)
        moved, in_goal = _onto_goals(points, pose.position, goal, margin, min_distance)
        return cls(mesh.lens, pose, goal, moved, in_goal, mesh.insets, parameters)

    def __getitem__(self, chosen: Array) -> "TargetView":
        arrays = self.points[chosen], self.in_goal[chosen], self.insets[chosen]
        return TargetView(self.lens, self.pose, self.goal, *arrays, self.parameters)

    def blending_weights(self, cameras: Cameras) -> tuple[Array, Array]:
        """Each camera's pixels (k, n, 2) of the points, and how well (k, n) they do, up to 1."""
        parameters = self.parameters
        pixels, insets = cameras.project(self.points)
        # A finer view than any frame is no reason to fall back on the mosaic, which is no finer.
        zooms = self.lens.focal / cameras.focals
        zooms /= max(zooms.min(), 1)
        # A frame fades toward its edge, but not where that is the view's edge too.
        overhang = np.float32(parameters.edge_overhang)
        fade = self.insets.clip(0, np.float32(parameters.edge_fade)) + overhang
        edges = (insets - np.minimum(self.insets, 0) + overhang) / fade
        view, origins = self.pose.position, np.ascontiguousarray(cameras.positions)
        angles = (
            parameters.ground_angle_fade,
            parameters.wall_angle_fade,
            parameters.high_angle_fade,
        )
        limits = np.array([*angles, parameters.magnification_fade], float)
        min_distance = float(parameters.min_goal_distance)
        return pixels, _blending_weights(
            self.points, self.in_goal, view, origins, zooms, edges, self.goal, min_distance, limits
        )


def nearness(
    candidates: Sequence[Candidate],
    cameras: Cameras,
    pose: Pose,
    parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights,
) -> Array:
    """A weight (k,) that is all but infinite at the view's own position."""
    offsets = cameras.positions - pose.position
    chords = 3 - np.einsum("kij,ij->k", cameras.poses[:, :3], pose.field_from_camera)
    sharpness = np.array([each.sharpness for each in candidates])
    squared_distances = parameters.distance_floor**2 + np.vecdot(offsets, offsets)
    return sharpness**2 / squared_distances / (1 + chords / parameters.half_weight_rotation**2)


def choose(
    view_weights: Array,
    near: Array,
    parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights,
) -> tuple[Array, Array]:
    """The frames that add most, and a factor that fades each out before another takes its place.

    `view_weights` is (k, n) and `near` (k,).
    """
    weights = view_weights * near[:, None]
    standing = weights / (weights.max(axis=0) + 1e-30)
    # A part of the view that few frames see counts for more.
    scores = (standing * np.sqrt(view_weights / (standing.sum(axis=0) + 1e-30))).sum(axis=1)
    order, count = np.argsort(-scores), parameters.max_sources
    best_unused = scores[order[count]] if len(order) > count else 0
    bar = max(best_unused, parameters.min_relative_score * scores.max())
    chosen = order[:count][scores[order[:count]] > bar]
    lead = min(0.5 * bar, 0.5 * (scores.max() - bar)) + 1e-30
    return chosen, np.minimum((scores[chosen] - bar) / lead, 1).astype(np.float32)


def _goal(field: Field) -> tuple[float, ...]:
    """The goal line's x, and the outer half width and height of the goal's frame."""
    if (goal := field.goal) is None:
        return math.inf, 0.0, 0.0
    return (
        field.length / 2,
        goal.width / 2 + goal.post_diameter,
        1.0 * goal.height + goal.post_diameter,
    )


@compiled
def _through_goal(
    origin: tuple[float, float, float],
    point: tuple[float, float, float],
    goal: tuple[float, ...],
    margin: float,
    min_distance: float,
) -> float:
    """At what share of the way to the point a goal's mouth is passed, or else 0."""
    line = math.copysign(goal[0], point[0])
    if abs(point[0]) <= goal[0] or abs(origin[0]) > goal[0] - min_distance:
        return 0.0
    share = (line - origin[0]) / (point[0] - origin[0])
    y, z = origin[1] + share * (point[1] - origin[1]), origin[2] + share * (point[2] - origin[2])
    return share if abs(y) < goal[1] + margin and z < goal[2] + margin else 0.0


@compiled
def _onto_goals(
    points: Array, origin: Array, goal: tuple[float, ...], margin: float, min_distance: float
) -> tuple[Array, Array]:
    moved, in_goal = points.copy(), np.empty(len(points), np.bool_)
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        share = _through_goal((origin[0], origin[1], origin[2]), point, goal, margin, min_distance)
        in_goal[i] = share > 0
        for axis in range(3 * in_goal[i]):
            moved[i, axis] = origin[axis] + share * (points[i, axis] - origin[axis])
    return moved, in_goal


@compiled
def _blending_weights(
    points: Array,
    in_goal: Array,
    view: Array,
    origins: Array,
    zooms: Array,
    edges: Array,
    goal: tuple[float, ...],
    min_goal_distance: float,
    limits: Array,
) -> Array:
    sharp, blurred = limits[3, 0], limits[3, 1]
    view_weights = np.zeros_like(edges)
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        x, y, z = point[0] - view[0], point[1] - view[1], point[2] - view[2]
        per_range, is_ground = 1 / math.sqrt(x * x + y * y + z * z), point[2] < 1e-6
        surface = 0 if is_ground else 2 if point[2] > LOW else 1
        good, bad = limits[surface, 0], limits[surface, 1]
        for k in range(len(origins)):
            origin = origins[k, 0], origins[k, 1], origins[k, 2]
            edge = edges[k, i]
            if not edge > 0 or (
                not in_goal[i] and _through_goal(origin, point, goal, 0.0, min_goal_distance) > 0
            ):
                continue
            sx, sy, sz = point[0] - origin[0], point[1] - origin[1], point[2] - origin[2]
            distance = math.sqrt(sx * sx + sy * sy + sz * sz)
            cosine = (x * sx + y * sy + z * sz) * per_range / distance
            aligned = (bad - math.sqrt(max(2 - 2 * cosine, 0.0))) / (bad - good)
            farther = distance * per_range
            zoom = (
                zooms[k] * farther * (max(farther * view[2] / origins[k, 2], 1) if is_ground else 1)
            )
            # Far finer than the view, a frame would alias.
            fine = min((blurred - zoom) / (blurred - sharp), 0.05 + 2 * zoom)
            if aligned > 0 and fine > 0:
                view_weights[k, i] = min(edge, 1) * min(aligned, 1) * min(fine, 1)
    return view_weights
