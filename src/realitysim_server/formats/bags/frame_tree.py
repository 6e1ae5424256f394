"""Searches the tf tree, and interprets its frames' names and axes (REP 103, 105 and 120)."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.formats.bags.index import Link

BODY_FROM_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
GROUND = re.compile(r"(.*[/_])?footprint", re.IGNORECASE)
BASE = re.compile(r"(.*[/_])?(base_link|base|torso|body)", re.IGNORECASE)
ODOM = re.compile(r"(.*[/_])?odom(etry|_combined|_frame)?", re.IGNORECASE)
WORLD = re.compile(r"(.*[/_])?(map|world|field)", re.IGNORECASE)

Chain = list[tuple[Link, bool]]
"""A path through the tf tree. Each link has a flag that is true if it runs from parent to child."""


def chains_to(frame: str, links: Iterable[Link]) -> dict[str, Chain]:
    """Return the chain to `frame` from each frame that is connected to it, the nearest first."""
    links_by_frame = defaultdict[str, list[Link]](list)
    for link in links:
        for end in link:
            links_by_frame[end].append(link)
    chains: dict[str, Chain] = {frame: []}
    for reached in (queue := [frame]):
        for link in links_by_frame[reached]:
            if (other := link[link[0] == reached]) not in chains:
                chains[other] = [(link, other == link[0]), *chains[reached]]
                queue.append(other)
    return chains


def first_named(frames: Iterable[str], *patterns: re.Pattern[str]) -> str | None:
    """Return the first frame whose name matches, trying the patterns in order, or None."""
    return next((name for each in patterns for name in frames if each.fullmatch(name)), None)


def is_optical(name: str, level_from_frame: Array) -> bool:
    """Return whether the camera looks along z (an optical frame) and not x (a body frame).

    `level_from_frame` (n, 3, 3) rotates the camera's frame into one with z up. ROS asks for an
    optical frame in an image's header, but many drivers name a body frame. They can be told apart
    because a camera's sideways axis is about level: that is x in an optical frame, and y in a body
    frame.
    """
    x_vertical, y_vertical = np.median(np.abs(level_from_frame[:, 2, :2]), axis=0)
    z_vertical = np.median(level_from_frame[:, 2, 2])
    if "optical" in name.lower():
        return not (z_vertical > 0.5 and y_vertical < 0.2)
    looks_down = z_vertical < -0.9 and not name.endswith("link") and x_vertical < 0.2
    return bool(y_vertical > max(x_vertical, 0.4) or looks_down)
