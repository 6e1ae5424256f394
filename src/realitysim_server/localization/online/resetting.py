"""Poses from pairs of sighted landmarks, for sensor resetting (Muzio et al., Fig. 1)."""

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.localization.online.landmarks import SUITS, Sightings, landmark_map

_PAIRS = 6
_MIN_APART = 0.3


def poses_from_landmarks(
    sightings: Sightings, field: Field, maximum: int, random: np.random.Generator
) -> Array:
    """Up to `maximum` poses (n, 3) on the carpet: one for each match of a noisy pair of sightings.

    Two distances leave two places; the bearings tell which one it is, and the yaw.
    """
    points, landmarks = sightings.points, landmark_map(field)
    if len(points) < 2:
        return np.empty((0, 3))
    first = random.integers(len(points), size=_PAIRS)
    pairs = points[[first, (first + random.integers(1, len(points), _PAIRS)) % len(points)]]
    noisy = pairs[..., 1:3] + 0.5 * pairs[..., 3:] * random.standard_normal((2, _PAIRS, 2))
    seen = noisy[..., 0] * np.exp(1j * noisy[..., 1])
    places, kinds = landmarks[:, 1] + 1j * landmarks[:, 2], landmarks[:, 0].astype(int)
    suits = SUITS[pairs[..., 0].astype(int)][..., kinds] >= 0.4
    spans, apart = places - places[:, None], np.abs(seen[1] - seen[0])[:, None, None]
    tolerance = 1.5 * np.hypot(*pairs[..., 3])[:, None, None]
    fits = (np.abs(np.abs(spans) - apart) < tolerance) & (apart > _MIN_APART) & (spans != 0)
    pair, one, other = np.nonzero(fits & suits[0][:, :, None] & suits[1][:, None, :])
    yaws = np.angle(spans[one, other] / (seen[1] - seen[0])[pair])
    # The surer sighting places the robot.
    trust = pairs[::-1, pair, 3] ** 2
    feet = np.array([places[one], places[other]]) - seen[:, pair] * np.exp(1j * yaws)
    foot = (trust * feet).sum(axis=0) / trust.sum(axis=0)
    poses = np.column_stack([foot.real, foot.imag, yaws])
    return random.permutation(poses[(np.abs(poses[:, :2]) < field.half_carpet).all(axis=1)])[
        :maximum
    ]
