"""Defines the background model, which is one recording's venue without dynamic objects."""

import io
from dataclasses import dataclass, fields, replace
from typing import Any

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import mirror_poses, pose_difference
from realitysim_server.interpolation.background.proxy_geometry import BACKDROP_SIZE, BACKDROP_STEP
from realitysim_server.interpolation.warp.mesh import node_pixels

VERSION = 2
TEXELS_PER_CELL = 4  # of the carpet's texture, along a side of a cell
_JPEG_FIELDS = ("backdrop", "texture")


def carpet_cell(field: Field) -> float:
    """Return the size in meters of a cell of the carpet mosaic."""
    return max(0.05, float(field.half_carpet.max()) / 160)


def carpet_points(field: Field) -> Array:
    """Return the centers (rows, columns, 3) of the carpet mosaic's cells."""
    cell = carpet_cell(field)
    x, y = (np.arange(-count, count + 1) * cell for count in np.ceil(field.half_carpet / cell))
    return np.dstack([*np.meshgrid(x, y), np.zeros((len(y), len(x)))])


def backdrop_nodes() -> Array:
    """Return the pixels (rows, columns, 2) of the nodes of the backdrop's mesh."""
    return node_pixels(BACKDROP_SIZE, BACKDROP_SIZE, BACKDROP_STEP)


@dataclass(frozen=True, slots=True)
class BackgroundModel:
    """The static venue as one recording shows it. The field names are keys in the stored file.

    The fields from `inverse_ranges` on are None in a model of version 1, which has flat walls, a
    smooth carpet and flawless lines. Colors are BGR, in the frames' common exposure. A weight is 0
    where no frame saw the place, and grows with the resolution.
    """

    anchor: Array
    """The pose (6,) of the first usable frame. It shows if the recording was flipped later."""
    viewpoint: Array
    """The frames' mean position (3,)."""
    gaps: Array
    """The distances (5,) in meters to the walls that carry the backdrop; see `ProxyGeometry`."""
    gap_weights: Array
    """How clearly (5,) the frames determine each gap."""
    carpet: Array
    """The carpet's colors (rows, columns, 3) without the lines, at the `carpet_points`."""
    carpet_weights: Array
    backdrop: Image
    backdrop_weights: Array
    """The backdrop's weights (rows, columns) at the nodes of its mesh."""
    grain: Array
    """Patches (k, n, n) of the carpet's brightness, divided by its local mean, minus 1."""
    grain_texel: Array
    """The size in meters of a pixel of the grain."""
    paint: Array
    """The color of the lines, and then its weight (4,)."""
    posts: Array
    """The color of the goals, and then its weight (4,)."""
    vignette: Array
    """The `Photometry`'s vignette (3,) and its weight. Carpet and backdrop are free of it."""
    inverse_ranges: Array | None = None
    """The surroundings' depth at the backdrop's nodes; see `ProxyGeometry`."""
    depth_weights: Array | None = None
    texture: Image | None = None
    """The carpet's detail, from `record_texture`. Its outer cells have none."""
    footprints: Array | None = None
    """The size in meters of the pixels behind the texture, at the `carpet_points`."""
    noise: Array | None = None
    """Patches (k, n, n) of the images' noise, in gray levels."""
    strips: Array | None = None
    """The lines' paint, from `record_paint`."""
    strip_footprints: Array | None = None
    beside_paint: Array | None = None
    """The color of the carpet beside the lines that gave `paint`, and then its weight (4,)."""
    sheen: Array | None = None
    """The `Photometry`'s sheen (4, 3). The carpet is free of it."""
    exposures: Array | None = None
    """The key frames (k, 12), each with its pose, its three gains and its three offsets."""
    robots: Array | None = None
    """The cylinders (n, 4) from `find_standing_robots`."""
    is_turned: bool = False
    """Whether the strips belong to the field turned by 180°."""

    def facing(self, anchor: Array) -> "BackgroundModel":
        """Return the model, turned by 180° if needed to match the first frame's pose `anchor`."""
        if abs(pose_difference(anchor, self.anchor)[3]) < np.pi / 2:
            return self
        maps: tuple[str, ...] = ("carpet", "carpet_weights", "backdrop", "backdrop_weights")
        maps += ("inverse_ranges", "depth_weights", "texture", "footprints")
        turned: dict[str, Any] = {
            name: cv2.rotate(own, cv2.ROTATE_180)
            for name in maps
            if (own := getattr(self, name)) is not None
        }
        if self.sheen is not None and self.exposures is not None and self.robots is not None:
            turned["sheen"] = self.sheen * [[1], [1], [-1], [-1]]
            poses, exposures = np.hsplit(self.exposures, 2)
            turned["exposures"] = np.hstack([mirror_poses(poses), exposures])
            turned["robots"] = self.robots * [-1, -1, 1, 1]
        other_side = [1, 0, 3, 2, 4]
        return replace(
            self,
            anchor=mirror_poses(self.anchor),
            viewpoint=self.viewpoint * [-1, -1, 1],
            gaps=self.gaps[other_side],
            gap_weights=self.gap_weights[other_side],
            is_turned=not self.is_turned,
            **turned,
        )

    def to_bytes(self) -> bytes:
        """Return the model as an .npz file, with its pictures compressed as JPEG."""
        arrays = {f.name: own for f in fields(self) if (own := getattr(self, f.name)) is not None}
        for name in arrays.keys() & _JPEG_FIELDS:
            arrays[name] = cv2.imencode(".jpg", arrays[name], [cv2.IMWRITE_JPEG_QUALITY, 93])[1]
        file = io.BytesIO()
        np.savez(file, version=VERSION, **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "BackgroundModel | None":
        """Read a stored model, or return None if its format version is unknown."""
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            if not 1 <= file["version"] <= VERSION:
                return None
            arrays = {each.name: file[each.name] for each in fields(cls) if each.name in file}
        for name in arrays.keys() & _JPEG_FIELDS:
            arrays[name] = cv2.imdecode(arrays[name], cv2.IMREAD_COLOR)
        arrays["is_turned"] = bool(arrays.get("is_turned"))
        return cls(**arrays)
