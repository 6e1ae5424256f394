"""Compares Tsai's model with the Delaunay mesh on held-out point pairs (Weigel et al., §3.3)."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.ground.mesh import GroundMesh
from realitysim_server.geometry.ground.point_pairs import UNIT_ADVICE, distance_and_bearing
from realitysim_server.geometry.ground.tsai_fit import TsaiFit, UndeterminedError, fit_tsai
from realitysim_server.geometry.pose import wrap_angle

FOLDS = 10
_BAND_EDGES = (0.0, 1.0, 2.0, 3.0, 4.0, 6.0, math.inf)
_MAX_CAMERA_HEIGHT = 3.0
_MAX_OUTLIERS_LISTED = 8


@dataclass(frozen=True)
class Mappings:
    """The two mappings from pixels to the ground.

    If `tsai` is None, `failure` says why, and distances are measured from the origin.
    """

    tsai: TsaiFit | None
    mesh: GroundMesh
    failure: str | None = None

    def to_ground(self, pixels: Array) -> Array:
        """Return the ground points (2, n, 2) of pixels (n, 2), by Tsai's model and by the mesh."""
        by_mesh = self.mesh.to_ground(pixels)
        by_tsai = self.tsai.camera.to_ground(pixels) if self.tsai else by_mesh * np.nan
        return np.stack([by_tsai, by_mesh])


@dataclass(frozen=True, slots=True)
class Spread:
    """The median, mean and maximum of some absolute errors."""

    median: float
    mean: float
    max: float


@dataclass(frozen=True, slots=True)
class Errors:
    """The errors of distance in meters and of bearing in radians, over the `mapped` pairs."""

    mapped: int
    distance: Spread | None
    bearing: Spread | None


@dataclass(frozen=True, slots=True)
class Band:
    """The errors of the pairs that lie from `near` to `far` meters away.

    `tsai_inside_mesh` covers only the pairs that the mesh maps too.
    """

    near: float
    far: float | None
    pairs: int
    tsai: Errors
    tsai_inside_mesh: Errors
    mesh: Errors


@dataclass(frozen=True, slots=True)
class MappingComparison:
    """The errors of both mappings, for each band of distance and for all pairs."""

    bands: list[Band]
    overall: Band


def fit_mappings(
    width: int, height: int, pixels: Array, points: Array, center: tuple[float, float] | None = None
) -> Mappings:
    """Fit both mappings, or only the mesh if the pairs do not determine Tsai's model."""
    try:
        tsai = fit_tsai(width, height, pixels, points, center)
    except UndeterminedError as error:
        return Mappings(None, GroundMesh(width, height, pixels, points), str(error))
    return Mappings(tsai, GroundMesh(width, height, pixels, points, tsai.camera.viewpoint))


def fit_warnings(mappings: Mappings, lines: Sequence[int]) -> list[str]:
    """Return warnings about the fit. `lines` are the line numbers of the pairs in their file."""
    if (fit := mappings.tsai) is None:
        return [f"only the mesh was fitted, not Tsai's model: {mappings.failure}"]
    camera, nominal, found = fit.camera, float(np.median(fit.residuals)), []
    side = max(camera.width, camera.height)
    if len(wrong := np.flatnonzero(fit.residuals > max(6 * nominal, side / 100))):
        worst = wrong[np.argsort(-fit.residuals[wrong])][:_MAX_OUTLIERS_LISTED]
        listed = ", ".join(f"line {lines[at]} by {fit.residuals[at]:.0f} px" for at in worst)
        found.append(
            f"Tsai's model misses {len(wrong)} of the pairs by far ({listed}); "
            "check them, as the mesh takes every pair as true"
        )
    if nominal > side / 100:
        found.append(
            f"half of the pairs miss Tsai's model by over {nominal:.1f} px; "
            "the camera may have moved, or its lens is too wide for the model"
        )
    if fit.focal_sigma > 0.05:
        found.append("the focal length is uncertain; add pairs near and far, left and right")
    if camera.pose.z > _MAX_CAMERA_HEIGHT:
        found.append(f"the camera is {camera.pose.z:.1f} m above the ground; {UNIT_ADVICE}")
    return found


def cross_validate(
    mesh: GroundMesh, center: tuple[float, float] | None = None, groups: Array | None = None
) -> Array:
    """Return the ground points (2, n, 2) of the mesh's pairs, by mappings fitted without them.

    The pairs of one group in `groups` (n,) are held out together. By default, a group is all pairs
    with the same ground point.
    """
    pixels, points = mesh.pixels, mesh.points
    group_indices = np.unique(points if groups is None else groups, axis=0, return_inverse=True)[
        1
    ].ravel()
    folds = np.random.default_rng(0).permutation(group_indices.max() + 1)[group_indices] % FOLDS
    guesses = np.full((2, len(pixels), 2), np.nan)
    for fold in np.unique(folds):
        held_out = folds == fold
        rest = mesh.width, mesh.height, pixels[~held_out], points[~held_out]
        # Too few pairs may remain for a fit. The held-out pairs then count as not mapped.
        with suppress(InputError):
            guesses[0, held_out] = fit_tsai(*rest, center).camera.to_ground(pixels[held_out])
        with suppress(InputError):
            guesses[1, held_out] = GroundMesh(*rest).to_ground(pixels[held_out])
    return guesses


def compare(
    guesses: Array, points: Array, viewpoint: tuple[float, float, float]
) -> MappingComparison:
    """Compare the two mappings' `guesses` (2, n, 2) with the true ground points (n, 2)."""
    true = distance_and_bearing(points, viewpoint)
    errors = np.stack([distance_and_bearing(each, viewpoint) - true for each in guesses])
    errors[..., 1] = wrap_angle(errors[..., 1])
    tsai, mesh = np.abs(errors)

    def band(near: float, far: float) -> Band:
        within = (true[:, 0] >= near) & (true[:, 0] < far)
        shared = within & np.isfinite(mesh[:, 0])
        figures = map(_errors, (tsai[within], tsai[shared], mesh[within]))
        return Band(near, None if math.isinf(far) else far, int(within.sum()), *figures)

    bands = [band(*edges) for edges in pairwise(_BAND_EDGES)]
    return MappingComparison([each for each in bands if each.pairs], band(0.0, math.inf))


def table(comparison: MappingComparison) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of a table of the median errors in distance and bearing."""

    def cell(errors: Errors) -> str:
        if errors.distance is None or errors.bearing is None:
            return "-"
        return f"{errors.distance.median * 100:.1f} cm, {math.degrees(errors.bearing.median):.2f}°"

    def row(name: str, band: Band) -> list[str]:
        figures = map(cell, (band.tsai, band.tsai_inside_mesh, band.mesh))
        return [name, str(band.pairs), str(band.pairs - band.mesh.mapped), *figures]

    rows = [
        row(f"{band.near:g}–{band.far:g} m" if band.far else f"over {band.near:g} m", band)
        for band in comparison.bands
    ]
    header = ["distance", "pairs", "outside mesh", "Tsai", "Tsai inside mesh", "mesh"]
    return header, [*rows, row("all", comparison.overall)]


def _errors(errors: Array) -> Errors:
    if not len(mapped := errors[np.isfinite(errors[:, 0])]):
        return Errors(0, None, None)
    spreads = (Spread(float(np.median(e)), float(e.mean()), float(e.max())) for e in mapped.T)
    return Errors(len(mapped), *spreads)
