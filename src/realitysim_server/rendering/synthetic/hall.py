"""Renders the hall, which is a box with a texture on each of its six faces."""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.synthetic import textures, walls

AISLE = 2.0  # meters from the carpet to the walls
HEIGHT = 4.5  # meters
_RIPMAP_LEVELS = 7
_GRAIN_TEXEL = 0.004  # meters


@dataclass(frozen=True)
class _Face:
    """The face on which the coordinate `axis` is highest (`sign` 1) or lowest (−1)."""

    axis: int
    sign: int
    texture_axes: tuple[int, int]  # the coordinates that rise with its columns and with its rows
    size: tuple[int, int]  # columns and rows
    ripmap: Array


class Hall:
    """The floor, walls and ceiling around a field, without markings or goals."""

    def __init__(self, field: Field, rng: np.random.Generator) -> None:
        x, y = (field.half_carpet + AISLE).tolist()
        self._lowest, self._highest = (-x, -y, 0.0), (x, y, HEIGHT)
        self._grain = textures.grain(rng)
        # Walls are drawn as seen from inside, and flipped so that texels follow the field's axes.
        faces = [
            (2, -1, (0, 1), textures.floor(field, 2 * x, 2 * y, rng)),
            (2, 1, (0, 1), textures.ceiling(2 * x, 2 * y, rng)),
            (0, 1, (1, 2), cv2.flip(walls.banners(2 * y, HEIGHT, rng), -1)),
            (0, -1, (1, 2), cv2.flip(walls.bricks(2 * y, HEIGHT, rng), 0)),
            (1, 1, (0, 2), cv2.flip(walls.crowd(2 * x, HEIGHT, rng), 0)),
            (1, -1, (0, 2), cv2.flip(walls.windows(2 * x, HEIGHT, rng), -1)),
        ]
        self._faces = [
            _Face(axis, sign, axes, (texture.shape[1], texture.shape[0]), _ripmap(texture))
            for axis, sign, axes, texture in faces
        ]

    def render(self, pose: Pose, rays: Array, pixel_angle: float) -> tuple[Array, Array]:
        """Return the colors and the grain that camera-frame rays (height, width, 3) see.

        The last channel of the colors (height, width, 4) is the brightness that white paint would
        have. The floor's grain is a gain (height, width). `pixel_angle` is a pixel's size in
        radians.
        """
        position = pose.position.tolist()
        if not all(self._lowest[i] < position[i] < self._highest[i] for i in range(3)):
            raise InputError(
                f"a camera at ({pose.x:g}, {pose.y:g}, {pose.z:g}) is outside the synthetic hall"
            )
        directions = cv2.split(cv2.transform(rays, pose.field_from_camera))
        # A ray first meets the face whose plane has the largest inverse distance.
        inverse_distances = []
        for face in self._faces:
            plane = (self._highest if face.sign > 0 else self._lowest)[face.axis]
            inverse_distances.append(directions[face.axis] * (1 / (plane - position[face.axis])))
        largest = inverse_distances[0].copy()
        for other in inverse_distances[1:]:
            np.maximum(largest, other, out=largest)

        image = np.empty((*largest.shape, 4), np.uint8)
        gain = np.ones_like(largest)
        for face, inverse_distance in zip(self._faces, inverse_distances, strict=True):
            mask = inverse_distance == largest
            left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
            if not width:
                continue
            box = np.s_[top : top + height, left : left + width]
            distance = 1 / largest[box]
            normal = directions[face.axis][box]
            spread = pixel_angle * distance / (np.abs(normal) + 1e-6)
            points, maps = [], []
            for axis, texels in zip(face.texture_axes, face.size, strict=True):
                direction = directions[axis][box]
                points.append(direction * distance + (position[axis] - self._lowest[axis]))
                footprint = spread * np.sqrt(direction * direction + normal * normal)
                per_meter = texels / (self._highest[axis] - self._lowest[axis])
                maps.append(_ripmap_index(points[-1] * per_meter, footprint * per_meter, texels))
            colors = cv2.remap(
                face.ripmap, maps[0], maps[1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            )
            np.copyto(
                image[box].view(np.uint32), colors.view(np.uint32), where=mask[box][..., None]
            )
            if face is self._faces[0]:
                np.copyto(gain[box], self._grain_gain(points, spread), where=mask[box])
        return image, gain

    def _grain_gain(self, points: list[Array], footprint: Array) -> Array:
        """Return the gain of the repeating grain, which fades out where pixels are too large."""
        maps = []
        for point in points:
            tiles = point * (1 / (_GRAIN_TEXEL * len(self._grain)))
            maps.append((tiles - np.floor(tiles)) * len(self._grain))
        grain = cv2.remap(self._grain, maps[0], maps[1], cv2.INTER_LINEAR)
        return 1 + grain * np.clip(1.2 - footprint * (0.25 / _GRAIN_TEXEL), 0, 1)


def _ripmap(texture: Array) -> Array:
    """Return the texture at every combination of halved widths and heights, side by side.

    Unlike a mipmap, a ripmap keeps a surface sharp that is seen at a grazing angle.
    """
    for axis in (1, 0):
        levels = [texture]
        for _ in range(_RIPMAP_LEVELS - 1):
            fx, fy = (0.5, 1.0) if axis else (1.0, 0.5)
            levels.append(cv2.resize(levels[-1], None, fx=fx, fy=fy))
        texture = np.concatenate(levels, axis=axis)
    return texture


def _ripmap_index(position: Array, footprint: Array, texels: int) -> Array:
    """Convert texel positions along one axis to the ripmap level that matches the footprint."""
    wanted = np.clip(1.6 * footprint, 1, 2 ** (_RIPMAP_LEVELS - 1))
    # Clearing a float's mantissa rounds it down to a power of two.
    texel = (wanted.view(np.uint32) & np.uint32(0xFF800000)).view(np.float32)
    return (position - 2 * texels) / texel + (2 * texels - 0.5)
