"""Measures the paint's width, the penalty marks and the carpet's border in posed frames."""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.localization.core.features import WIDTH, FrameFeatures, pixel_unit
from realitysim_server.localization.core.line_fit import MARKING, MATCH_WEIGHT, LineModel
from realitysim_server.localization.core.measurement_model import meters_per_pixel
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.measurement import LineFitParameters

# Blur widens every line, so only those count that are this many pixels wide in a 640 px image.
_MIN_PIXELS, _MIN_POINTS = 7.0, 40
_MAX_BOUNDARY_RANGE = 8.0
# A mark must be this many pixels deep, and brighter than the carpet by this share, in a few frames.
_MIN_MARK_PIXELS, _MIN_MARK_CONTRAST, _MIN_MARK_FRAMES = 1.5, 0.12, 2


def measure_line_width(
    frames: Sequence[tuple[FrameFeatures, Array]], setup: Setup, parameters: LineFitParameters
) -> float | None:
    """Return the width in meters of the sharper lines, or None if no line is close enough."""
    unit, widths = pixel_unit(setup.lens), [np.empty(0)]
    model = LineModel(setup.field, unit, parameters)
    for features, pose in frames:
        matches, pixels = model.match(features.points, pose, 2.0), features.points[:, WIDTH]
        is_used = (matches[:, MATCH_WEIGHT] > 0.2) & (pixels > _MIN_PIXELS * unit)
        is_used &= matches[:, MARKING] < len(setup.field.markings)
        widths.append((pixels * meters_per_pixel(features.points, pose))[is_used])
    measured = np.concatenate(widths)
    return float(np.quantile(measured, 0.3)) if len(measured) >= _MIN_POINTS else None


def measure_border(frames: Sequence[tuple[FrameFeatures, Array]], field: Field) -> float | None:
    """Return the meters of carpet beyond the outer lines, or None if its edge is never close."""
    borders = [np.empty(0)]
    for features, values in frames:
        pose = Pose.from_array(values)
        rays = features.boundary[:, 2:] @ pose.field_from_camera.T
        rays = rays[rays[:, 2] < -1 / _MAX_BOUNDARY_RANGE]
        ground = pose.position[:2] - rays[:, :2] * pose.z / rays[:, 2:]
        borders.append(np.max(np.abs(ground) - [field.length / 2, field.width / 2], axis=1))
    measured = np.concatenate(borders)
    measured = measured[measured > 0]
    return min(float(np.median(measured)), 10.0) if len(measured) >= _MIN_POINTS else None


def measure_mark(frames: Iterable[tuple[Image, Pose]], setup: Setup) -> float | None:
    """Return the penalty marks' distance in meters from the goal lines, or None if none shows.

    A mark is often a dot, which gives no line points. So the field's long axis is searched for a
    spot that is bright in most frames. A ball lies there in only a few.
    """
    field, paint = setup.field, setup.field.line_width
    first = (field.center_circle_diameter or 0) / 2 + 6 * paint
    xs = np.arange(first, field.length / 2 - 6 * paint, paint / 2)
    offsets = paint * np.array([[0, 0], [1, 0], [4, 0], [-4, 0], [0, 4], [0, -4]])
    points = np.column_stack([xs, np.zeros(len(xs))])[:, None] + offsets
    contrasts = [np.full(len(xs), np.nan)]
    for image, pose in frames if len(xs) else ():
        gray = cv2.GaussianBlur(image.mean(axis=2, dtype=np.float32), (3, 3), 0)
        for end in (1, -1):
            pixels = field_to_pixel(setup.lens, pose, end * points)
            depth = 2 * np.linalg.norm(pixels[:, 1] - pixels[:, 0], axis=1)
            is_seen = setup.lens.contains(pixels).all(axis=1) & (depth > _MIN_MARK_PIXELS)
            values = cv2.remap(
                gray, np.nan_to_num(pixels).astype(np.float32), None, cv2.INTER_LINEAR
            )
            contrasts.append(
                np.where(is_seen, values[:, 0] / (values[:, 2:].max(axis=1) + 1) - 1, np.nan)
            )
    table = np.ma.masked_invalid(contrasts)
    typical = np.ma.median(table, axis=0).filled(0) * (table.count(axis=0) >= _MIN_MARK_FRAMES)
    if typical.max(initial=0) < _MIN_MARK_CONTRAST:
        return None
    is_peak = (typical > typical.max() / 2) & (np.abs(xs - xs[typical.argmax()]) < 3 * paint)
    return field.length / 2 - float(np.average(xs[is_peak], weights=typical[is_peak]))
