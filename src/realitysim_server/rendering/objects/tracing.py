"""Finds which solid each pixel's ray meets first, and how much of a pixel each one covers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from realitysim_server.arrays import Array, compiled
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.solids import Shapes, Vector
from realitysim_server.rendering.objects.tiles import TILE, tiles_near, tiles_of

_EDGE_SAMPLES = 5  # rays for a pixel on an edge
_NEIGHBORS = 5  # A pixel and the four beside it.
_BATCH_PIXELS = 1 << 17
_NO_SHAPES = Shapes(np.empty((0, 3, 3)), *np.empty((4, 0, 3)), *np.empty((2, 0)))


class Trace:
    """The result of tracing one ray per pixel against bodies, which are groups of solids.

    Solids are numbered across all bodies, and body i has those from `firsts[i]` to `firsts[i + 1]`.
    `front` (height, width) is 1 + the number of the nearest solid, or 0. Where there is one,
    `depths` is its distance along the ray. For each body,
    `silhouettes` counts its pixels, hidden or not, and `truncated` says whether one of them is on
    the image's border. `bounds` (bodies, 4) are the left, top, right and bottom of a slice around
    those pixels. A solid that contains the camera is invisible.
    """

    def __init__(self, lens: Lens, pose: Pose, bodies: Sequence[Shapes]) -> None:
        self._rays = lens.rays
        self.firsts = np.cumsum([0, *(len(body.forms) for body in bodies)])
        shapes = Shapes(*map(np.concatenate, zip(*(bodies or [_NO_SHAPES]), strict=True)))
        rotation, position = pose.field_from_camera, pose.position
        shapes = shapes.placed(rotation.T, 1.0, -position @ rotation)
        eyes = -np.einsum("nij,nj->ni", shapes.unit_from_frame, shapes.origins)
        self._solids = np.column_stack([shapes.unit_from_frame.reshape(-1, 9), eyes, shapes.forms])
        hulls = np.column_stack([shapes.middles, shapes.axes, shapes.axis_radii, shapes.reaches])

        size, tiles = (lens.height, lens.width), tiles_of(lens)
        self.front = np.zeros(size, np.int16)
        self.depths, last_body = np.empty(size, np.float32), np.zeros(size, np.uint8)
        found = np.zeros((len(bodies), 6), np.int64)
        found[:, 2:4] = lens.width, lens.height
        for body, (first, end) in enumerate(zip(self.firsts, self.firsts[1:], strict=False)):
            near = tiles_near(tiles, shapes.middles[first:end], shapes.reaches[first:end])
            _trace_body(
                lens.rays, tiles.border, tiles.corners, tiles.cones, near, self._solids, hulls,
                first, end, body + 1, self.front, self.depths, last_body, found[body],
            )  # fmt: skip
        self.silhouettes, self.truncated, self.bounds = found[:, 0], found[:, 1] > 0, found[:, 2:]

    def fragments(self, body: int) -> Iterator[Array]:
        """Yield batches (n, 7) of u, v, the body's solid, covered share and camera-frame point."""
        height, width = self.front.shape
        left, top, right, bottom = np.clip(
            self.bounds[body] + [-1, -1, 1, 1], 0, [width, height] * 2
        )
        rows = max(_BATCH_PIXELS // max(right - left, 1), 1)
        parts, shares = np.empty(_NEIGHBORS, np.int64), np.empty((_NEIGHBORS, 4))
        for start in range(top, bottom, rows):
            stop = min(start + rows, bottom)
            out = np.empty(((stop - start) * (right - left) * _NEIGHBORS, 7), np.float32)
            count = _sample(
                self._rays, self._solids, self.front, self.firsts[body], self.firsts[body + 1],
                left, start, right, stop, parts, shares, out,
            )  # fmt: skip
            yield out[:count]


@compiled
def _hit(solids: Array, n: int, x: float, y: float, z: float) -> float:
    """Return the multiple of the ray at which it enters solid n, or infinity if it misses."""
    dx = solids[n, 0] * x + solids[n, 1] * y + solids[n, 2] * z
    dy = solids[n, 3] * x + solids[n, 4] * y + solids[n, 5] * z
    dz = solids[n, 6] * x + solids[n, 7] * y + solids[n, 8] * z
    ex, ey, ez, bulge = solids[n, 9], solids[n, 10], solids[n, 11], solids[n, 14]
    a = dx * dx + dy * dy + bulge * dz * dz
    b = ex * dx + ey * dy + bulge * ez * dz
    discriminant = b * b - a * (ex * ex + ey * ey + bulge * ez * ez - 1)
    if not discriminant > 0:
        return math.inf
    root = math.sqrt(discriminant)
    low, high = (solids[n, 12] - ez) / dz, (solids[n, 13] - ez) / dz
    enters, leaves = max((-b - root) / a, min(low, high)), min((root - b) / a, max(low, high))
    return enters if 0 < enters < leaves else math.inf


@compiled
def _may_meet(hulls: Array, n: int, x: float, y: float, z: float, chord: float) -> bool:
    """Return whether a cone of rays comes near both the middle and the axis of solid n."""
    mx, my, mz, radius = hulls[n, 0], hulls[n, 1], hulls[n, 2], hulls[n, 7]
    squared, along = mx * mx + my * my + mz * mz, max(mx * x + my * y + mz * z, 0.0)
    spread = chord * (math.sqrt(squared) + radius)
    if squared - along * along > (radius + spread) * (radius + spread):
        return False
    ax, ay, az, axis_radius = hulls[n, 3], hulls[n, 4], hulls[n, 5], hulls[n, 6] + spread
    cx, cy, cz = y * az - z * ay, z * ax - x * az, x * ay - y * ax
    separation = mx * cx + my * cy + mz * cz
    return separation * separation <= axis_radius * axis_radius * (cx * cx + cy * cy + cz * cz)


@compiled
def _trace_body(
    rays: Array, border: Array, corners: Array, cones: Array, near: Array, solids: Array,
    hulls: Array, first: int, end: int, body_id: int, front: Array, depths: Array, last_body: Array,
    totals: Array,
) -> None:  # fmt: skip
    """Trace the solids from `first` to `end` in the tiles `near`, and update the depth buffer.

    `totals` (6,) receives the body's pixel count, its count on the border, and its bounds.
    """
    height, width = front.shape
    for tile in near:
        left, top = corners[tile, 0], corners[tile, 1]
        right, bottom = min(left + TILE, width), min(top + TILE, height)
        before = totals[0]
        for n in range(first, end):
            if not _may_meet(
                hulls, n, cones[0, tile], cones[1, tile], cones[2, tile], cones[3, tile]
            ):
                continue
            for v in range(top, bottom):
                for u in range(left, right):
                    x, y, z = _ray(rays, u, v)
                    depth = _hit(solids, n, x, y, z)
                    if depth == math.inf:
                        continue
                    if front[v, u] == 0 or depth < depths[v, u]:
                        front[v, u], depths[v, u] = n + 1, depth
                    if last_body[v, u] != body_id:
                        last_body[v, u] = body_id
                        totals[0] += 1
                        totals[1] += border[v, u]
        if totals[0] > before:
            totals[2], totals[3] = min(totals[2], left), min(totals[3], top)
            totals[4], totals[5] = max(totals[4], right), max(totals[5], bottom)


@compiled
def _ray(rays: Array, u: int, v: int) -> Vector:
    return np.float64(rays[v, u, 0]), np.float64(rays[v, u, 1]), np.float64(rays[v, u, 2])


@compiled
def _step(rays: Array, u: int, v: int, is_down: np.bool_) -> Vector:
    """Return the ray's change over one pixel in u or in v, or 0 where the lens has no ray."""
    du, dv = (0, 1) if is_down else (1, 0)
    u, v = max(u - du, 0), max(v - dv, 0)
    (x0, y0, z0), (x1, y1, z1) = _ray(rays, u, v), _ray(rays, u + du, v + dv)
    return (0.0, 0.0, 0.0) if math.isnan(x0 + x1) else (x1 - x0, y1 - y0, z1 - z0)


@compiled
def _sample(
    rays: Array, solids: Array, front: Array, first: int, end: int,
    left: int, top: int, right: int, bottom: int, candidates: Array, shares: Array, out: Array,
) -> int:  # fmt: skip
    """Write a body's fragments to `out`, and return their number.

    A pixel gets one ray if its neighbors show the same solid, and several rays otherwise.
    """
    height, width = front.shape
    count = 0
    for v in range(top, bottom):
        above, below = max(v - 1, 0), min(v + 1, height - 1)
        for u in range(left, right):
            here = front[v, u]
            around = (
                front[above, u],
                front[below, u],
                front[v, max(u - 1, 0)],
                front[v, min(u + 1, width - 1)],
            )
            if here == around[0] and here == around[1] and here == around[2] and here == around[3]:
                if first < here <= end:
                    x, y, z = _ray(rays, u, v)
                    depth = _hit(solids, here - 1, x, y, z)
                    _emit(out, count, u, v, here - 1 - first, 1.0, depth * x, depth * y, depth * z)
                    count += 1
                continue
            candidate_count, is_own = 0, False
            for other in (here, *around):
                is_new = other > 0
                for k in range(candidate_count):
                    is_new &= candidates[k] != other - 1
                if is_new:
                    candidates[candidate_count], shares[candidate_count, 0] = other - 1, 0
                    candidate_count, is_own = candidate_count + 1, is_own or first < other <= end
            if not is_own:
                continue
            _share_pixel(rays, solids, u, v, candidates, candidate_count, shares)
            for k in range(candidate_count):
                if shares[k, 0] > 0 and first <= candidates[k] < end:
                    share, x, y, z = (
                        shares[k, 0],
                        shares[k, 1],
                        shares[k, 2],
                        shares[k, 3],
                    )
                    _emit(out, count, u, v, candidates[k] - first, share, x, y, z)
                    count += 1
    return count


@compiled
def _share_pixel(
    rays: Array,
    solids: Array,
    u: int,
    v: int,
    candidates: Array,
    candidate_count: int,
    shares: Array,
) -> None:
    """Fill `shares` with each candidate solid's share of the pixel, and a point on that solid."""
    center, across, down = (
        _ray(rays, u, v),
        _step(rays, u, v, np.False_),
        _step(rays, u, v, np.True_),
    )
    for sample in range(_EDGE_SAMPLES):
        # The samples form a lattice with one sample in each row and each column.
        du, dv = (
            (sample + 0.5) / _EDGE_SAMPLES - 0.5,
            ((2 * sample + 3) % _EDGE_SAMPLES + 0.5) / _EDGE_SAMPLES - 0.5,
        )
        x = center[0] + du * across[0] + dv * down[0]
        y = center[1] + du * across[1] + dv * down[1]
        z = center[2] + du * across[2] + dv * down[2]
        nearest, winner = math.inf, 0
        for k in range(candidate_count):
            depth = _hit(solids, candidates[k], x, y, z)
            if depth < nearest:
                nearest, winner = depth, k
        if nearest < math.inf:
            shares[winner, 0] += 1 / _EDGE_SAMPLES
            shares[winner, 1], shares[winner, 2], shares[winner, 3] = (
                nearest * x,
                nearest * y,
                nearest * z,
            )


@compiled
def _emit(
    out: Array, row: int, u: int, v: int, solid: int, share: float, x: float, y: float, z: float
) -> None:
    out[row, 0], out[row, 1], out[row, 2], out[row, 3] = u, v, solid, share
    out[row, 4], out[row, 5], out[row, 6] = x, y, z
