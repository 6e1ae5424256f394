"""Draws the field from above, with x to the right and y up."""

from collections.abc import Sequence

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.vision.drawing import STATUS_COLORS, draw_paths, draw_text, field_paths

WHITE = (235, 235, 235)
_WIDTH, _LEGEND_HEIGHT = 1000, 36
_MARGIN = 0.3
_BACKGROUND, _CARPET = (32, 32, 32), (40, 72, 36)


class FieldMap:
    """A top view of the field, with `scale` pixels to a meter.

    `image` shows the carpet, and has a strip for a legend below it.
    """

    def __init__(self, field: Field) -> None:
        self._field = field
        self._half_extent = field.half_carpet + _MARGIN
        self.scale = _WIDTH / 2 / self._half_extent.max()
        width, self._height = np.rint(2 * self._half_extent * self.scale).astype(int).tolist()
        self.image = np.full(
            (self._height + _LEGEND_HEIGHT, max(width, _WIDTH), 3), _BACKGROUND, np.uint8
        )
        corners = np.rint(self.pixels(np.array([-field.half_carpet, field.half_carpet])))
        one, other = corners.astype(int).tolist()
        cv2.rectangle(self.image, one, other, _CARPET, cv2.FILLED)

    def pixels(self, points: Array) -> Array:
        """Return the pixels (..., 2) of field points (..., 2) in meters."""
        return (points * [1, -1] + self._half_extent) * self.scale

    def draw_lines(self) -> None:
        """Draw the field's markings and goals."""
        draw_paths(
            self.image, (self.pixels(path[:, :2]) for path in field_paths(self._field)), WHITE, 2
        )

    def draw_legend(self, entries: Sequence[tuple[str, tuple[int, int, int]]]) -> None:
        """Draw a colored dot and its text for each entry, and name the axes."""
        left, middle = 16, self._height + _LEGEND_HEIGHT // 3
        for text, color in entries:
            cv2.circle(self.image, (left, middle), 6, color, cv2.FILLED, cv2.LINE_AA)
            draw_text(self.image, text, (left + 12, middle + 5), WHITE)
            left += 40 + 10 * len(text)
        draw_text(self.image, "x right, y up", (_WIDTH - 130, middle + 5), WHITE)


def draw_path(field: Field, tags: Sequence[Tag]) -> Image:
    """Return a map with a dot for each pose and a tick for its heading, colored by status."""
    plot = FieldMap(field)
    plot.draw_lines()
    for tag in tags:
        if tag.pose:
            center = plot.pixels(tag.pose.position[:2]).clip(-_WIDTH, 2 * _WIDTH)
            tip = center + 14 * np.array([np.cos(tag.pose.yaw), -np.sin(tag.pose.yaw)])
            color = STATUS_COLORS[tag.status]
            draw_paths(plot.image, np.array([[center, tip]]), color)
            draw_paths(plot.image, np.array([[center, center]]), color, 5)
    counts = {status: sum(tag.status is status for tag in tags) for status in Status}
    listed = [status for status in Status if status is not Status.GIVEN or counts[status]]
    plot.draw_legend([(f"{counts[status]} {status}", STATUS_COLORS[status]) for status in listed])
    return plot.image
