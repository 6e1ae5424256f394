"""Provides a canvas measured in meters, and draws the floor and the ceiling on it.

A finished texture is (rows, columns, 4) uint8. It holds the lit BGR color, and then the brightness
that white has in the same light.
"""

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field

Color = tuple[int, int, int]
"""Blue, green, red."""

FLOOR_COLOR = (92, 88, 90)
_CARPET_COLOR = (58, 142, 52)
_CORNER_COLOR = (56, 54, 55)
_WHITE_PAINT = 245  # gray levels


class TextureCanvas:
    """A texture to draw on, in meters from its lower left corner.

    Both sides of `size` must be multiples of 64 texels.
    """

    def __init__(self, width: float, height: float, size: tuple[int, int], color: Color) -> None:
        self.width, self.height = width, height
        self.pixels: Array = np.empty((size[1], size[0], 3), np.uint8)
        self._scale = size[0] / width, size[1] / height
        self.box(0, 0, width, height, color)

    def box(self, x: float, y: float, width: float, height: float, color: Color) -> None:
        left, top = self._texel(x, y + height)
        right, bottom = self._texel(x + width, y)
        cv2.rectangle(self.pixels, (left, top), (right - 1, bottom - 1), color, cv2.FILLED)

    def oval(self, x: float, y: float, half_width: float, half_height: float, color: Color) -> None:
        axes = round(half_width * self._scale[0]), round(half_height * self._scale[1])
        cv2.ellipse(self.pixels, self._texel(x, y), axes, 0, 0, 360, color, cv2.FILLED, cv2.LINE_AA)

    def polygon(self, corners: list[tuple[float, float]], color: Color) -> None:
        texels = np.array([self._texel(*corner) for corner in corners], np.int32)
        cv2.fillConvexPoly(self.pixels, texels, color, cv2.LINE_AA)

    def text(self, words: str, x: float, y: float, height: float, color: Color) -> None:
        """Draw words centered on `x, y`."""
        font = cv2.FONT_HERSHEY_DUPLEX
        scale = cv2.getFontScaleFromHeight(font, round(height * self._scale[1]), 2)
        (columns, rows), _ = cv2.getTextSize(words, font, scale, 2)
        u, v = self._texel(x, y)
        origin = u - columns // 2, v + round(0.38 * rows)
        cv2.putText(self.pixels, words, origin, font, scale, color, 2, cv2.LINE_AA)

    def mottle(self, size: float, strength: float, rng: np.random.Generator) -> Array:
        """Return smooth noise (rows, columns) around 0, with blotches about `size` meters wide."""
        rows, columns = self.pixels.shape[:2]
        cells = min(round(self.height / size) + 2, rows), min(round(self.width / size) + 2, columns)
        noise = strength * rng.standard_normal(cells, np.float32)
        return cv2.resize(noise, (columns, rows), interpolation=cv2.INTER_CUBIC)

    def finish(self, light: Array, rng: np.random.Generator, wear: float = 0.02) -> Array:
        """Return the texture lit by `light` (rows, columns), with stains of strength `wear`."""
        stained = light * (1 + self.mottle(0.12, wear, rng) + self.mottle(0.03, wear, rng))
        channels = [cv2.multiply(c, stained, dtype=cv2.CV_8U) for c in cv2.split(self.pixels)]
        texture = cv2.merge([*channels, cv2.convertScaleAbs(light, alpha=_WHITE_PAINT)])
        # All faces darken to one color where they meet, so that no seam is jagged.
        for view, scale in zip((texture.swapaxes(0, 1), texture), self._scale, strict=True):
            count = max(round(0.15 * scale), 2)
            keep = np.linspace(0, 1, count, dtype=np.float32)[:, None, None]
            for border in (view[:count, :, :3], view[: -count - 1 : -1, :, :3]):
                border[:] = border * keep + np.array(_CORNER_COLOR, np.float32) * (1 - keep)
        return texture

    def _texel(self, x: float, y: float) -> tuple[int, int]:
        return round(x * self._scale[0]), round((self.height - y) * self._scale[1])


def floor(field: Field, length: float, width: float, rng: np.random.Generator) -> Array:
    """Return a tiled floor with the carpet in its middle, without markings."""
    canvas = TextureCanvas(length, width, (1280, 1024), FLOOR_COLOR)
    for x in np.arange(0, length, 0.6):
        for y in np.arange(0, width, 0.6):
            canvas.box(x, y, 0.6, 0.6, shade(FLOOR_COLOR, rng.uniform(0.9, 1.1)))
    half_length, half_width = field.half_carpet.tolist()
    left, bottom = length / 2 - half_length, width / 2 - half_width
    canvas.box(left, bottom, 2 * half_length, 2 * half_width, _CARPET_COLOR)
    blue, green, red = cv2.split(canvas.pixels)
    # Worn patches are yellower.
    red = cv2.multiply(red, 1 + canvas.mottle(1.1, 0.09, rng) * (green > red), dtype=cv2.CV_8U)
    canvas.pixels = cv2.merge([blue, green, red])
    toward_windows = np.linspace(0.98, 0.82, len(canvas.pixels), dtype=np.float32)[:, None]
    return canvas.finish(toward_windows + canvas.mottle(2.2, 0.05, rng), rng, wear=0.028)


def ceiling(length: float, width: float, rng: np.random.Generator) -> Array:
    """Return a ceiling with beams and lamps."""
    canvas = TextureCanvas(length, width, (640, 512), (128, 124, 122))
    for y in np.arange(0.5, width, 1.0):
        canvas.box(0, y, length, 0.06, (100, 96, 95))
    for x in np.arange(1.0, length, 2.6):
        canvas.box(x, 0, 0.28, width, (72, 66, 64))
        for y in np.arange(1.2, width - 1.5, 2.8):
            canvas.box(x + 1.15, y - 0.08, 0.56, 1.36, (170, 172, 175))
            canvas.box(x + 1.23, y, 0.4, 1.2, (250, 255, 255))
    return canvas.finish(1 + canvas.mottle(3.0, 0.05, rng), rng)


def grain(rng: np.random.Generator) -> Array:
    """Return the carpet's fibers as a relative brightness (512, 512) around 0."""
    return cv2.GaussianBlur(0.13 * rng.standard_normal((512, 512), np.float32), (0, 0), 0.6)


def shade(color: Color, gain: float) -> Color:
    """Return the color multiplied by `gain`."""
    blue, green, red = (min(round(channel * gain), 255) for channel in color)
    return blue, green, red
