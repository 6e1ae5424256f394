"""Models the field's lines, marks and goals. Lengths are in meters, between line centers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose

MAX_SIZE = 120.0
MIN_CAMERA_HEIGHT, MAX_CAMERA_HEIGHT = 0.001, 20.0
MAX_DISTANCE_OFF_CARPET = 3.0


@dataclass(frozen=True, slots=True)
class Area:
    """A rectangular area in front of each goal. `depth` is measured from the goal line."""

    depth: float
    width: float


@dataclass(frozen=True, slots=True)
class Goal:
    """The size of a goal in meters. `width` is the gap between the posts."""

    width: float
    height: float
    post_diameter: float = 0.1


@dataclass(frozen=True, slots=True)
class Segment:
    """A straight line on the ground from (x0, y0) to (x1, y1), in the field frame."""

    x0: float
    y0: float
    x1: float
    y1: float

    @property
    def length(self) -> float:
        return math.hypot(self.x1 - self.x0, self.y1 - self.y0)

    def at(self, shares: Array) -> tuple[Array, Array]:
        """Return the points (n, 2) and unit tangents (n, 2) at fractions (n,) of the length."""
        step = np.array([self.x1 - self.x0, self.y1 - self.y0])
        points = np.array([self.x0, self.y0]) + shares[:, None] * step
        return points, np.tile(step / self.length, (len(shares), 1))

    def distance(self, x: Array, y: Array) -> Array:
        """Return the distances in meters from the ground points `x, y` to the segment."""
        dx, dy = self.x1 - self.x0, self.y1 - self.y0
        fraction = np.clip(((x - self.x0) * dx + (y - self.y0) * dy) / self.length**2, 0, 1)
        return np.hypot(x - self.x0 - fraction * dx, y - self.y0 - fraction * dy)


@dataclass(frozen=True, slots=True)
class Arc:
    """A circular arc around `x, y` that runs counterclockwise from the angle `start` to `end`."""

    x: float
    y: float
    radius: float
    start: float = 0.0
    end: float = math.tau

    @property
    def sweep(self) -> float:
        """The angle in radians that the arc spans, which is at most a full turn."""
        span = self.end - self.start
        # A full turn is often typed as 6.2832.
        return math.tau if span >= math.tau else span % math.tau

    @property
    def length(self) -> float:
        return self.radius * self.sweep

    def at(self, shares: Array) -> tuple[Array, Array]:
        """Return the points (n, 2) and unit tangents (n, 2) at fractions (n,) of the length."""
        angle = self.start + shares * self.sweep
        cos, sin = np.cos(angle), np.sin(angle)
        points = np.stack([self.x + self.radius * cos, self.y + self.radius * sin], axis=-1)
        return points, np.stack([-sin, cos], axis=-1)

    def distance(self, x: Array, y: Array) -> Array:
        """Return the distances in meters from the ground points `x, y` to the arc."""
        within = (np.arctan2(y - self.y, x - self.x) - self.start) % math.tau <= self.sweep
        (x0, y0), (x1, y1) = self.at(np.array([0.0, 1.0]))[0]
        to_ends = np.minimum(np.hypot(x - x0, y - y0), np.hypot(x - x1, y - y1))
        return np.where(within, np.abs(np.hypot(x - self.x, y - self.y) - self.radius), to_ends)


@dataclass(frozen=True)
class Field:
    """The dimensions of a soccer field. `border` is the width of the carpet beyond the lines."""

    length: float
    width: float
    line_width: float = 0.05
    center_circle_diameter: float | None = None
    penalty_mark_distance: float | None = None
    goal_area: Area | None = None
    penalty_area: Area | None = None
    goal: Goal | None = None
    border: float = 0.7
    extra_segments: tuple[Segment, ...] = ()
    extra_arcs: tuple[Arc, ...] = ()

    def __post_init__(self) -> None:
        _check_size("length", self.length, MAX_SIZE, minimum=0.5)
        _check_size("width", self.width, MAX_SIZE, minimum=0.5)
        _check_size("line_width", self.line_width, 0.5)
        _check_size("border", self.border, 10.0, minimum=0.0)
        _check_size("center_circle_diameter", self.center_circle_diameter, self.width)
        _check_size("penalty_mark_distance", self.penalty_mark_distance, self.length / 2)
        for name, area in (("goal_area", self.goal_area), ("penalty_area", self.penalty_area)):
            if area:
                _check_size(f"{name}.depth", area.depth, self.length / 2)
                _check_size(f"{name}.width", area.width, self.width)
        if self.goal:
            _check_size("goal.width", self.goal.width, self.width)
            _check_size("goal.height", self.goal.height, 5.0)
            _check_size("goal.post_diameter", self.goal.post_diameter, 0.5)
        kinds: dict[str, tuple[Segment | Arc, ...]] = {
            "segment": self.extra_segments,
            "arc": self.extra_arcs,
        }
        for kind, extras in kinds.items():
            for number, extra in enumerate(extras, start=1):
                _check_size(f"the length of {kind} {number}", extra.length, 4 * MAX_SIZE)
                points = extra.at(np.linspace(0, 1, 16))[0]
                if not np.all(np.abs(points) <= self.half_carpet + MAX_DISTANCE_OFF_CARPET):
                    raise InputError(f"{kind} {number} lies off the field; use meters")

    @property
    def half_carpet(self) -> Array:
        """The distances (2,) in meters from the center mark to the carpet's edges in x and y."""
        return np.array([self.length / 2 + self.border, self.width / 2 + self.border])

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        """The straight lines, without the marks."""
        x, y = self.length / 2, self.width / 2
        lines = [Segment(-x, side, x, side) for side in (-y, y)]
        lines += [Segment(end, -y, end, y) for end in (-x, 0.0, x)]
        for area in filter(None, (self.goal_area, self.penalty_area)):
            half = area.width / 2
            for sign in (-1, 1):
                front = sign * (x - area.depth)
                lines.append(Segment(front, -half, front, half))
                lines += [Segment(front, side, sign * x, side) for side in (-half, half)]
        return (*lines, *self.extra_segments)

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        """The center circle, if there is one, and the extra arcs."""
        diameter = self.center_circle_diameter
        return ((Arc(0.0, 0.0, diameter / 2),) if diameter else ()) + self.extra_arcs

    @cached_property
    def penalty_marks(self) -> Array:
        """The centers (n, 2) of the penalty marks."""
        if self.penalty_mark_distance is None:
            return np.empty((0, 2))
        x = self.length / 2 - self.penalty_mark_distance
        return np.array([[-x, 0.0], [x, 0.0]])

    @cached_property
    def mark_segments(self) -> tuple[Segment, ...]:
        """The strokes of the marks: a dash for the center, and a cross for each penalty mark."""
        arm = self.line_width
        strokes = [Segment(-arm, 0.0, arm, 0.0)]
        for x, y in self.penalty_marks.tolist():
            strokes += [Segment(x - arm, y, x + arm, y), Segment(x, y - arm, x, y + arm)]
        return tuple(strokes)

    @property
    def lines(self) -> tuple[Segment | Arc, ...]:
        """The straight lines and the arcs."""
        return (*self.segments, *self.arcs)

    @property
    def markings(self) -> tuple[Segment | Arc, ...]:
        """All painted markings: the straight lines, the arcs and the marks."""
        return (*self.lines, *self.mark_segments)

    @cached_property
    def posts(self) -> Array:
        """The centers (n, 2) of the goal posts' bases, which lie on the goal lines."""
        if self.goal is None:
            return np.empty((0, 2))
        x, y = self.length / 2, (self.goal.width + self.goal.post_diameter) / 2
        return np.array([[-x, -y], [-x, y], [x, -y], [x, y]])

    @cached_property
    def goal_bars(self) -> Array:
        """The end points (n, 2, 3) of the goal bars' axes.

        Each goal has two posts, whose lower end comes first, and then its crossbar.
        """
        if self.goal is None:
            return np.empty((0, 2, 3))
        top, bars = self.goal.height + self.goal.post_diameter / 2, []
        for one, other in self.posts.reshape(2, 2, 2):
            bars += [[(*foot, 0), (*foot, top)] for foot in (one, other)]
            bars.append([(*one, top), (*other, top)])
        return np.array(bars)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the markings look the same after a rotation by 180° about the center mark."""
        points = self.sample_markings(0.1)[0]
        return bool(self.distance_to_markings(-points[:, :2]).max() < self.line_width)

    def sample_markings(self, spacing: float) -> tuple[Array, Array, Array]:
        """Cut the markings into pieces that are about `spacing` meters long.

        Return the pieces' centers (n, 3), unit tangents (n, 2) and lengths (n,).
        """
        points, tangents, lengths = [], [], []
        for marking in self.markings:
            count = piece_count(marking, spacing)
            centers, directions = marking.at((np.arange(count) + 0.5) / count)
            points.append(np.column_stack([centers, np.zeros(count)]))
            tangents.append(directions)
            lengths.append(np.full(count, marking.length / count))
        return np.concatenate(points), np.concatenate(tangents), np.concatenate(lengths)

    def distance_to_markings(self, points: Array) -> Array:
        """Return the distances from ground points (..., 2) to the nearest marking's centerline."""
        x, y = points[..., 0], points[..., 1]
        nearest = np.full(x.shape, np.inf)
        for marking in self.markings:
            nearest = np.minimum(nearest, marking.distance(x, y))
        return nearest

    def check_pose(self, pose: Pose) -> None:
        """Raise InputError unless a camera can be at this pose."""
        check_camera(pose)
        for name, half in zip("xy", self.half_carpet.tolist(), strict=True):
            limit = half + MAX_DISTANCE_OFF_CARPET
            if abs(value := getattr(pose, name)) > limit:
                raise InputError(
                    f"{name} = {value:g} m is far off the {self.length:g}×{self.width:g} m field; "
                    f"it must lie within ±{limit:g} m of the center mark"
                )


def check_camera(pose: Pose) -> None:
    """Raise InputError unless the pose is finite and its height is possible for a camera."""
    for name in ("x", "y", "z", "yaw", "pitch", "roll"):
        if not math.isfinite(value := getattr(pose, name)):
            raise InputError(f"{name} is {value}, which is not a finite number")
    if pose.z < MIN_CAMERA_HEIGHT:
        raise InputError(f"z = {pose.z:g} m puts the camera on or below the ground")
    if pose.z > MAX_CAMERA_HEIGHT:
        raise InputError(f"z = {pose.z:g} m is far above the field; heights are in meters")


def piece_count(marking: Segment | Arc, spacing: float) -> int:
    """Return the number of pieces into which `Field.sample_markings` cuts a marking."""
    return max(1, round(marking.length / spacing))


def _check_size(name: str, value: float | None, maximum: float, minimum: float = 0.001) -> None:
    if value is not None and not minimum <= value <= maximum:
        raise InputError(f"{name} is {value:g}, but must be between {minimum:g} and {maximum:g} m")
