"""Finds points on the posts and crossbars of goals, in front of any background.

A hall is full of bright ridges. So a white one counts as a post only if its foot stands on the
carpet, and any ridge counts as a crossbar only if it meets the top of a post.
"""

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.vision.field.ridges import link_chains, orient_ridges, scan_ridges

_EVERYWHERE = np.ones((1, 1), bool)
_MIN_CHAIN = 4
_MIN_YELLOW_RISE, _MIN_WHITE_RISE = 60, 35


def find_goal_points(image: Image, brightness: Array, inside: Array, spacing: int) -> Array:
    """Return points (n, 6) of u, v, normal, width, and their chain's length.

    `inside` is the mask of what lies within the field boundary, at any size.
    """
    blue, green, red = cv2.split(image)
    yellowness = cv2.subtract(cv2.min(red, green), blue)
    posts, chains = _chains(yellowness, spacing, False, _MIN_YELLOW_RISE, image)
    if len(posts):
        bars = _crossbars(
            posts, chains, *_chains(yellowness, spacing, True, _MIN_YELLOW_RISE, image)
        )
        return np.concatenate([posts, bars])
    if inside.all() or not inside.any():
        return posts
    posts, chains = _chains(brightness, spacing, False, _MIN_WHITE_RISE)
    cells = (posts[:, :2] + [0, 1.5 * spacing]) * inside.shape[1] / image.shape[1]
    columns, rows = cells.astype(int).clip(0, np.array(inside.shape[::-1]) - 1).T
    is_above = ~inside[rows, columns]
    is_post = np.isin(chains, chains[~is_above]) & is_above & (np.abs(posts[:, 2]) > 0.85)
    posts, chains = posts[is_post], chains[is_post]
    if not len(posts):
        return posts
    bars = _crossbars(posts, chains, *_chains(brightness, spacing, True, _MIN_WHITE_RISE))
    return np.concatenate([posts, bars])


def _chains(
    signal: Array, spacing: int, down: bool, min_rise: int, yellow_in: Image | None = None
) -> tuple[Array, Array]:
    """Return the points (n, 6) of the long chains of ridges, and their chains' labels (n,)."""
    ridges = scan_ridges(signal, _EVERYWHERE, spacing, down, min_rise)
    if yellow_in is not None:
        across, along = (ridges[:, :2].T + 0.5).astype(np.intp)
        blue, green, red = (yellow_in[along, across] if down else yellow_in[across, along]).T
        ridges = ridges[(red > 0.8 * green) & (blue < 0.65 * green)]
    points = orient_ridges(signal, ridges, down, max(2.5, spacing / 2))
    chains = link_chains(points, 2.2 * spacing)
    points[:, 5] = np.bincount(chains)[chains]
    is_long = points[:, 5] >= _MIN_CHAIN
    return points[is_long], chains[is_long]


def _crossbars(posts: Array, post_chains: Array, bars: Array, bar_chains: Array) -> Array:
    """Return the points of those chains of `bars` that come close to the top of a post."""
    order = np.argsort(posts[:, 1])
    tops = posts[order[np.unique(post_chains[order], return_index=True)[1]]]
    distances = np.linalg.norm(bars[:, None, :2] - tops[:, :2], axis=2)
    meets = (distances < 2 * tops[:, 4] + 16).any(axis=1)
    return bars[np.isin(bar_chains, bar_chains[meets])]
