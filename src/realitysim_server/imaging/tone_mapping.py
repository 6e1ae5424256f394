"""Converts HDR video to standard colors, by the display-light method of ITU-R BT.2408.

The signal is decoded as a BT.2100 display shows it. HDR's reference white becomes standard white,
what is brighter is compressed, and the result is encoded for a BT.1886 display.
"""

from functools import cache
from typing import Literal

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image

Transfer = Literal["HLG", "PQ"]

_REFERENCE_WHITE_NITS, _HLG_PEAK_NITS, _PQ_PEAK_NITS = 203, 1000, 10_000
_HLG_SYSTEM_GAMMA, _DISPLAY_GAMMA = 1.2, 2.4
# Light up to this share of the reference white is left as it is.
_KNEE = 0.7
_BT2020_LUMINANCE = np.array([[0.2627, 0.6780, 0.0593]])
_BT709_FROM_BT2020 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)


def tone_map(signal: Array, transfer: Transfer, is_bt2020: bool = True) -> Image:
    """Return the BGR image of a 16-bit RGB signal (height, width, 3)."""
    light = _linear_table(transfer)[signal]
    if transfer == "HLG":
        luminance = cv2.transform(light, _BT2020_LUMINANCE)
        light *= (luminance ** (_HLG_SYSTEM_GAMMA - 1))[..., None]
    peak = _HLG_PEAK_NITS if transfer == "HLG" else _PQ_PEAK_NITS
    primaries = _BT709_FROM_BT2020 if is_bt2020 else np.eye(3)
    light = np.maximum(cv2.transform(light, primaries[::-1] * peak / _REFERENCE_WHITE_NITS), 0)
    # All channels get the brightest one's gain, so that highlights keep their hue.
    top = np.maximum(np.maximum(light[..., 0], light[..., 1]), np.maximum(light[..., 2], _KNEE))
    light *= ((1 - (1 - _KNEE) * np.exp((_KNEE - top) / (1 - _KNEE))) / top)[..., None]
    return cv2.convertScaleAbs(light ** (1 / _DISPLAY_GAMMA), alpha=255)


@cache
def _linear_table(transfer: Transfer) -> Array:
    """Return the linear light from 0 to 1 of each 16-bit value, with BT.2100's constants."""
    signal = np.linspace(0, 1, 2**16)
    if transfer == "HLG":
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(signal <= 0.5, signal**2 / 3, bright)
    else:
        root = signal ** (1 / 78.84375)
        light = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610)
    return light.astype(np.float32)
