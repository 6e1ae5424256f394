"""Draws the soft shadow that many ceiling lamps cast on the ground under a placed object."""

from functools import cache, lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, rotation_from_angles
from realitysim_server.rendering.objects.instances import instance_of
from realitysim_server.rendering.objects.placed import Ball, PlacedObject, Robot
from realitysim_server.rendering.objects.robot import HEIGHT
from realitysim_server.rendering.objects.tiles import TILE, tiles_of

_ROBOT_SHADOW_RADIUS = 0.6 * HEIGHT  # in the robot model's centimeters
_BALL_SHADOW_RADIUS = 3.5  # in heights of the ball's center
_MAX_DARKNESS = 0.85


def cast_shadow(
    image: Image,
    lens: Lens,
    pose: Pose,
    placed: PlacedObject,
    front: Array,
    strength: float = 1.0,
) -> None:
    """Darken the ground around an object, except where `front` (height, width) marks a goal."""
    if isinstance(placed, Ball):
        height = placed.center[2]
        darkness = _ball_darkness(placed.radius / height)
        extent, yaw = _BALL_SHADOW_RADIUS * height, 0.0
    else:
        # A recorded robot's soles are not where the model has them.
        darkness = _robot_darkness(with_soles=placed.look == "rendered")
        extent, yaw = _ROBOT_SHADOW_RADIUS * placed.height / HEIGHT, placed.yaw
    darkness = np.minimum(strength * darkness, _MAX_DARKNESS)
    field_from_object = rotation_from_angles(yaw, 0, 0)
    eye = (pose.position - [placed.x, placed.y, 0]) @ field_from_object / extent
    object_from_camera, tiles = field_from_object.T @ pose.field_from_camera, tiles_of(lens)
    _darken(image, lens.rays, tiles.corners, tiles.cones, object_from_camera, eye, darkness, front)


def ball_darkness_at(distances: Array) -> Array:
    """Return the share by which a resting ball darkens the ground at distances in its radii."""
    darkness = _ball_darkness(1.0)
    row = darkness[len(darkness) // 2, len(darkness) // 2 :]
    return np.asarray(np.interp(distances, np.linspace(0, _BALL_SHADOW_RADIUS, len(row)), row))


@lru_cache(maxsize=16)
def _ball_darkness(radius: float) -> Array:
    """Return the shadow map of a ball whose center is at height 1."""
    x, y = _grid(_BALL_SHADOW_RADIUS, 49)
    return _darkness(np.minimum(_blocked(x, y, 1.0, radius), 0.9))


@cache
def _robot_darkness(with_soles: bool) -> Array:
    model = instance_of(Robot(0, 0)).model
    x, y = _grid(_ROBOT_SHADOW_RADIUS, 97)
    blocked = sum(_blocked(x - bx, y - by, max(z, r), r) for bx, by, z, r in model.blockers.T)
    if not with_soles:
        return _darkness(
            0.9 * (1 - np.exp(-0.35 * cv2.GaussianBlur(np.asarray(blocked), (0, 0), 6)))
        )
    # The soles touch the ground, so they block nearly all light from the carpet beside them.
    shapes = model.shapes
    for sole in np.flatnonzero(shapes.middles[:, 2] < 1):
        offsets = np.dstack([x, y]) - shapes.origins[sole, :2]
        outward = np.linalg.norm(offsets @ shapes.unit_from_frame[sole, :2, :2].T, axis=2)
        blocked += 1.5 * np.exp(-6 * (outward - 1).clip(0))
    return _darkness(0.9 * (1 - np.exp(-0.8 * blocked)))


def _grid(extent: float, size: int) -> list[Array]:
    return list(np.meshgrid(*[np.linspace(-extent, extent, size)] * 2))


def _blocked(x: Array, y: Array, height: float, radius: float) -> Array:
    """Return the share of the light, mostly from above, that a sphere blocks at ground points."""
    squared = x * x + y * y + height**2
    cosine = height / np.sqrt(squared)
    return radius**2 / squared * cosine * (0.7 + 0.9 * cosine**2)


def _darkness(blocked: Array) -> Array:
    """Return the share by which pixel values fall. It fades to 0 at the grid's inscribed circle."""
    x, y = _grid(1, len(blocked))
    fade = np.clip(2.5 * (1 - np.hypot(x, y)), 0, 1)
    return (1 - (1 - blocked) ** 0.65) * fade * fade * (3 - 2 * fade)


@compiled
def _darken(
    image: Image, rays: Array, corners: Array, cones: Array, rotation: Array, eye: Array,
    darkness: Array, front: Array,
) -> None:  # fmt: skip
    """Apply a shadow map that covers the unit disk of the frame in which the camera is at `eye`."""
    height, width = front.shape
    half = (len(darkness) - 1) / 2
    for tile in range(len(corners)):
        x, y, down = _ground(rotation, eye, cones[0, tile], cones[1, tile], cones[2, tile])
        chord = cones[3, tile]
        if down < -chord:
            continue
        if down > 2 * chord and np.sqrt(x * x + y * y) > 1 + chord * eye[2] / (
            down * (down - chord)
        ):
            continue
        for v in range(corners[tile, 1], min(corners[tile, 1] + TILE, height)):
            for u in range(corners[tile, 0], min(corners[tile, 0] + TILE, width)):
                if front[v, u]:
                    continue
                ray = (
                    np.float64(rays[v, u, 0]),
                    np.float64(rays[v, u, 1]),
                    np.float64(rays[v, u, 2]),
                )
                x, y, down = _ground(rotation, eye, ray[0], ray[1], ray[2])
                if not (down > 0 and x * x + y * y < 0.999):
                    continue
                x, y = (x + 1) * half, (y + 1) * half
                column, row = int(x), int(y)
                x, y = x - column, y - row
                upper = (1 - x) * darkness[row, column] + x * darkness[row, column + 1]
                lower = (1 - x) * darkness[row + 1, column] + x * darkness[row + 1, column + 1]
                gain = 1 - upper - y * (lower - upper)
                for channel in range(3):
                    image[v, u, channel] = image[v, u, channel] * gain + 0.5


@compiled
def _ground(
    rotation: Array, eye: Array, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """Return the x and y at which a camera-frame ray meets the ground, and its downward part."""
    down = -(rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z)
    length = eye[2] / down
    return (
        eye[0] + length * (rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2] * z),
        eye[1] + length * (rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2] * z),
        down,
    )
