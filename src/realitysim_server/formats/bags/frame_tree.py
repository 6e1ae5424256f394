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
_ROLE = re.compile(
    r"((base_)?footprint|base_link|base|torso|body|odom(etry|_combined|_frame)?)$", re.IGNORECASE
)
_DEVICE = re.compile(
    r"(^|[/_])(\w*cam(era)?|zed[a-z]?|oak|realsense|kinect|[dt]\d{3}|head|gimbal)\d*i?[_-]",
    re.IGNORECASE,
)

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


def robot_base(chains: dict[str, Chain]) -> str | None:
    """Return the robot's base among the frames that are joined to the camera's, or None.

    Cameras and arms bring a `*_base_link` of their own. So this is the highest such frame above the
    camera, unless it is named after a device, or is mounted on a frame with another prefix.
    """
    parents = {child: parent for chain in chains.values() for (parent, child), _ in chain[:1]}

    def is_robot(name: str) -> bool:
        prefix, parent = _prefix(name), parents.get(name)
        if not BASE.fullmatch(name) or _DEVICE.search(prefix.rpartition("/")[2]):
            return False
        is_root = parent is None or first_named([parent], ODOM, WORLD, GROUND) is not None
        return is_root or not prefix.endswith("_") or str(parent).startswith(prefix)

    above = [name for name, chain in chains.items() if all(down for _, down in chain)]
    beside = [name for name, chain in chains.items() if not _passes_fixed_frame(chain)]
    return next(filter(is_robot, [*reversed(above), *beside]), None)


def is_of_other_robot(name: str, chains: dict[str, Chain], base: str | None) -> bool:
    """Return whether this is a base, footprint or odom frame of another robot than `base`'s."""
    if base is None or not _ROLE.search(name) or _prefix(name) == _prefix(base):
        return False
    if (chain := chains.get(name)) is None:
        return bool(_prefix(name) and _prefix(base))
    return _passes_fixed_frame(chain) and not all(down for _, down in chain)


def _prefix(name: str) -> str:
    return _ROLE.sub("", name)


def _passes_fixed_frame(chain: Chain) -> bool:
    return first_named([link[down] for link, down in chain], ODOM, WORLD) is not None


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
