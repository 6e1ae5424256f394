"""Builds a recording's background model from its key frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.background.carpet_texture import record_texture
from realitysim_server.interpolation.background.depth_fit import fit_depth
from realitysim_server.interpolation.background.grain import record_grain
from realitysim_server.interpolation.background.key_frame import KeyFrame
from realitysim_server.interpolation.background.line_paint import record_paint
from realitysim_server.interpolation.background.model import (
    TEXELS_PER_CELL,
    BackgroundModel,
    backdrop_nodes,
    carpet_cell,
    carpet_points,
)
from realitysim_server.interpolation.background.photometry import (
    Photometry,
    fit_photometry,
    sheen_terms,
)
from realitysim_server.interpolation.background.proxy_geometry import BACKDROP_SIZE, BACKDROP_STEP
from realitysim_server.interpolation.background.standing_robots import NO_ROBOTS
from realitysim_server.interpolation.background.thumbnail import goal_points
from realitysim_server.interpolation.background.vignette import off_center, shading
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS
from realitysim_server.interpolation.warp.mixing import add_frames, normalized, ramp

_PHOTOMETRY_SAMPLES = 1000  # on the carpet, and as many on the surroundings
_SURROUNDINGS_WEIGHT = 0.5  # in the photometry, since their depth is approximate
_OUTLIER_SCALE = 25.0  # gray levels
_MIN_RESOLUTION = 0.03  # pixels per centimeter; a farther sample mixes carpet, lines and walls


@dataclass(frozen=True, slots=True)
class _Samples:
    """What k key frames show at a grid of n `points` (n, 3).

    `pixels` are (k, rows, columns, 2), and the blurred `colors` are (3, k, n). The weights
    `usable`, the squared `radii`, and the mask of points with no other thing near are (k, n).
    """

    points: Array
    pixels: Array
    colors: Array
    usable: Array
    radii: Array
    is_clear: Array


def build_background_model(
    keys: Sequence[KeyFrame], anchor: Pose, field: Field, robots: Array = NO_ROBOTS
) -> BackgroundModel:
    """Build the model from key frames. `anchor` is the pose of the first usable frame."""
    cameras = Cameras.of([(key.lens, key.pose) for key in keys])
    proxy, depth_weights = fit_depth([k.thumbnail for k in keys], [k.hidden for k in keys], field)
    ground, nodes = _on_the_carpet(keys, cameras, carpet_points(field)), backdrop_nodes()
    points = proxy.from_backdrop(nodes.reshape(-1, 2))
    walls = _on_the_walls(keys, cameras, points.reshape(*nodes.shape[:2], 3))
    photometry = _photometry(cameras, ground, walls, field)
    backdrop, backdrop_weights = _backdrop(keys, cameras, walls, photometry, proxy.eye)
    del walls  # The carpet needs as much memory again.

    resolution, shape = _resolution(cameras, ground.points), ground.pixels.shape[1:3]
    weights = ground.usable * resolution**2
    shares, carpet = normalized(weights), np.zeros_like(ground.points)
    colors = photometry.corrected(ground.colors, ground.radii)
    for k, seen in enumerate(map(np.flatnonzero, shares)):
        sheen = sheen_terms(cameras.positions[k], ground.points[seen]) @ photometry.sheen
        carpet[seen] += shares[k, seen, None] * (colors[:, k, seen].T - sheen)
    # At a grazing angle, a pixel's footprint is long. This is the mean of its two sides.
    steepness = resolution * (cameras.positions[:, 2:] / cameras.focals[:, None] / 0.01)
    footprints = (0.01 / resolution / np.sqrt(steepness)).astype(np.float32)
    light = photometry.gains[:, 1:2].astype(np.float32) * shading(
        photometry.vignette[1], ground.radii
    )
    texture, footprints = record_texture(
        keys, ground.pixels, ground.colors, ground.usable * ground.is_clear, footprints, light
    )
    grain, texel, noise = record_grain(keys, carpet_cell(field) / TEXELS_PER_CELL)
    paint, strips, strip_footprints = record_paint(keys, photometry, field)
    poses = [key.pose.as_array() for key in keys]
    return BackgroundModel(
        anchor=anchor.as_array(),
        viewpoint=cameras.positions.mean(axis=0),
        gaps=proxy.gaps,
        gap_weights=np.full(5, depth_weights.sum()),
        carpet=carpet.reshape(*shape, 3).clip(0, 255).round().astype(np.uint8),
        carpet_weights=weights.max(axis=0).reshape(shape),
        backdrop=backdrop,
        backdrop_weights=backdrop_weights,
        grain=grain,
        grain_texel=np.array(texel),
        paint=paint[:4],
        beside_paint=np.append(paint[4:], paint[3]),
        posts=_goal_color(keys, photometry, field),
        vignette=np.append(photometry.vignette, len(keys)),
        inverse_ranges=proxy.inverse_ranges,
        depth_weights=depth_weights,
        texture=texture,
        footprints=footprints,
        noise=noise,
        strips=strips,
        strip_footprints=strip_footprints,
        sheen=photometry.sheen,
        exposures=np.hstack([poses, photometry.gains, photometry.offsets]),
        robots=robots,
    )


def _on_the_carpet(keys: Sequence[KeyFrame], cameras: Cameras, grid: Array) -> _Samples:
    """Sample the clean carpet at the points `grid` (rows, columns, 3)."""
    points = grid.reshape(-1, 3)
    pixels, insets = cameras.project(points)
    radii, pixels = off_center(pixels, cameras.sizes), pixels.reshape(-1, *grid.shape[:2], 2)
    samples = np.empty((*insets.shape, 4), np.float32)
    for key, where, own in zip(keys, pixels, samples, strict=True):
        colors = cv2.cvtColor(key.thumbnail.image, cv2.COLOR_BGR2BGRA)
        colors = cv2.bitwise_and(colors, colors, mask=key.clean.view(np.uint8))
        colors = cv2.GaussianBlur(colors.astype(np.float32), (5, 5), 0)
        own[:] = key.source.sample(colors, where).reshape(-1, 4)
    usable = samples[..., 3] / 255 * ramp(insets, 0, 0.15)
    colors = samples.transpose(2, 0, 1)[:3] * (255 / np.maximum(samples[..., 3], 1e-3))
    is_clear = (samples[..., 3] > 0.85 * 255) & (insets > 0.01)
    return _Samples(points, pixels, colors, usable, radii, is_clear)


def _on_the_walls(keys: Sequence[KeyFrame], cameras: Cameras, grid: Array) -> _Samples:
    """Sample the static surroundings at the points `grid` (rows, columns, 3)."""
    points, shape = grid.reshape(-1, 3), grid.shape[:2]
    pixels, insets = cameras.project(points)
    radii, pixels = off_center(pixels, cameras.sizes), pixels.reshape(-1, *shape, 2)
    usable, colors = ramp(insets, 0, 0.1), np.empty((*insets.shape, 3), np.float32)
    for key, where, own, color in zip(keys, pixels, usable, colors, strict=True):
        source = key.source
        samples = source.sample(source.coarse, where).reshape(-1, 4)
        color[:] = samples[:, :3]
        patched = source.sample(cv2.blur(key.hidden.astype(np.float32), (5, 5)), where)
        own *= ramp(samples[:, 3], 0.005, 0.04) * (1.02 - ramp(patched.ravel(), 0, 0.5))
        # The pixels between two nodes get part of each node's weight, so a margin is needed.
        own *= cv2.erode(own.reshape(shape), NEIGHBORS).ravel() > 0
    return _Samples(points, pixels, colors.transpose(2, 0, 1), usable, radii, usable > 0)


def _photometry(cameras: Cameras, ground: _Samples, walls: _Samples, field: Field) -> Photometry:
    """Fit the photometry to the carpet, and to the surroundings, which tell gain from offset."""
    is_wall = np.any(np.abs(walls.points) > [*field.half_carpet, 0.01], axis=1)
    parts = []
    for samples, is_wanted in ((ground, True), (walls, is_wall)):
        shared = np.flatnonzero(is_wanted & (samples.usable.sum(axis=0) > 1))
        own = np.random.default_rng(0).permutation(shared)[:_PHOTOMETRY_SAMPLES]
        points, is_carpet = samples.points[own], samples is ground
        weights = samples.usable[:, own] * (_resolution(cameras, points) > _MIN_RESOLUTION)
        terms = sheen_terms(cameras.positions[:, None], points) * is_carpet
        weights *= 1 if is_carpet else _SURROUNDINGS_WEIGHT
        parts.append(
            (samples.colors[..., own].transpose(1, 2, 0), weights, samples.radii[:, own], terms)
        )
    colors, weights, radii, terms = (
        np.concatenate(each, axis=1) for each in zip(*parts, strict=True)
    )
    return fit_photometry(np.moveaxis(colors, -1, 0), weights, radii, terms)


def _resolution(cameras: Cameras, points: Array) -> Array:
    """Return each camera's resolution (k, n) at the points (n, 3), in pixels per centimeter."""
    at = cameras.positions
    squared = np.vecdot(points, points) - 2 * at @ points.T + np.vecdot(at, at)[:, None]
    return (0.01 * cameras.focals[:, None] / np.sqrt(squared + 0.25)).astype(np.float32)


def _wall_weights(cameras: Cameras, points: Array, eye: Array) -> Array:
    """Return weights (k, n) that favor a high resolution and a direction like that from `eye`.

    A frame that looks along a wall smears the objects in front of the wall along it.
    """
    resolution, toward = _resolution(cameras, points), points - eye
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    cosines = (np.vecdot(points, toward) - cameras.positions @ toward.T) * resolution
    cosines = np.clip(cosines / (0.01 * cameras.focals[:, None]), 0.3, 1).astype(np.float32)
    return np.minimum(resolution, 0.8) * cosines**6


def _agreement(colors: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """Return factors (k, n) that are small where a frame differs from most of the others."""
    gray, factors = colors.mean(axis=0), np.ones_like(weights)
    # Reweighting moves the mean toward the weighted mode.
    for _ in range(3):
        errors = np.abs(gray - (normalized(weights * factors) * gray).sum(axis=0)) * (weights > 0)
        for own, error in zip(factors, errors, strict=True):
            nearby = cv2.blur(error.reshape(shape), (3, 3)).ravel()
            own[:] = 1 / (1 + (nearby / _OUTLIER_SCALE) ** 2)
    return factors


def _backdrop(
    keys: Sequence[KeyFrame], cameras: Cameras, walls: _Samples, photometry: Photometry, eye: Array
) -> tuple[Image, Array]:
    """Return the backdrop, and its weights (rows, columns) at the nodes."""
    shape = walls.pixels.shape[1:3]
    sharpness_weights = np.array([key.sharpness**2 for key in keys], np.float32)[:, None]
    colors = photometry.corrected(walls.colors, walls.radii)
    weights = walls.usable * sharpness_weights * _wall_weights(cameras, walls.points, eye)
    weights = (weights * _agreement(colors, weights, shape)) ** 2
    seen = (weights.max(axis=0) > 0).astype(np.float32)
    canvas = Canvas(BACKDROP_SIZE, BACKDROP_SIZE, BACKDROP_STEP)
    gains = np.minimum(1 / photometry.gains, 1.9).astype(np.float32)
    relit = colors / gains.T[..., None]
    sources, shares = [key.source for key in keys], normalized(weights)
    _, offsets = add_frames(
        canvas, sources, walls.pixels, walls.colors, relit, shares, gains, seen, 0.85
    )
    canvas.shift(offsets.reshape(*shape, 3))
    # Pixels next to an unseen node are darkened by it, so they count as unseen.
    inner = cv2.erode(seen.reshape(shape), NEIGHBORS)
    return canvas.image(), inner * np.sqrt(weights.max(axis=0)).reshape(shape)


def _goal_color(keys: Sequence[KeyFrame], photometry: Photometry, field: Field) -> Array:
    """Return the color and weight (4,) of the posts and crossbars."""
    points, width = goal_points(field).reshape(-1, 3), field.goal.post_diameter if field.goal else 0
    colors, widths = [np.empty((0, 3))], [np.empty(0)]
    for key, gain, offset in zip(keys, photometry.gains, photometry.offsets, strict=True):
        pixels = field_to_pixel(key.lens, key.pose, points)
        seen = key.lens.contains(pixels, -1)
        ranges = np.linalg.norm(points[seen] - key.pose.position, axis=1)
        u, v = np.rint(pixels[seen]).astype(int).T
        scale = key.dynamic_mask.shape[1] / key.lens.width
        rows = np.minimum((v * scale).astype(int), len(key.dynamic_mask) - 1)
        is_clear = key.dynamic_mask[rows, (u * scale).astype(int)] == 0
        radii = off_center(pixels[None, seen], np.array([[key.lens.width, key.lens.height]]))[0]
        light = gain * shading(photometry.vignette, radii).T
        colors.append(((key.image[v, u] - offset) / light)[is_clear])
        widths.append((width * key.lens.focal / ranges)[is_clear])
    color, pixel_widths = np.concatenate(colors), np.concatenate(widths)
    color = color[
        pixel_widths >= max(2.0, np.quantile(pixel_widths, 0.7) if len(pixel_widths) else 0)
    ]
    if len(color) < 5:
        return np.zeros(4)
    # With a slightly wrong pose a sample misses the bar, so the darkest samples are dropped.
    brightness = color.sum(axis=1)
    return np.append(
        np.median(color[brightness >= np.quantile(brightness, 0.2)], axis=0), len(color)
    )
