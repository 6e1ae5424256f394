"""What the tagger keeps of a frame: line points as rays, the carpet, and a thumbnail."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.carpet import Carpet, find_carpet
from realitysim_server.vision.field.lines import LinePoints, find_line_points
from realitysim_server.vision.field.lines import working_lens as working_lens

_THUMBNAIL_COLUMNS = 80
_BOUNDARY_POINTS = 20
_QUARTER_TURN = np.array([-1.0, 1.0])

# Columns of `FrameFeatures.points`. ACROSS and ALONG are how the ray changes with a pixel's move.
RAY, ACROSS, ALONG = slice(0, 3), slice(3, 6), slice(6, 9)
WIDTH, WEIGHT, IS_WHITE = 9, 10, 11
PIXEL, NORMAL = slice(12, 14), slice(14, 16)


class CellClass(IntEnum):
    """What a cell of the image shows."""

    UNSEEN = 0
    OUTSIDE = 1
    HIDDEN = 2
    BARE = 3


@dataclass(frozen=True, slots=True)
class FrameFeatures:
    """Line points (n, 16), a coarse map of `CellClass`, and the carpet's far edge.

    That `boundary` (m, 5) holds pixels, then their rays.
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
        """The same pixels, seen through another lens."""
        points, boundary, count = self.points.copy(), self.boundary.copy(), len(self.points)
        pixels, normals = points[:, PIXEL], points[:, NORMAL]
        tangents = normals[:, ::-1] * _QUARTER_TURN
        wanted = np.concatenate([pixels, pixels + normals, pixels + tangents, boundary[:, :2]])
        rays = lens.unproject(wanted)
        own, across, along = rays[: 3 * count].reshape(3, count, 3)
        points[:, RAY], points[:, ACROSS], points[:, ALONG] = own, across - own, along - own
        boundary[:, 2:] = rays[3 * count :]
        is_mapped = np.isfinite(own[:, 0] + across[:, 0] + along[:, 0])
        return FrameFeatures(points[is_mapped], self.ground, boundary, self.thumbnail)


def pixel_unit(lens: Lens) -> float:
    """Tolerances are stated for 640 px; this scales them to the lens's image."""
    return max(0.6, max(lens.width, lens.height) / 640)


def observe_image(image: Image, lens: Lens) -> tuple[Image, FrameFeatures]:
    """The image at the size of a working lens, and the evidence in it."""
    if image.shape[:2] != (lens.height, lens.width):
        image = shrink(image, (lens.width, lens.height))
    carpet = find_carpet(image)
    return image, extract_features(carpet, find_line_points(image, carpet), lens)


def extract_features(carpet: Carpet, lines: LinePoints, lens: Lens) -> FrameFeatures:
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
    """The pixels (..., 2) of cells (..., 2; column, row) of a grid that covers the image."""
    return (cells + 0.5) * [lens.width / grid_shape[1], lens.height / grid_shape[0]] - 0.5


def cells_at(pixels: Array, grid_shape: tuple[int, ...], lens: Lens) -> tuple[Array, Array]:
    """The rows and columns of the cells under pixels (..., 2) of the image."""
    cells = ((pixels + 0.5) * [grid_shape[1] / lens.width, grid_shape[0] / lens.height]).astype(int)
    return cells[..., 1].clip(0, grid_shape[0] - 1), cells[..., 0].clip(0, grid_shape[1] - 1)


def _field_boundary(carpet: Carpet, lens: Lens) -> Array:
    """Where the boundary's top runs along real carpet, not across a robot or the image's edge."""
    rows, width = carpet.inside.shape
    columns = np.arange(_BOUNDARY_POINTS) * (width - 1) // (_BOUNDARY_POINTS - 1)
    tops = np.argmax(carpet.inside[:, columns], axis=0)
    real = (tops > 0) & carpet.bare[np.minimum(tops + 3, rows - 1), columns]
    boundary = np.zeros((_BOUNDARY_POINTS, 5))
    boundary[:, :2] = cell_centers(np.array([columns, tops + 0.5]).T, carpet.inside.shape, lens)
    return boundary[real]
