"""What one recording shows of its venue when nothing passes through, and its form in a store."""

import io
from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import mirror_poses, pose_difference
from realitysim_server.interpolation.background.proxy_geometry import BACKDROP_SIZE
from realitysim_server.interpolation.warp.mesh import node_pixels

VERSION = 1
BACKDROP_STEP = 8  # backdrop pixels between two nodes of its mesh
_JPEG_FIELDS = ("backdrop",)


def carpet_cell(field: Field) -> float:
    return max(0.05, float(field.half_carpet.max()) / 160)


def carpet_points(field: Field) -> Array:
    """The centers (rows, columns, 3) of the carpet mosaic's cells."""
    cell = carpet_cell(field)
    x, y = (np.arange(-count, count + 1) * cell for count in np.ceil(field.half_carpet / cell))
    return np.dstack([*np.meshgrid(x, y), np.zeros((len(y), len(x)))])


def backdrop_nodes() -> Array:
    """The pixels (rows, columns, 2) of the backdrop's mesh."""
    return node_pixels(BACKDROP_SIZE, BACKDROP_SIZE, BACKDROP_STEP)


@dataclass(frozen=True, slots=True)
class BackgroundModel:
    """Colors are BGR. A weight is 0 where no frame saw, and grows with the resolution."""

    anchor: Array
    """The pose (6,) of the first usable frame. It tells if the recording was turned since."""
    viewpoint: Array
    """The frames' mean position (3,)."""
    gaps: Array
    """Those (5,) of the `Hall`, which the backdrop lies on."""
    gap_weights: Array
    carpet: Array
    """Colors (rows, columns, 3) without the lines, at the `carpet_points`."""
    carpet_weights: Array
    backdrop: Image
    backdrop_weights: Array
    """At the nodes of the backdrop's mesh."""
    grain: Array
    """Patches (k, n, n) of the carpet's brightness over its mean, less 1."""
    grain_texel: Array
    paint: Array
    """The color of the lines, then its weight (4,). The same for the goals' `posts`."""
    posts: Array
    vignette: Array
    """The lens's (3,), then its weight. All colors here are without it."""

    def facing(self, anchor: Array) -> "BackgroundModel":
        """As it lies when the first usable frame has the pose `anchor` (6,)."""
        if abs(pose_difference(anchor, self.anchor)[3]) < np.pi / 2:
            return self
        maps = ("carpet", "carpet_weights", "backdrop", "backdrop_weights")
        other_side = [1, 0, 3, 2, 4]
        return replace(
            self,
            anchor=mirror_poses(self.anchor),
            viewpoint=self.viewpoint * [-1, -1, 1],
            gaps=self.gaps[other_side],
            gap_weights=self.gap_weights[other_side],
            **{name: cv2.rotate(getattr(self, name), cv2.ROTATE_180) for name in maps},
        )

    def to_bytes(self) -> bytes:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in _JPEG_FIELDS:
            arrays[name] = cv2.imencode(".jpg", arrays[name], [cv2.IMWRITE_JPEG_QUALITY, 93])[1]
        file = io.BytesIO()
        np.savez(file, version=VERSION, **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "BackgroundModel | None":
        """None if another version wrote it."""
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            if file["version"] != VERSION:
                return None
            arrays = {each.name: file[each.name] for each in fields(cls)}
        for name in _JPEG_FIELDS:
            arrays[name] = cv2.imdecode(arrays[name], cv2.IMREAD_COLOR)
        return cls(**arrays)
