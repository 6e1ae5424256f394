"""Checks a pose against an image, with code that shares nothing with the tagger.

Points along the field's lines are projected with OpenCV. A point lies on a ridge if the image is
clearly brighter there than on both sides of the line.
"""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose

RIGHT_SHARE = 0.5
"""A pose is right if at least this share of its projected lines lies on a ridge."""

# In pixels of a 640 px image: the thinnest line that counts, and how far a ridge may be off.
_MIN_WIDTH, _TOLERANCE = 1.0, 3.0
_MIN_CONTRAST, _MIN_RELATIVE_CONTRAST, _MIN_LENGTH = 4.0, 0.05, 40.0
_OPTICAL_FROM_BODY = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])


def share_on_ridges(image: Image, field: Field, lens: Lens, pose: Pose) -> float:
    """Return the share of the projected lines' length that lies on a ridge, or 0 without lines."""
    points, tangents, lengths = field.sample_markings(0.02)
    along = np.column_stack([tangents, np.zeros(len(points))])
    across = along[:, [1, 0, 2]] * [-1, 1, 0]
    center, ahead, aside = (
        _project(points + offset, lens, pose)
        for offset in (0, along * lengths[:, None], across * field.line_width)
    )
    with np.errstate(invalid="ignore"):
        length = np.linalg.norm(ahead - center, axis=1)
        normal = (ahead - center)[:, ::-1] * [-1, 1] / length[:, None]
        width = np.abs(np.sum((aside - center) * normal, axis=1))
    unit, size = max(lens.width, lens.height) / 640, np.array([lens.width, lens.height])
    seen = np.all((center > 2) & (center < size - 3), axis=1) & (width > _MIN_WIDTH * unit)
    center, normal, width, length = center[seen], normal[seen], width[seen], length[seen]
    if length.sum() < _MIN_LENGTH * unit:
        return 0.0
    gray = cv2.GaussianBlur(image.astype(np.float32).mean(axis=2), (0, 0), 0.8)

    def brightness(offsets: Array) -> Array:
        """Average a few pixels along the line, since paint on turf is speckled."""
        spread = np.linspace(-3, 3, 5)[:, None] * unit * normal[:, None, ::-1] * [-1, 1]
        at = (center + offsets[:, None] * normal)[:, None] + spread
        return cv2.remap(gray, at.astype(np.float32), None, 1, None, cv2.BORDER_REPLICATE).mean(1)

    is_on_ridge, side = np.zeros(len(center), bool), 0.8 * width + 4 * unit + 1
    for shift in np.linspace(-1, 1, 7) * max(_TOLERANCE * unit, 2):
        sides = np.maximum(brightness(shift - side), brightness(shift + side))
        rise = brightness(np.full(len(center), shift)) - sides
        is_on_ridge |= rise > np.maximum(_MIN_CONTRAST, _MIN_RELATIVE_CONTRAST * sides)
    return float(length @ is_on_ridge / length.sum())


def _project(points: Array, lens: Lens, pose: Pose) -> Array:
    """Return the pixels (n, 2) of field points (n, 3), with NaN outside the lens's range."""
    optical = (points - pose.position) @ pose.field_from_camera @ _OPTICAL_FROM_BODY.T
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if lens.is_fisheye else cv2.projectPoints
    zero, terms = np.zeros((3, 1)), np.array(lens.distortion)
    pixels = project(optical[:, None], zero, zero, matrix, terms)[0].reshape(-1, 2)
    is_ahead = optical[:, 2] > np.cos(lens.max_angle) * np.linalg.norm(optical, axis=1) + 1e-6
    return np.where(is_ahead[:, None], pixels, np.nan)
