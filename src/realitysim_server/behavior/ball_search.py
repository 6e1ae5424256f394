"""Chooses where each robot of a team searches for a lost ball (Laue et al., §3.4)."""

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.field_coverage import cell_centers
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, CoverageParameters


def uncovered_cells(ages: Array, coverage: CoverageParameters = DEFAULT_ONLINE.coverage) -> Array:
    """Return a mask (rows, columns) of the cells that are old by Otsu's threshold.

    If all cells have the same age, all of them are uncovered.
    """
    ages = np.minimum(ages, coverage.max_age)
    if (span := np.ptp(ages)) == 0:
        return np.ones(ages.shape, bool)
    levels = np.rint((ages - ages.min()) * 255 / span).astype(np.uint8)
    return cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)[1] > 0


def search_targets(
    field: Field,
    ages: Array,
    robots: Array,
    coverage: CoverageParameters = DEFAULT_ONLINE.coverage,
    parameters: BehaviorParameters = DEFAULT_BEHAVIOR,
) -> Array:
    """Return a search target (n, 2) on the field for each robot (n, 2).

    k-means divides the uncovered cells among the robots. A robot's target is the most central cell
    of the largest connected region in its cluster.
    """
    cells, uncovered = cell_centers(field, coverage), uncovered_cells(ages, coverage)
    places, means = cells[uncovered], np.array(robots, float)
    owners = np.full(len(places), -1)
    for _ in range(parameters.max_clustering_rounds):
        distances = np.linalg.norm(places[:, None] - means, axis=-1)
        nearest = distances.argmin(axis=1)
        # A robot behind its teammates would never get a cell, so it takes the nearest spare one.
        for idle in np.flatnonzero(np.bincount(nearest, minlength=len(means)) == 0):
            is_spare = np.bincount(nearest)[nearest] > 1
            nearest[np.where(is_spare, distances[:, idle], np.inf).argmin()] = idle
        if (nearest == owners).all():
            break
        owners = nearest
        for robot in np.unique(owners):
            means[robot] = places[owners == robot].mean(axis=0)
    targets = np.empty_like(means)
    for robot in range(len(means)):
        mask = uncovered.astype(np.uint8)
        if robot in owners:
            mask[uncovered] = owners == robot
        regions = cv2.connectedComponents(mask, connectivity=4)[1]
        region = cells[regions == np.bincount(regions.ravel())[1:].argmax() + 1]
        # The center of a ring-shaped region is outside it, and the robot would wait there forever.
        targets[robot] = region[np.linalg.norm(region - region.mean(axis=0), axis=1).argmin()]
    return targets
