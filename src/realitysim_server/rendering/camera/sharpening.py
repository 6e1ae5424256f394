"""Measures a camera's sharpening from the overshoot at edges, as the amount of an unsharp mask."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from realitysim_server.arrays import Array, Image

UNSHARP_SIGMA = 1.0
"""The radius in pixels of the unsharp mask that stands for the camera's own filter."""

_PLACES = np.arange(-7.5, 8)  # pixels from an edge
_PLATEAU = 4  # pixels at each end of a profile
_MIN_STEP = 30  # gray levels
_MAX_RIPPLE, _MIN_SLOPE = 0.15, 0.3  # as shares of the step
_SCAN_LINES, _MIN_EDGES = 160, 30
_SIGMAS, _AMOUNTS = np.linspace(0.3, 2, 35), np.linspace(0, 3, 61)


def edge_profiles(image: Image) -> Array:
    """Return profiles (n, 16) across an image's sharp, isolated edges, each rising from 0 to 1."""
    gray, found = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), [np.empty((0, len(_PLACES)))]
    for lines in (gray, gray.T) if min(gray.shape) >= len(_PLACES) else ():
        own = lines[:: len(lines) // _SCAN_LINES + 1].astype(np.float32)
        windows, middle = sliding_window_view(own, len(_PLACES), axis=1), len(_PLACES) // 2
        slopes = np.abs(windows[..., middle] - windows[..., middle - 1])
        windows = windows[slopes > _MIN_SLOPE * _MIN_STEP]
        ends = windows[:, :_PLATEAU], windows[:, -_PLATEAU:]
        first, steps = ends[0].mean(axis=1), ends[1].mean(axis=1) - ends[0].mean(axis=1)
        ripples = np.maximum(*(np.ptp(each, axis=1) for each in ends))
        is_edge = (np.abs(steps) > _MIN_STEP) & (ripples < _MAX_RIPPLE * np.abs(steps))
        is_edge &= windows.max(axis=1) < 250
        profiles = (windows[is_edge] - first[is_edge, None]) / steps[is_edge, None]
        rises = np.diff(profiles, axis=1)
        found.append(
            profiles[(rises.argmax(axis=1) == middle - 1) & (rises.max(axis=1) > _MIN_SLOPE)]
        )
    return np.vstack(found)


def sharpening_amount(profiles: Array) -> float | None:
    """Fit a blurred and sharpened step to the `edge_profiles`. Return None if they are too few."""
    if len(profiles) < _MIN_EDGES:
        return None
    phases = _PLACES + np.linspace(-0.4, 0.4, 5)[:, None, None]
    soft, softer = (
        ndtr(phases / sigmas[:, None]).mean(axis=0)
        for sigmas in (_SIGMAS, np.hypot(_SIGMAS, UNSHARP_SIGMA))
    )
    models = soft + _AMOUNTS[:, None, None] * (soft - softer)
    errors = np.square(models - np.median(profiles, axis=0)).sum(axis=2)
    return float(_AMOUNTS[errors.min(axis=1).argmin()])


def sharpen(image: Image, mask: Array, amount: float, sigma: float) -> None:
    """Sharpen the image in place, on and just around the mask (height, width)."""
    margin = int(3 * sigma) + 1
    u, v, width, height = cv2.boundingRect(mask.view(np.uint8))
    if width == 0 or amount == 0:
        return
    left, top = max(u - 2 * margin, 0), max(v - 2 * margin, 0)
    window = np.s_[top : v + height + 2 * margin, left : u + width + 2 * margin]
    own = image[window]
    sharp = cv2.addWeighted(own, 1 + amount, cv2.GaussianBlur(own, (0, 0), sigma), -amount, 0)
    around = cv2.dilate(mask[window].view(np.uint8), np.ones((2 * margin + 1,) * 2, np.uint8))
    np.copyto(own, sharp, where=around[..., None] > 0)
