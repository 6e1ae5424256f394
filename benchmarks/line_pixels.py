"""Checks a pose with a line detector that shares no code with the tagger's."""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.drawing import draw_field


def line_pixels(image: Image) -> Array:
    """Return a mask of thin ridges in the blue channel that are mostly surrounded by green."""
    blue, green, red = cv2.split(cv2.GaussianBlur(image, (3, 3), 0))
    ridge = cv2.morphologyEx(blue, cv2.MORPH_TOPHAT, np.ones((13, 13), np.uint8))
    is_green = (green > 1.5 * blue) & (green > 1.1 * red)
    return (ridge > 14) & (cv2.blur(is_green.astype(np.float32), (31, 31)) > 0.65)


def distance_to_model(field: Field, lens: Lens, pose: Pose) -> Array:
    """Return each pixel's distance in pixels to the center of the nearest projected line."""
    drawn = np.zeros((lens.height, lens.width, 3), np.uint8)
    draw_field(drawn, field, lens, pose, (255, 255, 255))
    return cv2.distanceTransform((drawn[..., 0] < 140).astype(np.uint8), cv2.DIST_L2, 5)


def share_on_lines(image: Image, field: Field, lens: Lens, pose: Pose) -> float:
    """Return the share of line pixels within 3 px of the model, or NaN if there are too few."""
    distances = distance_to_model(field, lens, pose)[line_pixels(image)]
    return float(np.mean(distances <= 3)) if len(distances) >= 30 else np.nan
