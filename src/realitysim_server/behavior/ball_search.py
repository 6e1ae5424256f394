"""Where each robot of a team searches for a lost ball (Laue et al., §3.4)."""

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.field_coverage import OLDEST, cell_centers

_MAX_ROUNDS = 30


def uncovered_cells(ages: Array) -> Array:
    """(rows, columns): those that are old by Otsu's threshold; all, if all are alike."""
    ages = np.minimum(ages, OLDEST)
    if (span := np.ptp(ages)) == 0:
        return np.ones(ages.shape, bool)
    levels = np.rint((ages - ages.min()) * 255 / span).astype(np.uint8)
    return cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)[1] > 0


def search_targets(field: Field, ages: Array, robots: Array) -> Array:
    """A place (n, 2) for each robot (n, 2): the middle of the largest region of its cluster."""
    cells, uncovered = cell_centers(field), uncovered_cells(ages)
    places, means = cells[uncovered], np.array(robots, float)
    owners = np.full(len(places), -1)
    for _ in range(_MAX_ROUNDS):
        distances = np.linalg.norm(places[:, None] - means, axis=-1)
        nearest = distances.argmin(axis=1)
        # A robot behind its teammates would get no cell, and never a share of the work.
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
        own = uncovered.astype(np.uint8)
        if robot in owners:
            own[uncovered] = owners == robot
        regions = cv2.connectedComponents(own, connectivity=4)[1]
        region = cells[regions == np.bincount(regions.ravel())[1:].argmax() + 1]
        # The middle of a ring is not in it: the robot would stand there for ever.
        targets[robot] = region[np.linalg.norm(region - region.mean(axis=0), axis=1).argmin()]
    return targets
