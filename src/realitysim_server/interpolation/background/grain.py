"""Records what is too fine for the carpet's texture, and makes repeating tiles of it.

The *grain* lies on the ground. The *noise* is the sensor's and the compression's, and lies in the
image, where no resampling blurs it.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.background.key_frame import KeyFrame
from realitysim_server.interpolation.background.model import BackgroundModel

NOISE_MEAN = 32  # gray levels
_PATCH_SIDE, _MAX_PATCHES = 40, 12
_TILE_SIDE = 512
_NOISE_SIGMA = 0.6  # pixels; what this blur removes counts as noise
_GRAIN_GAIN = 0.85  # The recorded grain has the noise in it too.
_TEXEL_IF_UNSEEN = 0.004  # meters
_GRAIN_SIGMA_IF_UNSEEN = 0.04  # as a share of the brightness


def record_grain(keys: Sequence[KeyFrame], cutoff: float) -> tuple[Array, float, Array]:
    """Return patches of grain as seen from above, their texel's size, and patches of noise.

    The grain is what is finer than the texture's texel, which is `cutoff` meters.
    """
    spots = []
    for key in keys:
        thumbnail, clean = key.thumbnail, np.pad(key.clean, 1).view(np.uint8)
        clearance = cv2.distanceTransform(clean, cv2.DIST_L2, 3)[1:-1, 1:-1]
        needed = 0.7 * _PATCH_SIDE * thumbnail.lens.width / key.lens.width
        steepness = np.where(clearance > needed, -thumbnail.rays[2], 0)
        at = np.unravel_index(np.argmax(steepness), clearance.shape)
        if steepness[at] > 0.2:
            texel = key.pose.z / key.lens.focal / steepness[at] ** 1.25
            spots.append((texel, key, (thumbnail.x[at], thumbnail.y[at])))
    spots = sorted(spots, key=lambda spot: spot[0])[:_MAX_PATCHES]
    if not spots:
        none = np.empty((0, _PATCH_SIDE, _PATCH_SIDE), np.float32)
        return none, np.inf, none
    texel = float(np.median([spot[0] for spot in spots]))
    offsets = texel * (np.mgrid[:_PATCH_SIDE, :_PATCH_SIDE].T - _PATCH_SIDE / 2)
    sigma, patches, noises = min(max(0.95 * cutoff / texel, 0.8), 6), [], []
    for _, key, center in spots:
        where = np.nan_to_num(field_to_pixel(key.lens, key.pose, center + offsets))
        patch = cv2.remap(
            key.image, where.astype(np.float32), None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT
        )[..., 1].astype(np.float32)
        patches.append((patch + 1) / (cv2.GaussianBlur(patch, (0, 0), sigma) + 1) - 1)
        pixel = np.rint(where[_PATCH_SIDE // 2, _PATCH_SIDE // 2]) + 0.5
        plain = cv2.getRectSubPix(key.image, patch.shape, pixel.tolist())[..., 1].astype(np.float32)
        noises.append(plain - cv2.GaussianBlur(plain, (0, 0), _NOISE_SIGMA))
    return np.array(patches).clip(-0.3, 0.3), texel, np.array(noises)


def grain_tile(models: Sequence[BackgroundModel]) -> tuple[Array, float]:
    """Return a tile of grain and its texel size, from the recording with the finest grain."""
    finest = min(models, key=lambda each: float(each.grain_texel), default=None)
    if finest is None or len(finest.grain) == 0:
        noise = np.random.default_rng(0).normal(0, _GRAIN_SIGMA_IF_UNSEEN, (_TILE_SIDE, _TILE_SIDE))
        return noise.astype(np.float32), _TEXEL_IF_UNSEEN
    gain = 1.2 if finest.noise is None else _GRAIN_GAIN
    return gain * _quilted(finest.grain), float(finest.grain_texel)


def noise_tile(models: Sequence[BackgroundModel]) -> Array | None:
    """Return a BGRA tile of noise around `NOISE_MEAN`, or None if no model has any."""
    recorded = [each.noise for each in models if each.noise is not None and len(each.noise)]
    if not recorded:
        return None
    tile = np.pad(_quilted(np.concatenate(recorded)), (0, 1), "wrap") + NOISE_MEAN
    return cv2.cvtColor(np.rint(tile).clip(0, 2 * NOISE_MEAN).astype(np.uint8), cv2.COLOR_GRAY2BGRA)


def _quilted(recorded: Array) -> Array:
    """Return a tile of overlapping patches, placed at random so that no repetition is visible."""
    rng = np.random.default_rng(0)
    side = recorded.shape[1]
    window = np.outer(*[np.hanning(side + 2)[1:-1].astype(np.float32)] * 2)
    turned = [window * np.rot90(patch, turns) for patch in recorded for turns in range(4)]
    patches = np.stack(
        [
            np.concatenate([turned, np.negative(turned)]),
            np.tile(window**2, (2 * len(turned), 1, 1)),
        ],
        axis=-1,
    )
    corners = np.mgrid[: _TILE_SIDE : side // 2, : _TILE_SIDE : side // 2].reshape(2, -1).T
    corners = (corners + rng.integers(-side // 5, side // 5, corners.shape)) % _TILE_SIDE
    # The sums of the patches and of their windows' powers have a margin, which wraps around.
    sums = np.zeros((_TILE_SIDE + side, _TILE_SIDE + side, 2), np.float32)
    for (top, left), n in zip(
        corners.tolist(), rng.integers(len(patches), size=len(corners)), strict=True
    ):
        sums[top : top + side, left : left + side] += patches[n]
    sums[:side] += sums[_TILE_SIDE:]
    sums[:, :side] += sums[:, _TILE_SIDE:]
    tile = sums[:_TILE_SIDE, :_TILE_SIDE]
    return tile[..., 0] / np.sqrt(tile[..., 1])
