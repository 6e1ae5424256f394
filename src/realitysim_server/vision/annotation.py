"""Draws pictures of what the vision stack found in an image."""

from enum import StrEnum

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.vision.drawing import Color, draw_paths, draw_text
from realitysim_server.vision.field.markings import Line
from realitysim_server.vision.percepts import BALL, FEET, GOAL_POST, PENALTY_MARK, ROBOT, Pixel
from realitysim_server.vision.stack import Percepts

_LABEL_COLORS: dict[str, Color] = {
    BALL: (0, 110, 255),
    ROBOT: (255, 170, 40),
    GOAL_POST: (0, 230, 255),
    PENALTY_MARK: (255, 90, 255),
    FEET: (255, 255, 120),
}
_BOUNDARY, _LINE, _CIRCLE, _JUNCTION = (200, 255, 200), (60, 20, 230), (230, 60, 130), (0, 0, 0)
# One BGR color for each color class, in the order of the classes.
_PALETTE = np.array(
    [(128, 128, 128), (40, 150, 40), (255, 255, 255), (0, 0, 0), (0, 110, 255), (0, 230, 255)],
    np.uint8,
)


class Picture(StrEnum):
    """The percepts drawn on the image, or the color classes."""

    ANNOTATED = "annotated"
    SEGMENTED = "segmented"


def draw_picture(image: Image, percepts: Percepts, kind: Picture = Picture.ANNOTATED) -> Image:
    """Return a new image of the same size that shows the percepts or the color classes."""
    if kind == Picture.SEGMENTED:
        painted = _PALETTE[percepts.segmentation.classes]
        return cv2.resize(painted, image.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    picture, markings = image.copy(), percepts.markings
    thickness = max(1, round(image.shape[1] / 800))
    if markings.boundary:
        draw_paths(picture, [np.array([p.pixel for p in markings.boundary])], _BOUNDARY, thickness)
    draw_paths(picture, map(_curve, markings.lines), _LINE, thickness)
    if circle := markings.circle:
        for pixel in (*circle.outline, circle.center.pixel):
            cv2.circle(picture, _rounded(pixel), 2 * thickness, _CIRCLE, cv2.FILLED, cv2.LINE_AA)
    for junction in markings.junctions:
        u, v = _rounded(junction.point.pixel)
        cv2.circle(picture, (u, v), 3 * thickness, _JUNCTION, thickness, cv2.LINE_AA)
        draw_text(
            picture,
            junction.kind,
            (u + 4 * thickness, v - 4 * thickness),
            (255, 255, 255),
            0.45 * thickness,
        )
    for each in percepts.detections:
        color, (u, v) = _LABEL_COLORS[each.label], _rounded(each.box[:2])
        cv2.rectangle(picture, (u, v), _rounded(each.box[2:]), color, thickness)
        for point in each.points.values():
            cv2.circle(
                picture, _rounded(point.pixel), 3 * thickness, color, cv2.FILLED, cv2.LINE_AA
            )
        text = f"{each.label.rpartition('_')[2]} {each.score:.2f}"
        text += f" {each.ground.distance:.1f} m" if each.ground else ""
        draw_text(
            picture, text, (u, max(v - 3 * thickness, 11 * thickness)), color, 0.4 * thickness
        )
    return picture


def _rounded(pixel: Pixel) -> tuple[int, int]:
    return round(pixel[0]), round(pixel[1])


def _curve(line: Line) -> np.ndarray:
    """Return pixels (17, 2) on the parabola through the line's ends and its middle."""
    start, middle, end = np.array([line.start.pixel, line.middle, line.end.pixel])
    chord = end - start
    middle_share = np.clip((middle - start) @ chord / (chord @ chord + 1e-9), 0.1, 0.9)
    shares = np.linspace(0, 1, 17)[:, None]
    curvature = (middle - start - middle_share * chord) / (middle_share * (1 - middle_share))
    return start + shares * chord + shares * (1 - shares) * curvature
