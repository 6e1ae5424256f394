"""Measures how close a served image is to a real one."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.localization.core.features import (
    IS_WHITE,
    WEIGHT,
    observe_image,
    working_lens,
)
from realitysim_server.localization.core.line_fit import MARKING, RESIDUAL, LineModel

_MAX_PSNR = 60.0
_MATCH_SCALE, _MIN_POINTS = 10.0, 10


def psnr(image: Image, real: Image) -> float:
    """Return the peak signal-to-noise ratio in decibels, over all channels.

    It is at most 60, so that the scores of identical images can be averaged.
    """
    return min(cv2.PSNR(image, real), _MAX_PSNR)


def ssim(image: Image, real: Image) -> float:
    """Return the gray images' SSIM, with the 11-pixel Gaussian window of Wang et al. (2004)."""

    def mean(values: Array) -> Array:
        return cv2.GaussianBlur(values, (11, 11), 1.5)

    a, b = _gray(image), _gray(real)
    mean_a, mean_b = mean(a), mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    covariance, variances = mean(a * b) - product, mean(a * a + b * b) - squares
    c1, c2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
    return float(
        np.mean((2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2)))
    )


def sharpness(image: Image) -> float:
    """Return the mean absolute Laplacian of the gray image."""
    return float(np.abs(cv2.Laplacian(_gray(image), cv2.CV_32F)).mean())


def line_displacement(image: Image, lens: Lens, pose: Pose, field: Field) -> float | None:
    """Return the median distance in pixels from the image's line points to the field model.

    The result is None if the image has hardly any line points. A point that matches no marking
    counts as 40 pixels at the working resolution.
    """
    working = working_lens(lens)
    points = observe_image(image, working)[1].points
    points = points[(points[:, IS_WHITE] > 0) & (points[:, WEIGHT] > 0.5)]
    if len(points) < _MIN_POINTS:
        return None
    matches = LineModel(field, 1.0).match(points, pose.as_array(), _MATCH_SCALE)
    distances = np.where(matches[:, MARKING] >= 0, np.abs(matches[:, RESIDUAL]), 4 * _MATCH_SCALE)
    return float(np.median(distances)) * lens.width / working.width


def _gray(image: Image) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY).astype(np.float32)
