"""Released fits of a background model's parts, which now come from larger joint fits."""

from collections.abc import Sequence

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.interpolation.background.depth_fit import fit_depth
from realitysim_server.interpolation.background.photometry import SHEEN_TERMS, fit_photometry
from realitysim_server.interpolation.background.thumbnail import Thumbnail


def fit_vignette(colors: Array, overlap: Array, radii: Array) -> Array:
    """Return the logarithms (3,) of the shading at a corner; see `fit_photometry`."""
    return fit_photometry(colors, overlap, radii, np.zeros((*radii.shape, SHEEN_TERMS))).vignette


def fit_proxy_geometry(
    thumbnails: Sequence[Thumbnail], dynamic_masks: Sequence[Array], field: Field
) -> tuple[Array, Array]:
    """Return the gaps (5,) of the `ProxyGeometry`, and how clearly (5,) each is determined."""
    proxy, weights = fit_depth(thumbnails, dynamic_masks, field)
    return proxy.gaps, np.full(5, weights.sum())
