"""Holds a venue's cutouts, and places recorded balls and robots with them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.rendering.objects.compositing import Recorded, draw_objects
from realitysim_server.rendering.objects.image_statistics import Light
from realitysim_server.rendering.objects.placed import (
    Ball,
    BallStyle,
    Composite,
    PlacedObject,
    Robot,
    Unstated,
)
from realitysim_server.rendering.recorded.ball_atlas import BallAtlas
from realitysim_server.rendering.recorded.cutout import Cutout
from realitysim_server.rendering.recorded.warping import Billboard, ball_sprite
from realitysim_server.vision.percepts import BALL, ROBOT

_Placed = TypeVar("_Placed", bound=PlacedObject)
_MIN_BLUR = 0.5  # pixels; a sharper edge would alias
_ROBOT_BLUR = 0.7  # pixels, if no ball shows how sharp the camera is
_MIN_SHADOW = 0.3  # A sharpening camera's halo hides a faint shadow from the measurement.
_SAME_BALL = 0.3  # the largest difference between the logarithms of two radii
# The costs of a robot's cutout: for a radian of elevation, a radian of direction, each factor e by
# which its blur spreads beyond a pixel, and its lack of quality.
_ROBOT_COSTS = np.array([2.0, 0.2, 1.0, 1.5])


class BallImages:
    """The cutouts of one kind of ball. If they show several sizes, the commonest counts."""

    def __init__(self, cutouts: Sequence[Cutout]) -> None:
        self.radius = _measured_size(cutouts)
        self._cutouts = [
            each
            for each in cutouts
            if not (self.radius and each.sighting.size)
            or abs(math.log(each.sighting.size / self.radius)) <= _SAME_BALL
        ]
        sightings = [each.sighting for each in self._cutouts]
        self.blur = float(np.median([each.blur for each in sightings]))
        self.shadow = max(float(np.median([each.shadow for each in sightings])), _MIN_SHADOW)

    @cached_property
    def atlas(self) -> BallAtlas:
        return BallAtlas(self._cutouts)


class ObjectCollection:
    """The recorded balls and robots of the venue with this name, whose own lens is `lens`."""

    def __init__(self, venue: str, lens: Lens, cutouts: Sequence[Cutout]) -> None:
        self._venue, self._focal = venue, lens.focal
        balls = [each for each in cutouts if each.sighting.label == BALL]
        robots = [each for each in cutouts if each.sighting.label == ROBOT]
        styles = {_style(each) for each in balls}
        self._balls = {s: BallImages([b for b in balls if _style(b) == s]) for s in sorted(styles)}
        self._robots = [Billboard(each) for each in robots]
        self.robot_height = _measured_size(robots)

    @property
    def ball_radius(self) -> float | None:
        """The measured radius in meters of the default ball, or None if it is unknown."""
        return next((each.radius for each in self._balls.values()), None)

    def has(self, label: str) -> bool:
        return bool(self._balls if label == BALL else self._robots)

    def completed(self, placed: _Placed) -> _Placed:
        """Return a recorded object with its measured size, unless it has one, and its true style.

        Raise InputError if the venue has no image of such an object.
        """
        if placed.look != "recorded":
            return placed
        if not self.has(placed.label):
            raise InputError(
                f"the venue {self._venue!r} has no recorded {placed.label}: its frames show none "
                "whole and clear enough; add some with `realitysim objects add`, or use the look "
                "`rendered`"
            )
        if isinstance(placed, Ball):
            style = placed.style if placed.style in self._balls else next(iter(self._balls))
            radius = _stated(placed.radius, self._balls[style].radius, 0.01, 0.5)
            return replace(placed, style=style, radius=radius)
        assert isinstance(placed, Robot)
        return replace(placed, height=_stated(placed.height, self.robot_height, 0.1, 2.5))

    def draw(
        self, image: Image, lens: Lens, pose: Pose, field: Field, objects: Sequence[PlacedObject]
    ) -> Composite:
        """Do what `draw_objects` does, for objects of either look."""
        objects, light = [self.completed(each) for each in objects], Light(image, lens, pose, field)
        scale, recorded = lens.focal / self._focal, {}
        for number, placed in enumerate(objects):
            if placed.look != "recorded":
                continue
            carpet = light.carpet_at(placed.x, placed.y)
            if isinstance(placed, Ball):
                own = self._balls[placed.style]
                blur = max(scale * own.blur, _MIN_BLUR)
                sprite = ball_sprite(own.atlas, placed, lens, pose, carpet, blur)
                recorded[number] = Recorded(sprite, own.shadow)
            else:
                blur = scale * min(
                    (each.blur for each in self._balls.values()), default=_ROBOT_BLUR
                )
                billboard = self._billboard(placed, pose)
                sprite = billboard.sprite(placed, lens, pose, carpet, max(blur, _MIN_BLUR))
                recorded[number] = Recorded(sprite, 1.0)
        return draw_objects(image, lens, pose, field, objects, recorded)

    def _billboard(self, robot: Robot, pose: Pose) -> Billboard:
        """Return the cutout that was seen most like this. It had a yaw of 0 where it stood."""
        dx, dy = pose.x - robot.x, pose.y - robot.y
        distance = max(math.hypot(dx, dy), 1e-3)
        elevation = math.atan2(pose.z - robot.height / 2, distance)

        def cost(billboard: Billboard) -> float:
            seen = billboard.sighting
            turn = wrap_angle(math.atan2(dy, dx) - robot.yaw - seen.direction)
            enlarged = math.log(self._focal * robot.height / distance / seen.sharpness)
            terms = abs(elevation - seen.elevation), abs(turn), max(enlarged, 0), 1 - seen.quality
            return float(_ROBOT_COSTS @ terms)

        return min(self._robots, key=cost)


def _stated(given: float, measured: float | None, low: float, high: float) -> float:
    is_open = isinstance(given, Unstated) and measured is not None
    return round(min(max(measured or 0, low), high), 4) if is_open else float(given)


def _measured_size(cutouts: Sequence[Cutout]) -> float | None:
    """Return the median size. Large sightings count most, since a far one's distance is rough."""
    sized = [(s.size, s.pixels) for each in cutouts if (s := each.sighting).size]
    if not sized:
        return None
    sizes, weights = np.array(sized).T
    return round(float(np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf")), 4)


def _style(ball: Cutout) -> BallStyle:
    blue, green, red = ball.image[ball.image[..., 3] > 127][:, :3].mean(axis=0) + 1
    return "orange" if red > 1.3 * green and red > 1.6 * blue else "black-white"
