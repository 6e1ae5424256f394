"""Records the paint of the lines with its wear and edges, and synthesizes what no frame resolved.

The paint is kept as an opacity in the strips of `line_strips`. It is recorded in short pieces, each
from the frame that resolves it best. Each piece is centered on the field model's line, so that an
error of a pose or of the model does not move or break a line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.interpolation.background.key_frame import KeyFrame
from realitysim_server.interpolation.background.model import BackgroundModel
from realitysim_server.interpolation.background.photometry import Photometry
from realitysim_server.interpolation.background.vignette import off_center, shading
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.line_strips import (
    STRIP_COLUMNS,
    TEXELS_PER_WIDTH,
    StripLayout,
    strip_layout,
)

GRAY = np.array([0.114, 0.587, 0.299], np.float32)
_OPAQUE = 64  # the stored value of an opacity of 1; fresh paint has more than the median
_PIECE = STRIP_COLUMNS  # rows
_SEARCH = 2 * TEXELS_PER_WIDTH  # texels by which the paint may lie off the model
_MARGIN = TEXELS_PER_WIDTH  # texels of bare carpet on each side
_WIDE = STRIP_COLUMNS + 2 * (_SEARCH + _MARGIN)
# In line widths: with larger pixels a piece shows no edges, and with these not even its strength.
_MAX_CLOSE_FOOTPRINT, _MAX_FOOTPRINT = 0.6, 1.5
_CLOSE_QUANTILE, _CLOSE_RATIO = 0.05, 1.4
# Of flawless paint: less means that the paint was missed, and more that it is a ball or a foot.
_MIN_STRENGTH, _MAX_STRENGTH = 0.12, 3.0
_EDGE_SIGMA, _HALO = 1.0, 0.08  # texels, and an opacity
_MIN_CONTRAST = 10  # gray levels
_STRENGTH_LIMITS = (0.2, 2.0)  # of synthesized paint, relative to the piece that it is copied from
_OFFSETS = np.arange(STRIP_COLUMNS) - (STRIP_COLUMNS - 1) / 2
# Far from the line, noise would add up to a halo.
_TAPER = np.clip((1.7 * TEXELS_PER_WIDTH - np.abs(_OFFSETS)) / 3, 0, 1).astype(np.float32)


@dataclass(frozen=True, slots=True)
class _Piece:
    """A centered piece of paint, whose first row in the strips is `start`.

    `colors` (rows, columns, 3) and the `carpet` (3,) beside them are in the common exposure, in
    which the frame clips at `white` (3,). `footprint` is the size of the frame's pixels in meters.
    """

    start: int
    colors: Array
    carpet: Array
    white: Array
    footprint: float


def record_paint(
    keys: Sequence[KeyFrame], photometry: Photometry, field: Field
) -> tuple[Array, Array, Array]:
    """Return the paint's colors (7,), its strips as uint8, and their rows' footprints.

    The colors are the paint's own, then a weight, and then that of the carpet beside it.
    A footprint is the size in meters of the pixels behind a row, and infinite if none saw it.
    """
    layout = strip_layout(field)
    strips = np.zeros(layout.ideal.shape, np.uint8)
    footprints = np.full(len(strips), np.inf, np.float32)
    pieces = [*_best_pieces(keys, photometry, layout, field)]
    lines = sorted((p for p in pieces if p.start < layout.line_rows), key=lambda p: p.footprint)
    if not lines:
        return np.zeros(7), strips, footprints
    closest = lines[: len(lines) // 4 + 1]
    paint = np.median(
        [p.colors[:, np.abs(_OFFSETS) < 2].mean(axis=(0, 1)) for p in closest], axis=0
    )
    beside = np.median([piece.carpet for piece in closest], axis=0)
    for piece in pieces:
        rows, is_mark = np.s_[piece.start : piece.start + _PIECE], piece.start >= layout.line_rows
        full = max(np.minimum(paint - beside, piece.white - piece.carpet) @ GRAY, _MIN_CONTRAST)
        opacity = np.maximum((piece.colors - piece.carpet) @ GRAY / full, 0)
        opacity *= np.outer(_TAPER, _TAPER) if is_mark else _TAPER
        strength = opacity.sum() / layout.ideal[rows].sum()
        if _MIN_STRENGTH < strength < _MAX_STRENGTH:
            strips[rows], footprints[rows] = (
                np.minimum(_OPAQUE * opacity + 0.5, 255),
                piece.footprint,
            )
    return np.r_[paint, len(closest) * _PIECE, beside], strips, footprints


def _best_pieces(
    keys: Sequence[KeyFrame], photometry: Photometry, layout: StripLayout, field: Field
) -> Iterator[_Piece]:
    """Yield each piece that shows paint, from the key frame that resolves it best."""
    starts = np.array([*_pieces(layout, field)], int)
    cameras = Cameras.of([(key.lens, key.pose) for key in keys])
    sizes = _footprints(keys, cameras, layout, starts) if len(starts) else np.empty((len(keys), 0))
    best = np.argmin(sizes / np.array([[key.sharpness] for key in keys]), axis=0)
    across = (np.arange(_WIDE) - (_WIDE - 1) / 2) * layout.texel
    square = np.dstack(np.meshgrid(across, across, indexing="ij"))
    for start, k, size in zip(starts.tolist(), best, sizes.T, strict=True):
        if size[k] > _MAX_FOOTPRINT * field.line_width:
            continue
        rows, is_mark = np.s_[start : start + _PIECE], start >= layout.line_rows
        ground = layout.points[rows, None] + across[:, None] * layout.normals[rows, None]
        ground = layout.points[rows].mean(axis=0) + square if is_mark else ground
        pixels = cameras[k : k + 1].project(_on_ground(ground).reshape(-1, 3))[0]
        where = pixels.reshape(*ground.shape[:2], 2)
        wide = cv2.remap(keys[k].image, where, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
        radius = off_center(pixels[:, pixels.shape[1] // 2, None], cameras.sizes[k : k + 1])[0, 0]
        light, offset = (
            photometry.gains[k] * shading(photometry.vignette, radius),
            photometry.offsets[k],
        )
        wide = cv2.transform(
            wide.astype(np.float32), np.column_stack([np.eye(3), -offset]) / light[:, None]
        )
        sides = np.hstack([wide[:, :_MARGIN], wide[:, -_MARGIN:]]).reshape(-1, 3)
        carpet = np.sort(sides.T)[:, len(sides) // 2]
        colors = _centered(wide, carpet, layout.ideal[rows], is_mark)
        if ((colors - carpet) @ GRAY)[layout.ideal[rows] > 0].mean() > _MIN_CONTRAST / 2:
            yield _Piece(start, colors, carpet, (255 - offset) / light, size[k])


def _pieces(layout: StripLayout, field: Field) -> Iterator[int]:
    """Yield the first rows of the penalty marks, and of pieces with no other line near."""
    lines, rows = field.lines, layout.line_rows
    (x, y), own = layout.points[:rows].T, layout.markings[:rows]
    is_plain = layout.ideal[:rows].max(axis=1) == 1
    for number, line in enumerate(lines):
        is_plain &= (own == number) | (line.distance(x, y) > 2.5 * field.line_width)
    is_plain &= np.hypot(x, y) > 2 * field.line_width
    edges = np.flatnonzero(np.diff(np.r_[False, is_plain & (np.roll(own, 1) == own), False]))
    for first, end in edges.reshape(-1, 2).tolist():
        if end - first >= _PIECE:
            yield from (*range(first, end - _PIECE, _PIECE), end - _PIECE)
    # The center mark is left out, because a ball so often lies on it.
    yield from range(rows + STRIP_COLUMNS, len(layout.points), STRIP_COLUMNS)


def _on_ground(points: Array) -> Array:
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)


def _footprints(
    keys: Sequence[KeyFrame], cameras: Cameras, layout: StripLayout, starts: Array
) -> Array:
    """Return the meters (k, n) that a pixel covers on each piece, or inf where it is hidden."""
    rows = starts[:, None] + [0, _PIECE // 2, _PIECE - 1]
    sides = np.array([[-1], [0], [1]]) * _WIDE / 2 * layout.texel
    ground = layout.points[rows][:, :, None] + sides * layout.normals[rows][:, :, None]
    pixels, insets = cameras.project(_on_ground(ground).reshape(-1, 3))
    pixels = pixels.reshape(len(keys), len(starts), 9, 2)
    is_seen = insets.reshape(pixels.shape[:3]).min(axis=2) > 0
    is_mark = starts >= layout.line_rows
    for key, where, own in zip(keys, pixels, is_seen, strict=True):
        hidden = key.source.sample(key.hidden.astype(np.float32), where) > 0.3
        # A mark of another shape than the model's passes for a small dynamic object.
        own &= ~np.where(is_mark, hidden[:, [0, 2, 3, 5, 6, 8]].any(axis=1), hidden.any(axis=1))
    along = (pixels[:, :, 7] - pixels[:, :, 1]) / (_PIECE * layout.step)
    across = (pixels[:, :, 5] - pixels[:, :, 3]) / (_WIDE * layout.texel)
    area = np.abs(along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0]) + 1e-9
    # The edges matter more than the wear along the line.
    size = (2 * np.linalg.norm(along, axis=2) + np.linalg.norm(across, axis=2)) / (3 * area)
    return np.where(is_seen, size, np.inf)


def _centered(wide: Array, carpet: Array, ideal: Array, is_mark: bool) -> Array:
    """Return the part of a wide sample (rows, `_WIDE`, 3) in which the paint fits `ideal` best."""
    inner = wide[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] if is_mark else wide[:, _MARGIN:-_MARGIN]
    contrast, half = (inner - carpet) @ GRAY, (_PIECE - 1) / 2
    if is_mark:
        fits = cv2.matchTemplate(contrast, cv2.GaussianBlur(ideal, (0, 0), 2), cv2.TM_CCORR)
        column, row = np.add(cv2.minMaxLoc(fits)[3], half).tolist()
    else:
        profile, columns = contrast.mean(axis=0), np.arange(inner.shape[1])
        peak = np.convolve(profile, np.hanning(2 * TEXELS_PER_WIDTH + 1), "same").argmax()
        mass = np.maximum(profile - 0.2 * profile[peak], 0)
        mass *= abs(columns - peak) < 1.5 * TEXELS_PER_WIDTH
        column, row = float(columns @ mass / (mass.sum() + 1e-9)), half
    return cv2.getRectSubPix(np.ascontiguousarray(inner), (STRIP_COLUMNS, _PIECE), (column, row))


def complete_paint(models: Sequence[BackgroundModel], field: Field) -> Array:
    """Return the opacity of all strips: recorded where a frame was close, and else synthesized.

    Synthesized paint is copied from close pieces, and scaled to the strength that far frames saw.
    """
    layout = strip_layout(field)
    strips, footprints = np.zeros_like(layout.ideal), np.full(len(layout.ideal), np.inf)
    for each in models:
        if each.strips is not None and each.strip_footprints is not None:
            opacity, sizes = each.strips / np.float32(_OPAQUE), each.strip_footprints
            if each.is_turned:
                opacity, sizes = _turned(opacity, sizes, layout)
            is_better = sizes < footprints
            strips[is_better], footprints[is_better] = opacity[is_better], sizes[is_better]
    rows, is_seen = layout.line_rows, np.isfinite(footprints)
    if not is_seen[:rows].any():
        return layout.ideal
    limit = _CLOSE_RATIO * np.quantile(footprints[is_seen], _CLOSE_QUANTILE)
    is_close = footprints < min(
        max(limit, 1.2 * layout.texel), _MAX_CLOSE_FOOTPRINT * field.line_width
    )
    strips = _sharpened(strips)
    close = strips[:rows][is_close[:rows]]
    sources = (
        close if len(close) >= _PIECE else np.tile(layout.ideal[:rows].max(axis=0), (_PIECE, 1))
    )
    sources = sources[: len(sources) // _PIECE * _PIECE].reshape(-1, _PIECE, STRIP_COLUMNS)

    # The middle half by strength holds no stain, shadow or stray object.
    order = np.argsort(sources.sum(axis=(1, 2)))
    sources = sources[order[len(order) // 4 : len(order) - len(order) // 4]]
    rng, strength = np.random.default_rng(0), strips[:rows].sum(axis=1)
    usual, wanted = sources.sum(axis=2).mean(), np.empty(rows)
    for number in range(layout.markings.max() + 1):
        own = np.flatnonzero(layout.markings == number)
        known = np.column_stack([strength[own], is_seen[own]]).astype(np.float32)
        near = cv2.GaussianBlur(known, (1, 0), 0, sigmaY=1.5 * _PIECE)
        mean = (known[:, 0].sum() + usual * _PIECE) / (known[:, 1].sum() + _PIECE)
        wanted[own] = (near[:, 0] + 0.05 * mean) / (near[:, 1] + 0.05)
    copies = sources[rng.integers(len(sources), size=-(-rows // _PIECE))]
    for axis in (1, 2):
        is_flipped = rng.random(len(copies)) < 0.5
        copies[is_flipped] = np.flip(copies[is_flipped], axis)
    own_strength = np.repeat(copies.sum(axis=2).mean(axis=1), _PIECE)[:rows]
    scale = np.clip(wanted / own_strength, *_STRENGTH_LIMITS) * layout.ideal[:rows].max(axis=1)
    synthetic = copies.reshape(-1, STRIP_COLUMNS)[:rows] * scale[:, None]
    lines = np.where(is_close[:rows, None], strips[:rows], synthetic)

    marks, ideal = (a[rows:].reshape(-1, _PIECE, STRIP_COLUMNS) for a in (strips, layout.ideal))
    sizes = footprints[rows::_PIECE].copy()
    if len(marks) == 3 and sizes[1:].max() > 2 * sizes[1:].min():
        marks[1:], sizes[1:] = marks[1 + sizes[1:].argmin()].copy(), sizes[1:].min()
    wear = (
        sources[0, :, STRIP_COLUMNS // 2].mean()
        if len(close) < _PIECE
        else usual / TEXELS_PER_WIDTH
    )
    is_recorded = sizes < _MAX_CLOSE_FOOTPRINT * field.line_width
    marks = np.where(is_recorded[:, None, None], marks, ideal * min(wear, 1))
    return np.vstack([lines, *marks]).astype(np.float32)


def _sharpened(strips: Array) -> Array:
    """Steepen the edges, which a view's own pixels blur a second time, and drop the faint halo."""
    blurred = cv2.GaussianBlur(strips, (0, 1), _EDGE_SIGMA)
    steep = np.minimum(2 * strips - blurred, cv2.dilate(strips, np.ones((1, 5), np.uint8)))
    return np.where(steep > _HALO, steep, 0)


def _turned(strips: Array, footprints: Array, layout: StripLayout) -> tuple[Array, Array]:
    """Return the strips and their footprints for the field turned by 180°."""
    from scipy.spatial import KDTree

    # The doubled angle of the tangent tells the two lines of a junction apart.
    x, y = layout.tangents.T
    kinds = np.column_stack([x * x - y * y, 2 * x * y, layout.markings < 0])
    rows = KDTree(np.hstack([layout.points, kinds])).query(np.hstack([-layout.points, kinds]))[1]
    is_mirrored = np.vecdot(layout.tangents, layout.tangents[rows]) > 0
    return np.where(is_mirrored[:, None], strips[rows, ::-1], strips[rows]), footprints[rows]
