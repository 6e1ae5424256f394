"""Warps recorded balls and robots into a view, along the rays of its pixels."""

import math
from functools import cached_property

import cv2
import numpy as np
from scipy.special import ndtr

from realitysim_server.arrays import Array
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, rotation_from_angles
from realitysim_server.rendering.objects.placed import Ball, Robot, Unstated
from realitysim_server.rendering.objects.sprites import Sprite
from realitysim_server.rendering.objects.tiles import TILE, tiles_near, tiles_of
from realitysim_server.rendering.recorded.ball_atlas import BallAtlas
from realitysim_server.rendering.recorded.cutout import Cutout, looking_along

_AROUND = np.linspace(0, math.tau, 32, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_AROUND), np.sin(_AROUND)])
_GRID = np.dstack(np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 13))).reshape(-1, 2)
_BLACK_LEVEL = 10.0  # gray levels; it steadies the ratios of a dark carpet's channels
# In the same light, a carpet's brightness and hue still vary by this much with the place and the
# direction, in the logarithm. An object follows only what goes beyond it.
_BRIGHTNESS_SPREAD, _HUE_SPREAD = 0.2, 0.12
_MAX_GAIN = 3.0
_HALO_OFFSET = 2.4  # from a ball's outline to the middle of the sharpening's halo, in sigmas
_CONTACT_HEIGHT, _CONTACT_DARKNESS = 0.03, 0.35  # the shadow under the soles, in robot heights


def relighting_gains(recorded_carpet: Array, carpet: Array) -> Array:
    """Return the gains (3,) that bring an object from the light of one carpet into another's."""
    logs = np.log((carpet + _BLACK_LEVEL) / (recorded_carpet + _BLACK_LEVEL))
    level = math.log(carpet.sum() / recorded_carpet.sum())
    # A channel in which the carpet is dark tells little about the light.
    hues = (logs - level) * recorded_carpet / recorded_carpet.max()
    gains = np.exp(_beyond(np.array(level), _BRIGHTNESS_SPREAD) + _beyond(hues, _HUE_SPREAD))
    return np.asarray(gains.clip(1 / _MAX_GAIN, _MAX_GAIN))


def _beyond(values: Array, spread: float) -> Array:
    """Move values toward 0 by up to `spread`, smoothly."""
    return np.asarray(values - spread * np.tanh(values / spread))


def ball_sprite(
    atlas: BallAtlas, ball: Ball, lens: Lens, pose: Pose, carpet: Array, blur: float
) -> Sprite | None:
    """Return the ball as the camera sees it, with edges of sigma `blur` in pixels, or None."""
    offset = np.subtract(ball.center, pose.position)
    distance = float(np.linalg.norm(offset))
    if distance <= 1.001 * ball.radius:
        return None
    tangent = ball.radius / math.sqrt(distance**2 - ball.radius**2)
    field_from_view = looking_along(offset)
    view_from_camera = field_from_view.T @ pose.field_from_camera
    outline = np.column_stack([np.ones(len(_CIRCLE)), tangent * _CIRCLE]) @ view_from_camera
    outline = lens.project(outline)
    window = _window(lens, outline, 5 * blur, offset @ pose.field_from_camera, ball.radius)
    if window is None:
        return None
    rays = cv2.transform(np.nan_to_num(lens.rays[window]), view_from_camera)
    along = rays[..., 0]
    points = rays[..., 1:] / (-tangent * np.maximum(along, 1e-4))[..., None]
    points[along <= 1e-4] = 1e3
    radii = np.hypot(points[..., 0], points[..., 1])
    pixels = float(np.linalg.norm(outline - outline.mean(axis=0), axis=1).mean())
    pixels = pixels if pixels < 4 * lens.focal * tangent else lens.focal * tangent
    outside = np.minimum((radii - 1) * (pixels / blur), 10)
    opacity = ndtr(-outside) * min(pixels / blur, 1)
    halo = atlas.halo * np.exp(-0.5 * (outside - _HALO_OFFSET) ** 2)
    colors = atlas.colors(
        points.clip(-2, 2), field_from_view, _field_from_ball(ball), blur / pixels
    )
    colors *= relighting_gains(atlas.carpet, carpet).astype(np.float32)
    inside = np.sqrt(np.maximum(ball.radius**2 - distance**2 * (1 - along * along), 0))
    return Sprite(
        window,
        cv2.convertScaleAbs(colors.clip(0, 255) * opacity[..., None]),
        cv2.convertScaleAbs(opacity + (1 - opacity) * halo, alpha=255),
        radii < 1,
        distance * along - inside,
    )


def _field_from_ball(ball: Ball) -> Array:
    if isinstance(ball.spin, Unstated):
        return rotation_from_angles(0, ball.x / ball.radius, -ball.y / ball.radius)
    return rotation_from_angles(0, ball.spin, 0)


class Billboard:
    """A robot's cutout, ready to be drawn at any size."""

    def __init__(self, cutout: Cutout) -> None:
        self.sighting, self._image = cutout.sighting, cutout.image

    @cached_property
    def _levels(self) -> list[Array]:
        """Ever smaller copies of premultiplied BGR and opacity, with a contact shadow."""
        opacity = self._image[..., 3] / np.float32(255)
        _, top, _, bottom = self.sighting.extent
        rows = len(opacity) / (top - bottom)
        heights = top - (np.arange(len(opacity)) + 0.5) / rows
        soles = opacity * (heights < _CONTACT_HEIGHT)[:, None]
        pad = math.ceil(_CONTACT_HEIGHT * rows)
        shadow = _CONTACT_DARKNESS * cv2.GaussianBlur(np.pad(soles, pad), (0, 0), pad / 2.5)
        colors = np.pad(self._image[..., :3] * opacity[..., None], ((pad, pad), (pad, pad), (0, 0)))
        opacity = np.pad(opacity, pad)
        levels = [
            cv2.convertScaleAbs(np.dstack([colors, 255 * (opacity + (1 - opacity) * shadow)]))
        ]
        while min(levels[-1].shape[:2]) >= 8:
            half = levels[-1].shape[1] // 2, levels[-1].shape[0] // 2
            levels.append(cv2.resize(levels[-1], half, interpolation=cv2.INTER_AREA))
        return levels

    def sprite(
        self, robot: Robot, lens: Lens, pose: Pose, carpet: Array, blur: float
    ) -> Sprite | None:
        """Return the robot in the vertical plane through its feet that faces the camera."""
        distance = math.hypot(robot.x - pose.x, robot.y - pose.y)
        if distance < 0.05 * robot.height:
            return None
        field_from_plane = looking_along(np.array([robot.x - pose.x, robot.y - pose.y, 0]))
        plane_from_camera = field_from_plane.T @ pose.field_from_camera
        left, top, right, bottom = robot.height * np.array(self.sighting.extent)
        pad = (len(self._levels[0]) / len(self._image) - 1) * (top - bottom) / 2
        # These are y (to the left) and z from the camera, of the cutout's top left and its size.
        corner = np.array([pad - left, top + pad - pose.z])
        size = np.array([left - right, bottom - top]) - 2 * pad
        grid = np.column_stack([np.full(len(_GRID), distance), corner + size * _GRID])
        grid = grid @ plane_from_camera
        reach = float(np.linalg.norm(size)) / 2
        if (
            window := _window(lens, lens.project(grid), 3 * blur, grid.mean(axis=0), reach)
        ) is None:
            return None

        pixels = lens.focal * robot.height / float(np.linalg.norm(grid.mean(axis=0)))
        excess = len(self._levels[0]) * robot.height / -size[1] / pixels
        level = self._levels[min(max(int(math.log2(excess) + 0.3), 0), len(self._levels) - 1)]
        scale = np.array(level.shape[1::-1]) / size
        to_level = np.column_stack([-corner * scale - 0.5, distance * np.diag(scale)])
        rays = cv2.transform(
            lens.rays[window], np.vstack([to_level, [1, 0, 0]]) @ plane_from_camera
        )
        u, v, along = cv2.split(cv2.patchNaNs(rays, -1))
        is_behind = along < 1e-3
        along[is_behind], u[is_behind] = 1.0, -10.0
        layer = cv2.remap(level, cv2.divide(u, along), cv2.divide(v, along), cv2.INTER_LINEAR)
        mask = layer[..., 3] > 127
        own = self.sighting.blur * pixels / self.sighting.pixels
        # Resampling has blurred it by about half a pixel.
        if (missing := blur**2 - own**2 - 0.25) > 0.1:
            layer = cv2.GaussianBlur(layer, (0, 0), math.sqrt(missing))
        gains = relighting_gains(np.array(self.sighting.carpet), carpet)
        colors = cv2.transform(layer, np.column_stack([np.diag(gains), np.zeros(3)]))
        return Sprite(window, colors, cv2.extractChannel(layer, 3), mask, distance / along)


def _window(
    lens: Lens, outline: Array, margin: float, center: Array, reach: float
) -> tuple[slice, slice] | None:
    """Return the rows and columns around an outline (n, 2), or None if they are out of the image.

    If the lens cannot map all of the outline, a sphere around the object stands in for it. Its
    `center` (3,) is in the camera frame, and `reach` is its radius.
    """
    margin += 2
    if np.isfinite(outline).all():
        low, high = outline.min(axis=0), outline.max(axis=0)
        margin += 0.01 * float((high - low).max())
    else:
        tiles = tiles_of(lens)
        corners = tiles.corners[tiles_near(tiles, center[None], np.array([reach]))]
        if not len(corners):
            return None
        low, high = corners.min(axis=0), corners.max(axis=0) + TILE
    ends = np.clip([low - margin, high + margin + 1], 0, [lens.width, lens.height])
    (left, top), (right, bottom) = ends.astype(int).tolist()
    return np.s_[top:bottom, left:right] if left < right and top < bottom else None
