"""Tells apart the cameras whose frames share a folder, a video or a topic, and takes one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.image_folder import is_image_file
from realitysim_server.formats.sources.raw_files import is_raw_file
from realitysim_server.formats.sources.source import FrameSource, OpenedSource
from realitysim_server.formats.sources.subsampling import subsampled
from realitysim_server.imaging.resizing import shrink
from realitysim_server.parsing.folders import list_folder, natural_key
from realitysim_server.parsing.quantities import quoted

_ALL_CAMERAS = "all"
Cameras = dict[str, list[int]]
"""The indices of each camera's frames, by the camera's name."""

# Those that look at the field come first.
_POSITIONS = ("upper", "top", "front", "left", "lower", "bottom", "right", "rear", "back")
_CAMERA = re.compile(
    rf"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z]))(?i:(?:cam(?:era)?)?({'|'.join(_POSITIONS)})"
    r"(?:cam(?:era)?)?|(cam(?:era)?[_-]?[0-9])(?![0-9]))(?![a-z])"
)
_WINDOW, _THUMBNAIL_SIZE = 8, (16, 12)
# Frames alternate if each differs from the next by this share of its brightness, and from the one
# after that by at most the given share of this difference.
_MIN_DIFFERENCE, _CLEARLY_NEARER = 0.08, 0.6
# A frame breaks the rhythm if it is this much nearer to the other camera's running mean, of which
# each new frame makes the given share.
_NEARER, _NEW_SHARE = 0.85, 0.3


def is_frame_file(path: Path) -> bool:
    """Return whether the path is an image or a dump of raw pixels."""
    return is_image_file(path) or is_raw_file(path)


def is_camera_name(name: str) -> bool:
    """Return whether the name holds a word such as upper, left or cam0."""
    return _CAMERA.search(name) is not None


def camera_folders(folder: Path, any_name: bool) -> dict[str, Path]:
    """Return the subfolders that hold frames by their names, if the folder itself holds none.

    Only those that are named like a camera count, unless there are none and `any_name` is set.
    """
    if any(map(is_frame_file, entries := list_folder(folder))):
        return {}
    named = [each for each in entries if is_camera_name(each.name)] or entries * any_name
    return {
        each.name: each
        for each in named
        if each.is_dir() and any(map(is_frame_file, list_folder(each)))
    }


def choose_camera(path: Path, names: Sequence[str], topic: str | None) -> tuple[str, list[str]]:
    """Return the camera that `topic` names, or else the main one with a notice."""
    main, *others = ranked = sorted(names, key=_rank)
    if topic is not None:
        if chosen := [
            name for name in names if name.strip("/").lower() == topic.strip("/").lower()
        ]:
            return chosen[0], []
        raise InputError(f"{path} has no camera {quoted(topic)}; --topic takes {', '.join(ranked)}")
    if not others:
        return main, []
    return main, [
        f"{path} holds {len(names)} cameras, {', '.join(ranked)}, and only {main} is taken. "
        f"Take another as its own recording with --topic {others[0]}, and its --camera and --pitch"
    ]


def one_camera(
    opened: OpenedSource, path: Path, topic: str | None, every: int, keep_all: bool
) -> OpenedSource:
    """Return the frames of one camera, if the source has several.

    Without a `topic`, no frame is left out if `keep_all` is set, or if `every` picks one camera.
    """
    # The cameras on one topic of a bag are named TOPIC@NAME.
    prefix = f"{bag_topic}@" if (bag_topic := opened.facts.get("camera topic")) else ""
    if prefix:
        topic = prefix + topic.partition("@")[2] if topic and "@" in topic else None
    if topic == prefix + _ALL_CAMERAS:
        return opened
    cameras = _by_name(opened.frames.names)
    if not cameras and (topic or not keep_all):
        cameras = {prefix + name: own for name, own in _by_content(opened.frames).items()}
    if not cameras:
        unused = [f"{path} has one camera, so the topic {topic} is not used"] * bool(topic)
        return replace(opened, notices=[*opened.notices, *unused])
    facts = {"cameras": ", ".join(f"{name} ({len(own)} frames)" for name, own in cameras.items())}
    opened = replace(opened, facts=opened.facts | facts)
    if topic is None:
        if sum(any(index % every == 0 for index in own) for own in cameras.values()) == 1:
            return opened
        if keep_all:
            notice = f"{path} holds the cameras {', '.join(cameras)}; --topic NAME takes only one"
            return replace(opened, notices=[*opened.notices, notice])
    name, notices = choose_camera(path, list(cameras), topic)
    notices = [
        f"{each}; --topic {prefix}{_ALL_CAMERAS} takes all frames as one camera's"
        for each in notices
    ]
    opened = replace(opened, notices=[*opened.notices, *notices])
    return subsampled(replace(opened, facts=opened.facts | {"camera": name}), cameras[name])


def _rank(name: str) -> tuple[int, object]:
    position = (found[1] or "").lower() if (found := _CAMERA.search(name)) else ""
    rank = _POSITIONS.index(position) if position else len(_POSITIONS)
    return rank, natural_key(f"{name}.")


def _by_name(names: Sequence[str]) -> Cameras:
    """Group names that differ only in a camera's name and in numbers that overlap in range."""
    cameras, numbers, patterns = defaultdict(list), defaultdict(list), set()
    for index, name in enumerate(names):
        if found := list(_CAMERA.finditer(name)):
            camera, rest = found[-1], name[: found[-1].start()] + name[found[-1].end() :]
            cameras[key := (camera[1] or camera[2]).lower()].append(index)
            numbers[key].append(natural_key(rest))
            patterns.add(re.sub(r"[0-9]+", "0", rest.rpartition(".")[0]))
    if len(cameras) < 2 or len(patterns) > 1 or sum(map(len, cameras.values())) < len(names):
        return {}
    # One camera's pictures named left_1, left_2, right_3 follow each other, and do not overlap.
    overlap = max(map(min, numbers.values())) <= min(map(max, numbers.values()))
    return dict(cameras) if overlap and len(names) > len(cameras) else {}


def _by_content(source: FrameSource) -> Cameras:
    """Group frames that alternate between two views. A dropped frame may break the rhythm."""
    count = len(source.names)
    starts = dict.fromkeys((0, (count - _WINDOW) // 2) if count > 2 * _WINDOW else (0,))
    if count < 6 or not any(_alternates(source, start) for start in starts):
        return {}
    groups, means, camera = (list[int](), list[int]()), dict[int, Array](), 1
    for index in range(count):
        camera = 1 - camera
        if (view := _view(source, index)) is not None:
            if len(means) == 2:
                expected, other = (_distance(view, means[each]) for each in (camera, 1 - camera))
                camera = 1 - camera if other < _NEARER * expected else camera
            means[camera] = _NEW_SHARE * view + (1 - _NEW_SHARE) * means.get(camera, view)
        groups[camera].append(index)
    is_shared = min(map(len, groups)) >= count / 4
    return {"first": groups[0], "second": groups[1]} if is_shared else {}


def _alternates(source: FrameSource, start: int) -> bool:
    views: list[Array] = []
    misses = 0
    for index in range(start, min(start + _WINDOW, len(source.names))):
        if (view := _view(source, index)) is None:
            return False
        if len(views) >= 2:
            near, far = _distance(view, views[-2]), _distance(view, views[-1])
            misses += far < _MIN_DIFFERENCE or near > _CLEARLY_NEARER * far
        if misses > 1:
            return False
        views.append(view)
    return True


def _view(source: FrameSource, index: int) -> Array | None:
    """Return a thumbnail relative to its mean, so that flickering light does not count."""
    try:
        thumbnail = shrink(source.image(index), _THUMBNAIL_SIZE) + 8.0
    except InputError:
        return None
    return thumbnail / thumbnail.mean()


def _distance(one: Array, other: Array) -> float:
    return float(np.abs(one - other).mean())
