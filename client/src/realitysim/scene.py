"""A camera's pose, and the objects that can be placed on the field.

Field frame: origin at the center mark, x toward one goal, y left, z up.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Union

_COORDINATES = ("x", "y", "z", "yaw", "pitch", "roll")


@dataclass(frozen=True)
class Pose:
    """A camera's pose: its optical center, and its orientation.

    `field_from_camera = Rz(yaw) · Ry(pitch) · Rx(roll)`. The camera's axes are x forward, y left
    and z up, so positive pitch looks down. `**pose` gives the six coordinates by name, and `*pose`
    in the order of the fields.
    """

    x: float
    y: float
    z: float
    yaw: float
    pitch: float = 0.0
    roll: float = 0.0

    def keys(self) -> tuple[str, ...]:
        return _COORDINATES

    def __getitem__(self, name: str) -> float:
        return vars(self)[name]

    def __iter__(self) -> Iterator[float]:
        return (self[name] for name in _COORDINATES)


@dataclass(frozen=True)
class Ball:
    """A ball to place on the field. `style` is `black-white` or `orange`.

    `z` is the height of its center. Without `z`, the ball rests on the ground. With
    `look="recorded"` it is made from the venue's own images, has the measured `radius` unless one
    is given, and without a `spin` turns as it moves. Otherwise they default to 0.05 and 0.
    """

    x: float
    y: float
    z: float | None = None
    radius: float | None = None
    style: str = "black-white"
    spin: float | None = None
    look: str | None = None
    label: str = field(default="ball", init=False, repr=False)

    def __post_init__(self) -> None:
        _fill_in_rendered(self, radius=0.05, spin=0.0)


@dataclass(frozen=True)
class Robot:
    """A standing humanoid. `jersey` is a color's name, or `none`.

    With `look="recorded"` it is made from the venue's own images, and has the measured `height`
    unless one is given. Otherwise the height defaults to 0.58.
    """

    x: float
    y: float
    yaw: float = 0.0
    height: float | None = None
    jersey: str = "blue"
    look: str | None = None
    label: str = field(default="robot", init=False, repr=False)

    def __post_init__(self) -> None:
        _fill_in_rendered(self, height=0.58)


def _fill_in_rendered(placed: Ball | Robot, **defaults: float) -> None:
    for name, value in defaults.items():
        if placed.look != "recorded" and getattr(placed, name) is None:
            object.__setattr__(placed, name, value)


Objects = Iterable[Union[Ball, Robot, Mapping[str, Any]]]
PoseLike = Union[Pose, Mapping[str, Any]]
