"""Defines the balls and robots that a simulator places on the field, and their true labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_CAMERA_HEIGHT, MAX_DISTANCE_OFF_CARPET, Field

MAX_OBJECTS = 64

BallStyle = Literal["black-white", "orange"]
Jersey = Literal["blue", "red", "yellow", "green", "orange", "purple", "black", "white", "none"]
Look = Literal["rendered", "recorded"]


class Unstated(float):
    """A default value, which a recorded object replaces with its own."""


_RADIUS, _SPIN, _HEIGHT = Unstated(0.05), Unstated(0.0), Unstated(0.58)


@dataclass(frozen=True, slots=True)
class Ball:
    """A ball. `z` is the height of its center, and without `z` it rests on the ground.

    `spin` turns the pattern about the field's y axis, as rolling toward +x does. A ball with the
    `recorded` look is made from the venue's own images. Without a `radius` it has the measured one,
    and without a `spin` it turns as if it had rolled to its place.
    """

    label: ClassVar[str] = "ball"

    x: float
    y: float
    z: float | None = None
    radius: float = _RADIUS
    style: BallStyle = "black-white"
    spin: float = _SPIN
    look: Look = "rendered"

    def __post_init__(self) -> None:
        _check_finite(self, "x", "y", "z", "radius", "spin")
        _check_length(self, "radius", 0.01, 0.5)
        _check_choice(self, "style", get_args(BallStyle))
        _check_choice(self, "look", get_args(Look))
        # A physics engine lets a ball sink in a little. Such a ball is drawn at rest.
        is_unknown = self.look == "recorded" and isinstance(self.radius, Unstated)
        _check_length(self, "z", 0 if is_unknown else self.radius / 2, MAX_CAMERA_HEIGHT)

    @property
    def center(self) -> tuple[float, float, float]:
        return self.x, self.y, max(self.z or 0.0, self.radius)


@dataclass(frozen=True, slots=True)
class Robot:
    """A standing humanoid. `x, y` lies between its ankles, and it faces along `yaw`.

    A robot with the `recorded` look is made from the venue's own images, and keeps its own jersey.
    Without a `height` it has the measured one.
    """

    label: ClassVar[str] = "robot"

    x: float
    y: float
    yaw: float = 0.0
    height: float = _HEIGHT
    jersey: Jersey = "blue"
    look: Look = "rendered"

    def __post_init__(self) -> None:
        _check_finite(self, "x", "y", "yaw", "height")
        _check_length(self, "height", 0.1, 2.5)
        _check_choice(self, "jersey", get_args(Jersey))
        _check_choice(self, "look", get_args(Look))


PlacedObject = Ball | Robot


@dataclass(frozen=True, slots=True)
class ObjectLabel:
    """The true label of a placed object in an image.

    A pixel belongs to the object if the ray through its center meets the object first. `box` is x0,
    y0, x1, y1 around those pixels, whose edges lie at ±0.5, or None if there are none. `visible` is
    the share of the silhouette within the image that no object or goal hides. `truncated` says that
    the silhouette reaches the image's edge or a fisheye's image circle. `distance` is in meters
    along the ground from the camera.
    """

    label: str
    box: tuple[float, float, float, float] | None
    visible: float
    truncated: bool
    distance: float


@dataclass(frozen=True, slots=True)
class Composite:
    """An image with placed objects, their labels in order, and their mask (height, width).

    `owners` (height, width) is 0, or else 1 plus the index of the object that a pixel shows.
    """

    image: Image
    labels: list[ObjectLabel]
    covered: Array
    owners: Array | None = None


def check_objects(objects: Sequence[PlacedObject], field: Field) -> None:
    """Raise InputError unless all these objects can be placed on this field."""
    if len(objects) > MAX_OBJECTS:
        raise InputError(
            f"{len(objects)} balls and robots are too many; the limit is {MAX_OBJECTS}"
        )
    limits = field.half_carpet + MAX_DISTANCE_OFF_CARPET
    for index, placed in enumerate(objects):
        for name, limit in zip("xy", limits, strict=True):
            if abs(value := getattr(placed, name)) > limit:
                number = sum(other.label == placed.label for other in objects[: index + 1])
                raise InputError(
                    f"{placed.label} {number}: {name} = {value:g} m is far off the "
                    f"{field.length:g}×{field.width:g} m field; "
                    f"it must lie within ±{limit:g} m of the center mark"
                )


def _check_finite(placed: PlacedObject, *names: str) -> None:
    for name in names:
        if (value := getattr(placed, name)) is not None and not math.isfinite(value):
            raise InputError(f"a {placed.label}'s {name} is {value}, which is not a finite number")


def _check_length(placed: PlacedObject, name: str, low: float, high: float) -> None:
    if (value := getattr(placed, name)) is not None and not low <= value <= high:
        raise InputError(
            f"a {placed.label}'s {name} is {value:g}, but must be between {low:g} and {high:g} m"
        )


def _check_choice(placed: PlacedObject, name: str, choices: tuple[str, ...]) -> None:
    if (value := getattr(placed, name)) not in choices:
        raise InputError(f"a {placed.label}'s {name} is {value!r}; use one of {', '.join(choices)}")
