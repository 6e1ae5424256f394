"""Reads what describes a YOLO set: a data.yaml, Darknet's obj.data, or a list of images."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Literal

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.labels.yolo_classes import (
    CLASS_FILES,
    is_yaml,
    yaml_entries,
)
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.parsing.folders import as_on_disk, list_folder
from realitysim_server.parsing.quantities import plain_name, quoted
from realitysim_server.parsing.sniffing import describe_content, file_head
from realitysim_server.parsing.text_file import read_text

Split = Literal["val", "train"]

# CVAT names the keys after the subsets of its project.
_VAL, _TRAIN = ("val", "valid", "validation"), ("train", "training", "default")
_KEYS = (*_VAL, "test", *_TRAIN)
_PREFERRED = {"val": _KEYS, "train": (*_TRAIN, *_VAL, "test")}
_KEY = re.compile(r"(?m)^(\w+)[ \t]*[:=]")
# A table may end each row with an image, as TUM's rgb.txt does.
_TABLE_ROW = re.compile(r"[|\t]|^[\d.]+[ ,;]")

_Parts = dict[str, tuple[str, list[str]]]
"""The place in the file and the paths of each part, such as `val`."""


@dataclass(frozen=True, slots=True)
class YoloPart:
    """One part of a YOLO set: whole `folders`, and `images` that are listed and may be missing.

    `key` is the part's name, if the set has several parts.
    """

    folders: list[Path]
    images: list[Path]
    class_file: Path | None = None
    notices: list[str] = field(default_factory=list)
    key: str | None = None


def describes_a_set(path: Path) -> bool:
    """Return whether the file looks like a data.yaml or an obj.data."""
    if path.suffix.lower() not in (".yaml", ".yml", ".data"):
        return False
    keys = set(_KEY.findall(file_head(path).lower()))
    return path.name.lower() in CLASS_FILES or ("names" in keys and not keys.isdisjoint(_KEYS))


def is_image_list(head: str) -> bool:
    """Return whether the start of a file has the path of an image on each line."""
    lines = [line for _, line in _lines(head)[:20]]
    return bool(lines) and all(map(_is_image, lines)) and not _TABLE_ROW.search(lines[0])


def read_part(path: Path, split: Split = "val") -> YoloPart:
    """Return the part `split` of the set that the file describes, or else the next best part."""
    if path.suffix.lower() == ".txt":
        return YoloPart([], _listed_images(path, [path.parent, path.parent.parent]))
    notices = list[str]()
    parts, roots, class_file = _yaml(path, notices) if is_yaml(path) else _darknet(path)
    keys = [key for key in _PREFERRED[split] if key in parts] or [*parts][:1]
    if not keys:
        return YoloPart([path.parent], [], class_file, notices)
    # Roboflow lists all three parts as `../NAME/images`, also those that its export lacks.
    present = [
        key
        for key in keys
        if any(_find(each, roots) or not each.startswith("../") for each in parts[key][1])
    ]
    key = (present or keys)[0]
    if key not in (_VAL if split == "val" else _TRAIN) and len(parts) > 1:
        notices.append(f"{path} has no `{split}` part, so its `{key}` part is used")
    place, entries = parts[key]
    folders, images = [], []
    for written in entries:
        if (found := _find(written, roots) or _find(written, roots, _has_labels)) is None:
            raise InputError(
                f"{place}: {key} is {quoted(written)}, but there is no such folder or list of "
                f"images in {roots[0]}"
            )
        if os.path.isfile(found):  # noqa: PTH113
            images += _listed_images(found, [found.parent, *roots])
        else:
            folders.append(found if os.path.isdir(found) else labels_folder(found))  # noqa: PTH112
    return YoloPart(folders, images, class_file, notices, key if len(parts) > 1 else None)


def validation_folder(path: Path) -> Path:
    """Return the folder that `val` names in a data.yaml."""
    part = read_part(path)
    if len(part.folders) != 1 or part.images:
        raise InputError(f"{path}: val is not one folder")
    return part.folders[0]


def labels_folder(images: Path) -> Path:
    """Return a folder's path with its last `images` replaced by `labels`, as Ultralytics does."""
    for top in (images, *images.parents):
        if top.name.lower() == "images":
            return top.with_name("labels") / images.relative_to(top)
    return images


def images_below(folder: Path) -> Iterator[Path]:
    """Yield the images in a folder and in its subfolders. Links to subfolders are not followed."""
    for path in list_folder(folder):
        if _is_image(path.name):
            yield path
        elif os.path.isdir(path) and not path.is_symlink():  # noqa: PTH112
            yield from images_below(path)


def _yaml(path: Path, notices: list[str]) -> tuple[_Parts, list[Path], Path | None]:
    entries, parts = yaml_entries(path), {}
    for key, value in entries.items():
        is_list_file = value.is_single and value.text().endswith(".txt") and key != "names"
        if not value.is_mapping and (key in _KEYS or is_list_file):
            items = value.items() if value.is_list else [value]
            if written := [item.text().replace("\\", "/") for item in items]:
                parts[key] = value.place, written
    if not (parts or "names" in entries):
        raise UnrecognizedError(
            f"{path} is not recognized as a YOLO data.yaml or as TORSO-21's labels: "
            f"{describe_content(path)}"
        )
    root = _find(entries["path"].text(), [path.parent]) if "path" in entries else None
    roots = [root, path.parent] if root else [path.parent]
    if (names := entries.get("names")) is None:
        return parts, roots, None
    if names.is_single:
        return parts, roots, _class_file(names.place, names.text(), roots)
    count, named = entries.get("nc"), len(names.items() if names.is_list else names.pairs())
    if count and count.is_single and count.text() != str(named):
        notices.append(f"{count.place}: nc is {quoted(count.text())}, but `names` lists {named}")
    return parts, roots, path


def _darknet(path: Path) -> tuple[_Parts, list[Path], Path | None]:
    parts, class_file = {}, None
    for number, line in _lines(read_text(path)):
        key, _, written = (part.strip() for part in line.partition("#")[0].partition("="))
        if plain_name(key) == "names":
            class_file = _class_file(f"{path}, line {number}", written, [path.parent])
        elif written.lower().endswith(".txt"):
            parts[plain_name(key)] = f"{path}, line {number}", [written]
    if not (parts or class_file):
        raise UnrecognizedError(
            f"{path} is not recognized as Darknet's obj.data: {describe_content(path)}"
        )
    # People copy an obj.data, and leave in it the parts that their set does not have.
    present = {key: part for key, part in parts.items() if _find(part[1][0], [path.parent])}
    return present or parts, [path.parent], class_file


def _class_file(place: str, written: str, roots: Sequence[Path]) -> Path:
    if (found := _find(written, roots, os.path.isfile)) is None:
        raise InputError(f"{place}: names is {quoted(written)}, which is neither a list nor a file")
    return found


def _lines(text: str) -> list[tuple[int, str]]:
    lines = (line.strip().strip('"').replace("\\", "/") for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line and line[0] != "#"]


def _is_image(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in IMAGE_EXTENSIONS


def _has_labels(folder: Path) -> bool:
    """Return whether a folder of images exists, or at least the folder of its labels."""
    return any(map(os.path.isdir, (folder, labels_folder(folder))))


def _listed_images(path: Path, roots: Sequence[Path]) -> list[Path]:
    @cache
    def folder(written: str) -> Path:
        return _find(written, roots, _has_labels) or roots[0] / written

    images = []
    for number, line in _lines(read_text(path)):
        if not _is_image(line):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not the path of an image")
        entry = PurePosixPath(line)
        images.append(as_on_disk(folder(str(entry.parent)) / entry.name))
    if not images:
        raise InputError(f"{path} lists no images")
    return images


def _find(
    written: str, roots: Sequence[Path], exists: Callable[[Path], bool] = os.path.exists
) -> Path | None:
    """Return the path below one of the `roots`, without as few of its outer folders as possible.

    A path is often that of another machine, or starts with CVAT's `data/` or Roboflow's `../`.
    """
    parts = PurePosixPath(written.replace("\\", "/")).parts
    # A lone `images` that is left of a longer path may be any part's.
    ends_in_part = [part.lower() for part in parts[-2:]] in [[key, "images"] for key in _KEYS]
    for start in range(max(len(parts) - ends_in_part, 1)):
        for root in roots:
            if exists(found := as_on_disk(root.joinpath(*parts[start:]))):
                return found
    return None
