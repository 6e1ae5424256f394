"""Opens a set of images with YOLO, Pascal VOC or COCO labels as labelled frames."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Literal

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, true_objects
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.coco import read_coco
from realitysim_server.formats.labels.layout import (
    COCO,
    YOLO,
    find_labels,
    image_folders,
    images_in,
    is_folder,
)
from realitysim_server.formats.labels.voc import read_voc
from realitysim_server.formats.labels.yolo import read_yolo, validation_folder
from realitysim_server.formats.sources.image_folder import ImageFolder
from realitysim_server.parsing.folders import natural_key, printable_name
from realitysim_server.parsing.name_index import NameIndex
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.labelled import LabelledFrame

_MAX_WARNINGS = 3


@dataclass(frozen=True, slots=True)
class LabelledSet:
    """A set of labelled frames.

    `format` is yolo, voc or coco. `labels` are the classes that are labelled completely in every
    frame.
    """

    name: str
    format: str
    frames: list[LabelledFrame]
    labels: frozenset[str]
    notices: list[str]


@dataclass(frozen=True, slots=True)
class _Image:
    path: Path
    folder: ImageFolder
    index: int

    def read(self) -> bytes:
        with naming(self.path):
            return self.folder.read(self.index)


def open_labelled_set(
    path: Path,
    images: Path | None = None,
    classes: Sequence[str] | None = None,
    unlabelled: Literal["skip", "empty"] | None = None,
) -> LabelledSet:
    """Open a folder, a COCO file or a data.yaml. Only the headers of the images are read.

    For YOLO, `classes` names the class numbers in order. For the other formats, it selects the
    classes to keep. By default, an image without labels counts as `empty` in YOLO and is skipped in
    the other formats; `unlabelled` overrides this.
    """
    if path.suffix.lower() in (".yaml", ".yml") and not is_folder(path):
        path = validation_folder(path)
    kind, files, notices = find_labels(path, images)
    annotations, labels = _read(kind, files, classes, notices)
    pool, labelled = _pair(path, annotations, image_folders(path, files[0], images), notices)

    keeps_all = (unlabelled or ("empty" if kind == YOLO else "skip")) == "empty"
    if (unlabelled_count := len(pool) - len(labelled)) and unlabelled is None:
        treatment = "count as showing nothing" if keeps_all else "are skipped"
        other = "skip" if keeps_all else "empty"
        notices.append(
            f"{path}: {unlabelled_count} of {len(pool)} images have no labels and {treatment}; "
            f"--unlabelled {other} changes that"
        )
    frames, warnings = [], list[str]()
    for name in sorted(pool if keeps_all else labelled, key=natural_key):
        image = pool[name]
        objects = true_objects(labelled[name], image.path, warnings) if name in labelled else ()
        kept = tuple(each for each in objects if each.label in labels)
        frames.append(LabelledFrame(name, image.read, kept, labels))
    notices += warnings[:_MAX_WARNINGS]
    if len(warnings) > _MAX_WARNINGS:
        notices.append(f"{path}: {len(warnings) - _MAX_WARNINGS} more boxes are as doubtful")
    name = printable_name(Path(os.path.abspath(path)))  # noqa: PTH100
    return LabelledSet(name, kind, frames, labels, notices)


def _read(
    kind: str, files: list[Path], classes: Sequence[str] | None, notices: list[str]
) -> tuple[list[Annotation], frozenset[str]]:
    with naming("--classes"):
        chosen = [normal_label(name) for name in classes or ()]
    if kind == YOLO:
        annotations, labels = read_yolo(files, chosen)
    elif kind == COCO:
        annotations, labels = read_coco(files[0])
    else:
        annotations = [read_voc(file) for file in files]
        labels = {mark.label for annotation in annotations for mark in annotation.marks}
    notices += [f"no label has the class {quoted(name)}" for name in chosen if name not in labels]
    if not (chosen or labels):
        raise InputError(f"the labels in {files[0].parent} name no class; give --classes")
    return annotations, frozenset(chosen or labels)


def _pair(
    path: Path, annotations: list[Annotation], folders: list[Path], notices: list[str]
) -> tuple[dict[str, _Image], dict[str, Annotation]]:
    """Return the images of the best-matching folder and their annotations, both by name."""
    pools = [pool for folder in folders if (pool := _images_under(folder, annotations))]
    if not pools:
        raise InputError(f"found no images for {path}; name their folder with --images")
    matches = [list(map(partial(_image_names, NameIndex(pool)), annotations)) for pool in pools]
    pool, found = max(zip(pools, matches, strict=True), key=lambda pair: sum(map(bool, pair[1])))
    labelled, unused = dict[str, Annotation](), []
    for annotation, names in zip(annotations, found, strict=True):
        if not names:
            unused.append(annotation)
        elif len(names) > 1:
            raise InputError(
                f"{annotation.place} fits both {quoted(names[0])} and {quoted(names[1])}; keep one"
            )
        elif (first := labelled.setdefault(names[0], annotation)) is not annotation:
            raise InputError(f"{first.place} and {annotation.place} both label {quoted(names[0])}")
    if not labelled:
        name, image = next(iter(pool.items()))
        raise InputError(
            f"no label fits an image: {unused[0].place} is for {quoted(unused[0].names[-1])}, but "
            f"{image.path.parent} has names such as {quoted(name)}; is --images needed?"
        )
    if unused:
        notices.append(
            f"{path}: the labels of {len(unused)} images are left out, as those images are "
            f"missing; the first is {quoted(unused[0].names[0])}"
        )
    return pool, labelled


def _image_names(index: NameIndex, annotation: Annotation) -> list[str]:
    matches = [found for name in annotation.names if (found := index.find(name))]
    return min(matches, key=len, default=[])


def _images_under(root: Path, annotations: list[Annotation]) -> dict[str, _Image]:
    """Return the images in `root`, and in those of its subfolders that the labels name."""
    names = (name.replace("\\", "/") for annotation in annotations for name in annotation.names)
    pool = {}
    for inner in sorted({PurePosixPath(), *(PurePosixPath(name).parent for name in names)}):
        is_inside = not Path(inner).anchor and ".." not in inner.parts
        if is_inside and is_folder(root / inner) and (paths := images_in(root / inner)):
            folder = ImageFolder(root / inner)
            for index, name in enumerate(folder.names):
                pool[str(inner / name)] = _Image(paths[name], folder, index)
    return pool
