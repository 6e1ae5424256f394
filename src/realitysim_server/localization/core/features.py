"""Extracts the features of a frame: line points as rays, the carpet, and a thumbnail."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.carpet import Carpet, find_carpet
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.field.lines import LinePoints, find_line_points
from realitysim_server.vision.field.lines import working_lens as working_lens

_THUMBNAIL_COLUMNS = 80
_BOUNDARY_POINTS = 20
_QUARTER_TURN = np.array([-1.0, 1.0])

# The columns of `FrameFeatures.points`. ACROSS and ALONG are the changes of the ray when its pixel
# moves by one, across or along the line.
RAY, ACROSS, ALONG = slice(0, 3), slice(3, 6), slice(6, 9)
WIDTH, WEIGHT, IS_WHITE = 9, 10, 11
PIXEL, NORMAL = slice(12, 14), slice(14, 16)


class CellClass(IntEnum):
    """What a cell of the image shows.

    `UNSEEN` lies outside the image, and `OUTSIDE` beyond the field boundary. `BARE` is carpet, and
    `HIDDEN` is anything else within the boundary, such as a line or a robot.
    """

    UNSEEN = 0
    OUTSIDE = 1
    HIDDEN = 2
    BARE = 3


@dataclass(frozen=True, slots=True)
class FrameFeatures:
    """What localization keeps of one frame.

    `points` (n, 16) are the line points, and `ground` is a coarse map of `CellClass`. Each row of
    `boundary` (m, 5) is a pixel on the field boundary, followed by its ray.
    """

    points: Array
    ground: Array
    boundary: Array
    thumbnail: Image

    @property
    def amount(self) -> float:
        """The summed weight of the points on white lines."""
        return float(self.points[:, WEIGHT] @ self.points[:, IS_WHITE])

    def through(self, lens: Lens) -> "FrameFeatures":
        """Return these features with their rays computed anew for another lens."""
        points, boundary, count = self.points.copy(), self.boundary.copy(), len(self.points)
        pixels, normals = points[:, PIXEL], points[:, NORMAL]
        tangents = normals[:, ::-1] * _QUARTER_TURN
        all_pixels = np.concatenate([pixels, pixels + normals, pixels + tangents, boundary[:, :2]])
        rays = lens.unproject(all_pixels)
        centers, across, along = rays[: 3 * count].reshape(3, count, 3)
        points[:, RAY], points[:, ACROSS], points[:, ALONG] = (
            centers,
            across - centers,
            along - centers,
        )
        boundary[:, 2:] = rays[3 * count :]
        is_mapped = np.isfinite(centers[:, 0] + across[:, 0] + along[:, 0])
        return FrameFeatures(points[is_mapped], self.ground, boundary, self.thumbnail)


def pixel_unit(lens: Lens) -> float:
    """Return the factor that scales a tolerance in pixels from a 640 px image to this lens."""
    return max(0.6, max(lens.width, lens.height) / 640)


def observe_image(
    image: Image, lens: Lens, colors: FieldColors | None = None
) -> tuple[Image, FrameFeatures]:
    """Return the image at the size of the working lens `lens`, and its features."""
    if image.shape[:2] != (lens.height, lens.width):
        image = shrink(image, (lens.width, lens.height))
    carpet = find_carpet(image, colors)
    return image, extract_features(carpet, find_line_points(image, carpet), lens)


def extract_features(carpet: Carpet, lines: LinePoints, lens: Lens) -> FrameFeatures:
    """Return the features of a frame whose carpet and line points have been found."""
    points = np.zeros((len(lines), 16))
    points[:, WIDTH], points[:, WEIGHT] = lines.widths, lines.weights
    points[:, IS_WHITE], points[:, PIXEL] = lines.is_white, lines.pixels
    points[:, NORMAL] = lines.normals
    ground = (carpet.inside.view(np.uint8) + carpet.bare + np.uint8(CellClass.OUTSIDE)).astype(
        np.uint8
    )
    size = _THUMBNAIL_COLUMNS, max(1, round(_THUMBNAIL_COLUMNS * lens.height / lens.width))
    thumbnail = shrink(carpet.small, size)
    return FrameFeatures(points, ground, _field_boundary(carpet, lens), thumbnail).through(lens)


def cell_centers(cells: Array, grid_shape: tuple[int, ...], lens: Lens) -> Array:
    """Return the center pixels (..., 2) of cells (..., 2; column, row) of a grid over the image."""
    return (cells + 0.5) * [lens.width / grid_shape[1], lens.height / grid_shape[0]] - 0.5


def cells_at(pixels: Array, grid_shape: tuple[int, ...], lens: Lens) -> tuple[Array, Array]:
    """Return the rows and the columns of the grid cells that hold the pixels (..., 2)."""
    cells = ((pixels + 0.5) * [grid_shape[1] / lens.width, grid_shape[0] / lens.height]).astype(int)
    return cells[..., 1].clip(0, grid_shape[0] - 1), cells[..., 0].clip(0, grid_shape[1] - 1)


def _field_boundary(carpet: Carpet, lens: Lens) -> Array:
    """Return the boundary points (m, 5), without rays, that have bare carpet just below them.

    This leaves out the places where the boundary runs across a robot or along the image's edge.
    """
    rows, width = carpet.inside.shape
    columns = np.arange(_BOUNDARY_POINTS) * (width - 1) // (_BOUNDARY_POINTS - 1)
    tops = np.argmax(carpet.inside[:, columns], axis=0)
    is_on_carpet = (tops > 0) & carpet.bare[np.minimum(tops + 3, rows - 1), columns]
    boundary = np.zeros((_BOUNDARY_POINTS, 5))
    boundary[:, :2] = cell_centers(np.array([columns, tops + 0.5]).T, carpet.inside.shape, lens)
    return boundary[is_on_carpet]
