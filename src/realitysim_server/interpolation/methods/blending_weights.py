"""Chooses the source frames of a view, and computes their blending weights at each point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.proxy_geometry import LOW_WALL_HEIGHT
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    BlendingWeightParameters,
)
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.mesh import Mesh


@dataclass(frozen=True, slots=True)
class Candidate:
    """A stored frame near a view. `sharpness` is 1 for the median frame of its recording."""

    key: int
    lens: Lens
    pose: Pose
    sharpness: float


@dataclass(frozen=True, slots=True)
class TargetView:
    """The view to be made, with the field `points` (n, 3) that its mesh nodes see.

    The points marked by `in_goal` (n,) lie in the plane of a goal's mouth. That plane is the proxy
    geometry of the goal, and keeps the posts above their bases. `goal` comes from `_goal_extent`.
    `insets` (n,) are distances from the view's edge, as in `Cameras.project`.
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
        """Return the view whose nodes' rays meet the proxy geometry at `points` (n, 3)."""
        goal = _goal_extent(field)
        margin, min_distance = float(parameters.goal_margin), float(parameters.min_goal_distance)
        moved, in_goal = _onto_goals(points, pose.position, goal, margin, min_distance)
        return cls(mesh.lens, pose, goal, moved, in_goal, mesh.insets, parameters)

    def __getitem__(self, chosen: Array) -> "TargetView":
        arrays = self.points[chosen], self.in_goal[chosen], self.insets[chosen]
        return TargetView(self.lens, self.pose, self.goal, *arrays, self.parameters)

    def blending_weights(self, cameras: Cameras) -> tuple[Array, Array]:
        """Return the points' pixels (k, n, 2) in each camera, and weights (k, n) from 0 to 1."""
        parameters = self.parameters
        pixels, insets = cameras.project(self.points)
        # A view finer than every frame is no reason to use the mosaic, which is no finer.
        zooms = self.lens.focal / cameras.focals
        zooms /= max(zooms.min(), 1)
        # A frame fades out toward its edge, except where that is also the view's edge.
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


def proximity_weights(
    candidates: Sequence[Candidate],
    cameras: Cameras,
    pose: Pose,
    parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights,
) -> Array:
    """Return a weight (k,) for each frame, which is very large at the view's own position.

    The weight also grows with the frame's sharpness, and falls with its rotation from the view.
    """
    offsets = cameras.positions - pose.position
    squared_angles = 3 - np.einsum("kij,ij->k", cameras.poses[:, :3], pose.field_from_camera)
    sharpness = np.array([each.sharpness for each in candidates])
    squared_distances = parameters.distance_floor**2 + np.vecdot(offsets, offsets)
    return (
        sharpness**2 / squared_distances / (1 + squared_angles / parameters.half_weight_rotation**2)
    )


def choose(
    view_weights: Array,
    near: Array,
    parameters: BlendingWeightParameters = DEFAULT_INTERPOLATION.weights,
) -> tuple[Array, Array]:
    """Return the indices of the frames that contribute most, and a fade factor for each.

    The factor falls to 0 before another frame takes that frame's place, so a moving view does not
    jump. `view_weights` (k, n) are the blending weights, and `near` (k,) comes from
    `proximity_weights`.
    """
    weights = view_weights * near[:, None]
    relative = weights / (weights.max(axis=0) + 1e-30)
    # A part of the view that few frames see counts for more.
    scores = (relative * np.sqrt(view_weights / (relative.sum(axis=0) + 1e-30))).sum(axis=1)
    order, count = np.argsort(-scores), parameters.max_sources
    best_unused = scores[order[count]] if len(order) > count else 0
    threshold = max(best_unused, parameters.min_relative_score * scores.max())
    chosen = order[:count][scores[order[:count]] > threshold]
    fade_width = min(0.5 * threshold, 0.5 * (scores.max() - threshold)) + 1e-30
    return chosen, np.minimum((scores[chosen] - threshold) / fade_width, 1).astype(np.float32)


def _goal_extent(field: Field) -> tuple[float, ...]:
    """Return the goal line's x, and the outer half width and height of the goal, in meters."""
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
    """Return the share of the way to `point` at which a ray passes a goal's mouth, or else 0."""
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
    """Return the points (n, 3), moved to the goal's mouth if seen through it, and which moved."""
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
    """Return the weights (k, n), each a product of factors for the edge, angle and resolution.

    The rows of `limits` (4, 2) are the fades by angle on the ground, on the low walls and above
    them, and then the fade by magnification.
    """
    sharp, blurred = limits[3, 0], limits[3, 1]
    view_weights = np.zeros_like(edges)
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        x, y, z = point[0] - view[0], point[1] - view[1], point[2] - view[2]
        inverse_range, is_ground = 1 / math.sqrt(x * x + y * y + z * z), point[2] < 1e-6
        surface = 0 if is_ground else 2 if point[2] > LOW_WALL_HEIGHT else 1
        fade_start, fade_end = limits[surface, 0], limits[surface, 1]
        for k in range(len(origins)):
            origin = origins[k, 0], origins[k, 1], origins[k, 2]
            edge = edges[k, i]
            if not edge > 0 or (
                not in_goal[i] and _through_goal(origin, point, goal, 0.0, min_goal_distance) > 0
            ):
                continue
            sx, sy, sz = point[0] - origin[0], point[1] - origin[1], point[2] - origin[2]
            distance = math.sqrt(sx * sx + sy * sy + sz * sz)
            cosine = (x * sx + y * sy + z * sz) * inverse_range / distance
            by_angle = (fade_end - math.sqrt(max(2 - 2 * cosine, 0.0))) / (fade_end - fade_start)
            range_ratio = distance * inverse_range
            zoom = (
                zooms[k]
                * range_ratio
                * (max(range_ratio * view[2] / origins[k, 2], 1) if is_ground else 1)
            )
            # A frame that is much finer than the view would alias, so its weight falls too.
            by_resolution = min((blurred - zoom) / (blurred - sharp), 0.05 + 2 * zoom)
            if by_angle > 0 and by_resolution > 0:
                view_weights[k, i] = min(edge, 1) * min(by_angle, 1) * min(by_resolution, 1)
    return view_weights
