"""Opens a set of images with labels in any supported format as labelled frames."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Literal

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.labels import layout
from realitysim_server.formats.labels.annotations import Annotation, LabelFile, true_objects
from realitysim_server.formats.labels.class_names import STANDARD_LABELS, normal_label
from realitysim_server.formats.labels.coco import read_coco
from realitysim_server.formats.labels.cvat import read_cvat
from realitysim_server.formats.labels.imagetagger import read_imagetagger
from realitysim_server.formats.labels.layout import is_folder
from realitysim_server.formats.labels.pairing import Pairing, pair_images, read_image
from realitysim_server.formats.labels.torso import read_torso
from realitysim_server.formats.labels.voc import read_voc
from realitysim_server.formats.labels.yolo import read_yolo_files
from realitysim_server.formats.labels.yolo_classes import CLASS_FILES, is_yaml
from realitysim_server.formats.labels.yolo_dataset import (
    Split,
    YoloPart,
    images_below,
    is_image_list,
    labels_folder,
    read_part,
)
from realitysim_server.parsing.folders import as_on_disk, find_entry, natural_key, printable_name
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.sniffing import file_head
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import GOAL_POST

_MAX_WARNINGS = 3
# A box around a post's base is about square. One this many times as tall holds the whole post.
_WHOLE_POST = 3.0
_READERS = {layout.CVAT: read_cvat, layout.TORSO: read_torso, layout.IMAGETAGGER: read_imagetagger}


@dataclass(frozen=True, slots=True)
class LabelledSet:
    """A set of labelled frames.

    `format` is yolo, voc, coco, cvat, imagetagger or torso-21. `labels` are the set's classes, and
    each frame has those of them that are labelled completely in it.
    """

    name: str
    format: str
    frames: list[LabelledFrame]
    labels: frozenset[str]
    notices: list[str]


def open_labelled_set(
    path: Path,
    images: Path | None = None,
    classes: Sequence[str] | None = None,
    unlabelled: Literal["skip", "empty"] | None = None,
    split: Split = "val",
) -> LabelledSet:
    """Open a folder, a file of labels, or a file that describes a YOLO set.

    For YOLO, `classes` names the class numbers in order. For the other formats, it selects the
    classes to keep. By default, an image without labels counts as `empty` in YOLO and is skipped in
    the other formats; `unlabelled` overrides this. `split` is the part that a data.yaml stands for.
    Only the headers of the images are read.
    """
    with naming("--classes"):
        chosen = [normal_label(name) for name in classes or ()]
    part = _yolo_part(path, images, split)
    notices = list(part.notices) if part else []
    if part and len(part.folders) == 1 and not part.images:
        path = part.folders[0]
    if part and _is_scattered(part, images):
        kind, (found, pairing) = layout.YOLO, _open_scattered(path, part, images, chosen)
    else:
        kind, files, unused = layout.find_labels(path, images)
        notices += unused
        found = _read(kind, files, chosen, part.class_file if part else None)
        pairing = pair_images(path, found, layout.image_folders(path, files[0], images))
    notices += found.notices
    notices += [f"no label has the class {quoted(n)}" for n in chosen if n not in found.labels]
    notices += pairing.notices
    labels = frozenset(chosen or found.labels or STANDARD_LABELS)
    keeps_all = (unlabelled or ("empty" if kind == layout.YOLO else "skip")) == "empty"
    frames = _frames(path, pairing, labels, keeps_all, notices)
    if unlabelled is None:
        notices += _unlabelled_notices(path, pairing, frames, labels, keeps_all)
    notices += _content_notices(path, frames)
    name = printable_name(Path(os.path.abspath(path)))  # noqa: PTH100
    return LabelledSet(name, kind, frames, labels, notices)


def is_set_file(path: Path) -> bool:
    """Return whether a file that is not YAML describes a YOLO set, or names its classes."""
    is_list = path.suffix.lower() == ".txt" and is_image_list(file_head(path))
    return is_list or _is_class_list(path) or path.suffix.lower() == ".data"


def _is_class_list(path: Path) -> bool:
    return not is_yaml(path) and (path.name.lower() in CLASS_FILES or path.suffix == ".names")


def _yolo_part(path: Path, images: Path | None, split: Split) -> YoloPart | None:
    """Return the part of a YOLO set that the path stands for, if a file describes that set."""
    if is_folder(path):
        if (file := layout.description_file(path, images)) is None:
            return None
        part = read_part(file, split)
        notice = f"{path}: the part `{part.key}` of its {file.name} is read"
        return replace(part, notices=part.notices or [notice]) if part.key else part
    if _is_class_list(path):
        file = layout.description_file(path.parent, images)
        part = read_part(file, split) if file else YoloPart([path.parent], [])
        return replace(part, class_file=path)
    if is_set_file(path) or (is_yaml(path) and layout.file_format(path) != layout.TORSO):
        return read_part(path, split)
    return None


def _is_scattered(part: YoloPart, images: Path | None) -> bool:
    """Return whether the part is anything else than one folder with its labels."""
    if part.images or len(part.folders) != 1:
        return True
    folder = part.folders[0]
    nested = [image for image in images_below(folder) if image.parent != folder]
    # Ultralytics also reads subfolders, and needs no file for an image without objects.
    if any(_label_file(image) for image in nested) and not find_entry(folder, "images"):
        return True
    with suppress(UnrecognizedError):
        return not layout.find_labels(folder, images)
    return bool(nested or layout.images_in(folder))


def _label_file(image: Path) -> Path | None:
    """Return an image's file in labels/ for images/, or else the one beside it."""
    homes = labels_folder(image.parent.absolute()), image.parent
    files = (as_on_disk(home / f"{image.stem}.txt") for home in homes)
    return next(filter(os.path.isfile, files), None)


def _open_scattered(
    path: Path, part: YoloPart, images: Path | None, chosen: list[str]
) -> tuple[LabelFile, Pairing]:
    """Read the labels of each image of the part, and name the images from their common folder."""
    listed = [*part.images, *(image for folder in part.folders for image in images_below(folder))]
    listed = [*dict.fromkeys(Path(os.path.abspath(image)) for image in listed)]  # noqa: PTH100
    if not listed:
        raise InputError(f"{path}: its folders hold no images; name a folder of labels")
    root = Path(os.path.commonpath([image.parent for image in listed]))
    names = [(each.parent.relative_to(root) / printable_name(each)).as_posix() for each in listed]
    pairs = zip(names, map(_label_file, listed), strict=True)
    files = {name: file for name, file in pairs if file}
    found = read_yolo_files([*files.values()], chosen, part.class_file)
    annotations = [
        replace(each, names=(name,)) for each, name in zip(found.annotations, files, strict=True)
    ]
    found = replace(found, annotations=annotations)
    folders = layout.image_folders(path, path, images) if images else [root]
    return found, pair_images(path, found, folders, names)


def _read(kind: str, files: list[Path], chosen: list[str], class_file: Path | None) -> LabelFile:
    if kind == layout.YOLO:
        return read_yolo_files(files, chosen, class_file)
    if kind == layout.COCO:
        return LabelFile(*read_coco(files[0]))
    if kind == layout.VOC:
        annotations = [read_voc(file) for file in files]
        return LabelFile(annotations, {mark.label for each in annotations for mark in each.marks})
    return _READERS[kind](files[0])


def _frames(
    path: Path, pairing: Pairing, labels: frozenset[str], keeps_all: bool, notices: list[str]
) -> list[LabelledFrame]:
    frames, warnings = [], list[str]()
    for name in sorted(pairing.images if keeps_all else pairing.annotations, key=natural_key):
        image, annotation = pairing.images[name], pairing.annotations.get(name, Annotation("", ()))
        objects = true_objects(annotation, image, warnings)
        kept = tuple(each for each in objects if each.label in labels)
        own = labels if keeps_all else labels - annotation.unchecked
        frames.append(LabelledFrame(name, partial(read_image, image), kept, own))
    if not frames:
        raise InputError(f"{path}: no image has labels; --unlabelled empty keeps them all")
    notices += warnings[:_MAX_WARNINGS]
    if len(warnings) > _MAX_WARNINGS:
        notices.append(f"{path}: {len(warnings) - _MAX_WARNINGS} more boxes are as doubtful")
    return frames


def _unlabelled_notices(
    path: Path,
    pairing: Pairing,
    frames: list[LabelledFrame],
    labels: frozenset[str],
    keeps_all: bool,
) -> list[str]:
    notices = []
    if count := len(pairing.images) - len(pairing.annotations):
        treatment = "count as showing nothing" if keeps_all else "are skipped"
        notices.append(
            f"{path}: {count} of {len(pairing.images)} images have no labels and {treatment}; "
            f"--unlabelled {'skip' if keeps_all else 'empty'} changes that"
        )
    if unchecked := Counter(label for frame in frames for label in labels - frame.labels):
        listed = ", ".join(f"{label} in {count}" for label, count in sorted(unchecked.items()))
        notices.append(
            f"{path}: a class is not scored in images that neither show nor deny it ({listed}); "
            "--unlabelled empty changes that"
        )
    return notices


def _content_notices(path: Path, frames: list[LabelledFrame]) -> list[str]:
    objects = [each for frame in frames for each in frame.objects]
    if not objects:
        return [f"{path}: the set holds no box at all, so every detection counts as false"]
    posts = [each.box for each in objects if each.label == GOAL_POST]
    if posts and median((y1 - y0) / (x1 - x0 or 1) for x0, y0, x1, y1 in posts) > _WHOLE_POST:
        return [f"{path}: its boxes seem to surround whole posts, but a goal_post is a post's base"]
    return []
