"""tf's frames: how they are joined, and what their names and axes mean (REP 103, 105 and 120)."""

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
"""Links, each with whether it is walked from the parent to the child."""


def chains_to(frame: str, links: Iterable[Link]) -> dict[str, Chain]:
    """From each frame that is joined to `frame`, the nearest first."""
    touching = defaultdict[str, list[Link]](list)
    for link in links:
        for end in link:
            touching[end].append(link)
    chains: dict[str, Chain] = {frame: []}
    for reached in (queue := [frame]):
        for link in touching[reached]:
            if (other := link[link[0] == reached]) not in chains:
                chains[other] = [(link, other == link[0]), *chains[reached]]
                queue.append(other)
    return chains


def first_named(frames: Iterable[str], *patterns: re.Pattern[str]) -> str | None:
    return next((name for each in patterns for name in frames if each.fullmatch(name)), None)


def is_optical(name: str, level_from_frame: Array) -> bool:
    """Whether the camera looks along z, not x. Rotations are (n, 3, 3).

    ROS asks for an optical frame in an image's header, but many drivers name a body frame. A
    camera's sideways axis is about level: x in an optical frame, and y in a body frame.
    """
    x_rise, y_rise = np.median(np.abs(level_from_frame[:, 2, :2]), axis=0)
    z_rise = np.median(level_from_frame[:, 2, 2])
    if "optical" in name.lower():
        return not (z_rise > 0.5 and y_rise < 0.2)
    looks_down = z_rise < -0.9 and not name.endswith("link") and x_rise < 0.2
    return bool(y_rise > max(x_rise, 0.4) or looks_down)
