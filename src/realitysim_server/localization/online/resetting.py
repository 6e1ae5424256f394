"""Computes poses from pairs of sighted landmarks, for sensor resetting (Muzio et al., Fig. 1)."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.landmarks import (
    Sightings,
    kind_compatibility,
    landmark_map,
)
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, OnlineParameters


def poses_from_landmarks(
    sightings: Sightings,
    field: Field,
    maximum: int,
    random: np.random.Generator,
    parameters: OnlineParameters = DEFAULT_ONLINE,
) -> Array:
    """Return up to `maximum` poses (n, 3) on the carpet, in random order.

    Each pose comes from matching a noisy pair of sightings to two landmarks. The two distances
    leave two possible positions; the bearings choose between them, and give the yaw.
    """
    points, landmarks = sightings.points, landmark_map(field)
    if len(points) < 2:
        return np.empty((0, 3))
    resetting, count = parameters.resetting, parameters.resetting.pair_count
    first = random.integers(len(points), size=count)
    pairs = points[[first, (first + random.integers(1, len(points), count)) % len(points)]]
    noise = resetting.pair_noise * pairs[..., 3:] * random.standard_normal((2, count, 2))
    noisy = pairs[..., 1:3] + noise
    # Points on the ground are complex numbers, so that a product rotates them.
    seen = noisy[..., 0] * np.exp(1j * noisy[..., 1])
    places, kinds = landmarks[:, 1] + 1j * landmarks[:, 2], landmarks[:, 0].astype(int)
    compatibility = kind_compatibility(parameters.likelihood)[pairs[..., 0].astype(int)]
    can_match = compatibility[..., kinds] >= resetting.min_compatibility
    spans, spacing = places - places[:, None], np.abs(seen[1] - seen[0])[:, None, None]
    tolerance = resetting.pair_tolerance * np.hypot(*pairs[..., 3])[:, None, None]
    fits = np.abs(np.abs(spans) - spacing) < tolerance
    fits &= (spacing > resetting.min_pair_distance) & (spans != 0)
    pair, one, other = np.nonzero(fits & can_match[0][:, :, None] & can_match[1][:, None, :])
    yaws = np.angle(spans[one, other] / (seen[1] - seen[0])[pair])
    # Each sighting gives a position, which is weighted by the other sighting's variance.
    weights = pairs[::-1, pair, 3] ** 2
    positions = np.array([places[one], places[other]]) - seen[:, pair] * np.exp(1j * yaws)
    position = (weights * positions).sum(axis=0) / weights.sum(axis=0)
    poses = np.column_stack([position.real, position.imag, yaws])
    is_on_carpet = (np.abs(poses[:, :2]) < field.half_carpet).all(axis=1)
    return random.permutation(poses[is_on_carpet])[:maximum]
