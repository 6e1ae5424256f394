"""Builds a recording's background model from its key frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.background.dynamic_mask import bare_carpet, find_dynamic_mask
from realitysim_server.interpolation.background.model import (
    BACKDROP_STEP,
    BackgroundModel,
    backdrop_nodes,
    carpet_points,
)
from realitysim_server.interpolation.background.proxy_fit import fit_proxy_geometry
from realitysim_server.interpolation.background.proxy_geometry import BACKDROP_SIZE, ProxyGeometry
from realitysim_server.interpolation.background.thumbnail import (
    Thumbnail,
    goal_points,
    make_thumbnail,
)
from realitysim_server.interpolation.background.vignette import fit_vignette, off_center, shading
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.mesh import NEIGHBORS
from realitysim_server.interpolation.warp.mixing import (
    add_frames,
    match_exposure,
    mix_colors,
    normalized,
    ramp,
)
from realitysim_server.interpolation.warp.source_image import SourceImage, make_source_image

KEY_SIDE = 800  # the maximum long side of a key frame, in pixels
_PATCH_SIDE = 40  # texels of a patch of grain
_MAX_PATCHES = 12


@dataclass(frozen=True, slots=True)
class KeyFrame:
    """A frame that contributes to the background model.

    `clean` is the thumbnail's mask of carpet without lines or dynamic objects. `source` is the
    image with the goals painted out, because goals are drawn from the field model and must not
    appear on the walls.
    """

    lens: Lens
    pose: Pose
    sharpness: float
    thumbnail: Thumbnail
    dynamic_mask: Array
    clean: Array
    image: Image
    source: SourceImage


def make_key_frame(frame: PosedImage, sharpness: float, field: Field) -> KeyFrame:
    """Find a frame's masks, and prepare its image for the backdrop."""
    thumbnail = make_thumbnail(frame, field)
    bare = bare_carpet(thumbnail)
    dynamic_mask = find_dynamic_mask(thumbnail, bare, field)
    clean = bare & (dynamic_mask == 0) & (thumbnail.off_line > 1.5) & ~thumbnail.is_goal
    source = make_source_image(_without_goals(frame, thumbnail), dynamic_mask)
    return KeyFrame(
        frame.lens, frame.pose, sharpness, thumbnail, dynamic_mask, clean, frame.image, source
    )


def _without_goals(frame: PosedImage, thumbnail: Thumbnail) -> Image:
    size = frame.lens.width, frame.lens.height
    hidden = thumbnail.is_goal.view(np.uint8)
    patched = cv2.resize(cv2.inpaint(thumbnail.image, hidden, 2, cv2.INPAINT_TELEA), size)
    return cv2.copyTo(
        patched, cv2.resize(hidden, size, interpolation=cv2.INTER_NEAREST), frame.image.copy()
    )


def build_background_model(keys: Sequence[KeyFrame], anchor: Pose, field: Field) -> BackgroundModel:
    """Build the model from key frames. `anchor` is the pose of the first usable frame."""
    gaps, gap_weights = fit_proxy_geometry(
        [k.thumbnail for k in keys], [k.dynamic_mask for k in keys], field
    )
    cameras = Cameras.of([(key.lens, key.pose) for key in keys])
    ground = carpet_points(field)
    colors, usable, radii = _on_the_carpet(keys, cameras, ground)
    resolution = _resolution(cameras, ground.reshape(-1, 3)) ** 2
    overlap = (usable * (resolution > 1e-3))[:, ::13]
    vignette = fit_vignette(colors[..., ::13], overlap, radii[:, ::13])
    for channel, strength in zip(colors, vignette, strict=True):
        channel /= shading(strength, radii)
    gains = match_exposure(colors[..., ::13], overlap, np.ones(len(keys)))
    weights = usable * resolution
    carpet = mix_colors(colors, normalized(weights), gains)
    carpet_weights = weights.max(axis=0).reshape(ground.shape[:2])
    del colors, usable, radii, resolution, weights  # The backdrop needs as much memory again.
    backdrop, backdrop_weights = _backdrop(
        keys, cameras, gains, vignette, ProxyGeometry(field, gaps)
    )
    grain, texel = _grain(keys)
    lines = field.sample_markings(0.1)[0]
    return BackgroundModel(
        anchor=anchor.as_array(),
        viewpoint=cameras.positions.mean(axis=0),
        gaps=gaps,
        gap_weights=gap_weights,
        carpet=carpet.reshape(ground.shape).clip(0, 255).round().astype(np.uint8),
        carpet_weights=carpet_weights,
        backdrop=backdrop,
        backdrop_weights=backdrop_weights,
        vignette=np.append(vignette, len(keys)),
        grain=grain,
        grain_texel=np.array(texel),
        paint=_color_of(keys, gains, lines, field.line_width, is_flat=True),
        posts=_color_of(
            keys,
            gains,
            goal_points(field).reshape(-1, 3),
            field.goal.post_diameter if field.goal else 0,
        ),
    )


def _on_the_carpet(keys: Sequence[KeyFrame], cameras: Cameras, ground: Array) -> tuple[Array, ...]:
    """Return the frames' colors (3, k, n), weights (k, n) and squared radii (k, n) at the cells."""
    points = ground.reshape(-1, 3)
    pixels, insets = cameras.project(points)
    samples = np.empty((*insets.shape, 4), np.float32)
    for key, where, own in zip(keys, pixels, samples, strict=True):
        colors = cv2.cvtColor(key.thumbnail.image, cv2.COLOR_BGR2BGRA)
        colors = cv2.bitwise_and(colors, colors, mask=key.clean.view(np.uint8))
        colors = cv2.GaussianBlur(colors.astype(np.float32), (5, 5), 0)
        own[:] = key.source.sample(colors, where.reshape(*ground.shape[:2], 2)).reshape(-1, 4)
    usable = samples[..., 3] / 255 * ramp(insets, 0, 0.15)
    colors = samples.transpose(2, 0, 1)[:3] * (255 / np.maximum(samples[..., 3], 1e-3))
    return colors, usable, off_center(pixels, cameras.sizes)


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


def _backdrop(
    keys: Sequence[KeyFrame], cameras: Cameras, gains: Array, vignette: Array, proxy: ProxyGeometry
) -> tuple[Image, Array]:
    """Return the backdrop, and its weights (rows, columns) at the nodes."""
    nodes = backdrop_nodes()
    shape = nodes.shape[:2]
    points = proxy.from_backdrop(nodes.reshape(-1, 2))
    pixels, insets = cameras.project(points)
    vignetting = shading(vignette, off_center(pixels, cameras.sizes))
    pixels = pixels.reshape(len(keys), *shape, 2)
    usable, colors = ramp(insets, 0, 0.1), np.empty((*insets.shape, 3), np.float32)
    for key, where, own, color in zip(keys, pixels, usable, colors, strict=True):
        source = key.source
        samples = source.sample(source.coarse, where).reshape(-1, 4)
        color[:] = samples[:, :3]
        patched = source.sample(cv2.blur(key.thumbnail.is_goal.astype(np.float32), (5, 5)), where)
        own *= ramp(samples[:, 3], 0.005, 0.04) * (1.02 - ramp(patched.ravel(), 0, 0.5))
        # The pixels between two nodes get part of each node's weight, so a margin is needed.
        own *= cv2.erode(own.reshape(shape), NEIGHBORS).ravel() > 0
    sharpness_weights = np.array([key.sharpness**2 for key in keys], np.float32)[:, None]
    weights = (usable * sharpness_weights * _wall_weights(cameras, points, proxy.eye)) ** 2
    seen = (weights.max(axis=0) > 0).astype(np.float32)
    canvas = Canvas(BACKDROP_SIZE, BACKDROP_SIZE, BACKDROP_STEP)
    sources = [key.source for key in keys]
    shares, colors = normalized(weights), colors.transpose(2, 0, 1)
    _, offsets = add_frames(
        canvas, sources, pixels, colors, colors / vignetting, shares, gains, seen, 0.85
    )
    canvas.shift(offsets.reshape(*shape, 3))
    # Pixels next to an unseen node are darkened by it, so they count as unseen.
    inner = cv2.erode(seen.reshape(shape), NEIGHBORS)
    return canvas.image(), inner * np.sqrt(weights.max(axis=0)).reshape(shape)


def _grain(keys: Sequence[KeyFrame]) -> tuple[Array, float]:
    """Return patches of clean carpet as seen from above, and their pixel size in meters."""
    spots = []
    for key in keys:
        thumbnail, clean = key.thumbnail, np.pad(key.clean, 1).view(np.uint8)
        clearance = cv2.distanceTransform(clean, cv2.DIST_L2, 3)[1:-1, 1:-1]
        needed = 0.7 * _PATCH_SIDE * thumbnail.lens.width / key.lens.width
        steepness = np.where(clearance > needed, -thumbnail.rays[2], 0)
        at = np.unravel_index(np.argmax(steepness), clearance.shape)
        if steepness[at] > 0.2:
            texel = key.pose.z / key.lens.focal / steepness[at] ** 1.25
            spots.append((texel / key.sharpness**3, texel, key, (thumbnail.x[at], thumbnail.y[at])))
    spots = sorted(spots, key=lambda spot: spot[0])[:_MAX_PATCHES]
    if not spots:
        return np.empty((0, _PATCH_SIDE, _PATCH_SIDE), np.float32), np.inf
    texel = float(np.median([spot[1] for spot in spots]))
    offsets = texel * (np.mgrid[:_PATCH_SIDE, :_PATCH_SIDE].T - _PATCH_SIDE / 2)
    patches = []
    for *_, key, center in spots:
        where = np.nan_to_num(field_to_pixel(key.lens, key.pose, center + offsets))
        patch = cv2.remap(
            key.image,
            where.astype(np.float32),
            None,
            cv2.INTER_CUBIC,
            None,
            cv2.BORDER_REFLECT,
        )[..., 1].astype(np.float32)
        patches.append((patch + 1) / (cv2.GaussianBlur(patch, (0, 0), 6) + 1) - 1)
    return np.array(patches).clip(-0.3, 0.3), texel


def _color_of(
    keys: Sequence[KeyFrame], gains: Array, points: Array, width: float, is_flat: bool = False
) -> Array:
    """Return the color and weight (4,) of a line or bar of this `width` through `points` (n, 3)."""
    colors, widths = [np.empty((0, 3))], [np.empty(0)]
    for key, gain in zip(keys, gains, strict=True):
        pixels = field_to_pixel(key.lens, key.pose, points)
        seen = key.lens.contains(pixels, -1)
        ranges = np.linalg.norm(points[seen] - key.pose.position, axis=1)
        u, v = np.rint(pixels[seen]).astype(int).T
        scale = key.dynamic_mask.shape[1] / key.lens.width
        rows = np.minimum((v * scale).astype(int), len(key.dynamic_mask) - 1)
        is_clear = key.dynamic_mask[rows, (u * scale).astype(int)] == 0
        colors.append(key.image[v, u][is_clear] * gain)
        widths.append(
            (width * key.lens.focal / ranges * (key.pose.z / ranges) ** is_flat)[is_clear]
        )
    color, pixel_widths = np.concatenate(colors), np.concatenate(widths)
    color = color[
        pixel_widths >= max(2.0, np.quantile(pixel_widths, 0.7) if len(pixel_widths) else 0)
    ]
    if len(color) < 5:
        return np.zeros(4)
    # With a slightly wrong pose a sample misses the paint, so the darkest samples are dropped.
    brightness = color.sum(axis=1)
    return np.append(
        np.median(color[brightness >= np.quantile(brightness, 0.2)], axis=0), len(color)
    )
