"""Renders images of a synthetic venue, whose true poses are known exactly."""

from functools import lru_cache
from statistics import NormalDist

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.rendering.synthetic.hall import Hall
from realitysim_server.rendering.synthetic.pixel_rays import pixel_rays
from realitysim_server.rendering.synthetic.shapes import draw_goals, draw_markings

_NOISE = NormalDist(sigma=2.5)  # gray levels
_NOISE_FROM_BYTE = np.array([round(_NOISE.inv_cdf((n + 0.5) / 256)) for n in range(256)], np.int8)


class SyntheticVenue:
    """A field in a hall. The seed chooses the textures and the lighting, never the geometry."""

    def __init__(self, field: Field = PRESETS["kidsize"], seed: int = 0) -> None:
        self.field = field
        self._hall = Hall(field, np.random.default_rng(seed))

    def render(self, lens: Lens, pose: Pose, *, noise_seed: int | None = None) -> Image:
        """Return the image of a camera in the hall. Without a `noise_seed`, it has no noise."""
        camera = pixel_rays(lens)
        colors, gain = self._hall.render(pose, camera.rays, 1 / lens.focal)
        draw_markings(colors, self.field, camera, pose)
        draw_goals(colors, gain, self.field, camera, pose)
        gain *= _vignette(lens)
        channels = [cv2.multiply(c, gain, dtype=cv2.CV_8U) for c in cv2.split(colors)[:3]]
        image = cv2.merge(channels)
        if noise_seed is None:
            return image
        # Looking up random bytes in a table is several times as fast as drawing normal variates.
        words = np.random.PCG64(noise_seed).random_raw(image.size // 8 + 1)
        noise = cv2.LUT(words.view(np.uint8)[: image.size].reshape(image.shape), _NOISE_FROM_BYTE)
        noisy = cv2.add(image, noise, dtype=cv2.CV_8U)
        return cv2.copyTo(noisy, camera.valid.view(np.uint8), image)


@lru_cache(maxsize=4)
def _vignette(lens: Lens) -> Array:
    """Return a gain (height, width) that falls away from the axis, and is 0 at the image circle."""
    camera = pixel_rays(lens)
    angle = np.arccos(np.minimum(camera.rays[..., 0], 1))
    edge_fade = np.clip((lens.max_angle - angle) / 0.02, 0, 1)
    return (1.03 - 0.25 * (angle / camera.widest_angle) ** 2) * edge_fade * camera.valid
