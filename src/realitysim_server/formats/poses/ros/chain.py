"""Chooses the camera among ROS transforms, and composes the chain from their root to it."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import PoseOptions
from realitysim_server.formats.poses.rotations import rotations_from_quaternions
from realitysim_server.formats.poses.rows import PoseRow, Transforms
from realitysim_server.geometry.pose import Status
from realitysim_server.parsing.quantities import quoted


@dataclass(frozen=True, slots=True)
class StampedTransform:
    """One `parent_from_child`. `numbers` are x, y, z, qx, qy, qz, qw, or None if it is lost.

    A pose message names no child, so its `child` is empty.
    """

    line: int
    t: float
    parent: str
    child: str
    numbers: list[float] | None


_Links = dict[str, list[StampedTransform]]


def camera_transforms(
    path: Path, transforms: list[StampedTransform], options: PoseOptions, notices: list[str]
) -> Transforms:
    """Return the camera's poses in the root frame, at the times of the most frequent link."""
    links: _Links = {}
    for each in transforms:
        links.setdefault(each.child, []).append(each)
    frame, chain = _camera_frame(path, transforms, links, options.frame), []
    several, camera = len(links) > 1, frame
    while link := links.pop(frame, None):
        (frame, count), *others = Counter(each.parent for each in link).most_common()
        if others:
            notices.append(
                f"{path}: {len(link) - count} poses are not used, since they are in another "
                f"frame than {quoted(frame)}"
            )
        chain.append([each for each in link if each.parent == frame])
    if several:
        notices.append(f"{path}: the poses are those of {quoted(camera)} in {quoted(frame)}")
    clock = max(chain, key=len)
    times, matrices = np.array([each.t for each in clock]), np.eye(4)
    for link in chain:
        own = _matrices(_numbers(link)) if link is clock else _at(link, times, options.max_gap)
        matrices = own @ matrices
    is_known = np.isfinite(matrices.sum(axis=(1, 2)))
    rows = [
        PoseRow(each.line, "", each.t, status=None if known else Status.LOST)
        for each, known in zip(clock, is_known, strict=True)
    ]
    matrices = matrices[is_known]
    return Transforms(rows, matrices[:, :3, :3], matrices[:, :3, 3], None, notices=notices)


def _camera_frame(
    path: Path, transforms: list[StampedTransform], links: _Links, wanted: str | None
) -> str:
    choices = ", ".join(map(quoted, links))
    if wanted is not None and any(links):
        if wanted.lstrip("/") not in links:
            raise InputError(f"{path} has no frame {quoted(wanted)}; its frames are {choices}")
        return wanted.lstrip("/")
    parents = {each.parent for each in transforms}
    leaves = [name for name in links if name not in parents]
    cameras = [name for name in leaves if re.search("cam|optical", name, re.IGNORECASE)]
    firsts = {each.line: each.child for each in reversed(transforms)}.values()
    for names in (list(links), cameras, leaves, list(set(firsts))):
        if len(names) == 1:
            return names[0]
    raise InputError(f"{path} has several frames; name the camera's with --pose-frame: {choices}")


def _numbers(link: list[StampedTransform]) -> Array:
    return np.array([each.numbers or [np.nan] * 7 for each in link])


def _matrices(numbers: Array) -> Array:
    """Convert positions and quaternions (n, 7) to transforms (n, 4, 4). NaN stays NaN."""
    matrices, is_known = np.tile(np.eye(4), (len(numbers), 1, 1)), np.isfinite(numbers[:, 0])
    matrices[:, :3, 3] = numbers[:, :3]
    matrices[is_known, :3, :3] = rotations_from_quaternions(numbers[is_known, 3:])
    return matrices


def _at(link: list[StampedTransform], times: Array, max_gap: float) -> Array:
    """Return a link's transforms (n, 4, 4) at the times, with NaN where it has none nearby.

    A link that never changes holds at all times.
    """
    link = sorted(link, key=lambda each: each.t)
    own, numbers = np.array([each.t for each in link]), _numbers(link)
    if np.all(numbers == numbers[0]):
        return _matrices(numbers[np.zeros(len(times), int)])
    before = (np.searchsorted(own, times, "right") - 1).clip(0)
    after = np.searchsorted(own, times).clip(max=len(own) - 1)
    first, second = numbers[before], numbers[after]
    # A quaternion and its negative are the same rotation, and only the nearer can be blended.
    second[np.sum(first[:, 3:] * second[:, 3:], axis=1) < 0, 3:] *= -1
    share = (times - own[before]) / np.maximum(own[after] - own[before], 1e-9)
    blended = first + share.clip(0, 1)[:, None] * (second - first)
    blended[np.maximum(own[after], times) - np.minimum(own[before], times) > max_gap + 1e-3] = (
        np.nan
    )
    return _matrices(blended)
