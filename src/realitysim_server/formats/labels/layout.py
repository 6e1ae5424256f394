"""Finds the labels and the images of a labelled set, and detects the labels' format."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.labels.coco import is_coco
from realitysim_server.formats.labels.imagetagger import is_imagetagger
from realitysim_server.formats.labels.torso import is_torso
from realitysim_server.formats.labels.yolo import has_yolo_row
from realitysim_server.formats.labels.yolo_classes import CLASS_FILES, class_files
from realitysim_server.formats.labels.yolo_dataset import describes_a_set
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.parsing.folders import composed, list_folder, printable_name
from realitysim_server.parsing.sniffing import describe_content, file_head, xml_root

YOLO, VOC, COCO = "yolo", "voc", "coco"
CVAT, IMAGETAGGER, TORSO = "cvat", "imagetagger", "torso-21"

_ALL_FORMATS = "YOLO, Pascal VOC, COCO, CVAT, ImageTagger or TORSO-21 labels"
_ENDINGS = {".txt", ".xml", ".json", ".yaml", ".yml", ".csv"}
_LABEL_FOLDERS = ("labels", "annotations")
_IMAGE_FOLDERS = ("images", "jpegimages")
_SPLIT_NAME = re.compile(r"(?i)(obj_)?(train|val|valid|validation|test|default)(_data)?")
_NOT_LABELS = {*CLASS_FILES, "readme.txt", "license.txt", "train.txt", "val.txt", "test.txt"}


class _Candidate(NamedTuple):
    """Label files of one format in one folder.

    `score` counts the files that are named after an image. A file for a whole set scores 0.5.
    """

    score: float
    kind: str
    files: list[Path]


def is_folder(path: Path) -> bool:
    """Return whether the path is a folder. Unlike Path.is_dir, this never raises."""
    return os.path.isdir(path)  # noqa: PTH112


def images_in(folder: Path) -> dict[str, Path]:
    """Return the images directly in a folder, by name."""
    return {printable_name(path): path for path in _files(folder, IMAGE_EXTENSIONS)}


def image_folders(path: Path, labels: Path, images: Path | None) -> list[Path]:
    """Return the folders that may hold the images of the file `labels`, the likeliest first."""
    if images is not None:
        if not is_folder(images):
            raise InputError(f"{images} is not a folder of images")
        return [*_children(images, _IMAGE_FOLDERS), images]
    home = labels.parent
    folders = [*_children(home, _IMAGE_FOLDERS), home]
    folders += _counterparts(home, _LABEL_FOLDERS, _IMAGE_FOLDERS)
    if labels.suffix.lower() == ".json" or file_format(labels) == CVAT:
        # annotations/instances_val2017.json goes with val2017/ or images/val2017/.
        splits = (labels.stem.lower(), labels.stem.lower().rpartition("_")[2], "default")
        folders += [_absolute(home).parent] if home.name.lower() in _LABEL_FOLDERS else []
        folders = [*(split for at in folders for split in _children(at, splits)), *folders]
    return list(dict.fromkeys([*folders, path] if is_folder(path) else folders))


def file_format(path: Path) -> str | None:
    """Return the format of the labels that a file holds, going by its content, or None."""
    head = file_head(path)
    if root := xml_root(head):
        return {"annotation": VOC, "annotations": CVAT}.get(root)
    if path.suffix.lower() == ".json":
        return COCO if is_coco(path) else None
    if is_torso(head):
        return TORSO
    if is_imagetagger(head):
        return IMAGETAGGER
    return YOLO if path.suffix.lower() == ".txt" and has_yolo_row(head) else None


def find_labels(path: Path, images: Path | None) -> tuple[str, list[Path], list[str]]:
    """Return the set's format, its label files, and notices.

    Raise UnrecognizedError if the path holds nothing that looks like labels.
    """
    if not is_folder(path):
        return _format_of_set(path), [path], []
    candidates = _candidates(path, images)
    # An unrelated text file must not hide that the set is one folder further down.
    if not (candidates and candidates[0].score) and (splits := _splits(path, images)):
        # A folder with images of its own is more likely a recording than the root of a set.
        has_images = any(map(images_in, (path, *_children(path, _IMAGE_FOLDERS))))
        if len(splits) == 1 and _SPLIT_NAME.fullmatch(splits[0].name) and not has_images:
            return find_labels(splits[0], images)
        listed = ", ".join(map(str, splits[:6]))
        error = UnrecognizedError if has_images else InputError
        raise error(f"{path} has no labels of its own, but parts; name one of {listed}")
    if not candidates:
        others = [file for folder in _label_folders(path) for file in _files(folder, _ENDINGS)]
        others = [file for file in others if file.name.lower() not in _NOT_LABELS]
        seen = f"; {others[0]} is not recognized: {describe_content(others[0])}" if others else ""
        raise UnrecognizedError(f"{path} holds no {_ALL_FORMATS}{seen}")
    _, kind, files = candidates[0]
    if kind not in (YOLO, VOC) and len(files) > 1:
        listed = ", ".join(map(str, files[:6]))
        raise InputError(f"{path} holds several {kind.upper()} files; name one of {listed}")
    notices = [
        f"{others[0].parent}: its {other.upper()} labels are not used, as there are "
        f"{kind.upper()} labels in {files[0].parent}"
        for score, other, others in candidates[1:]
        if score
    ]
    return kind, files, notices


def description_file(folder: Path, images: Path | None) -> Path | None:
    """Return the data.yaml or obj.data that leads to the labels, if the folder has none itself."""
    found = [path for path in list_folder(folder) if describes_a_set(path)]
    found = [path for path in found if path.name.lower() in CLASS_FILES] or found
    if len(found) != 1 or any(each.score for each in _candidates(folder, images)):
        return None
    return found[0]


def _format_of_set(path: Path) -> str:
    if not os.path.lexists(path):
        raise InputError(f"{path} does not exist")
    if path.suffix.lower() == ".json":
        return COCO
    if (kind := file_format(path)) is None:
        raise UnrecognizedError(
            f"{path} is not recognized as {_ALL_FORMATS}: {describe_content(path)}"
        )
    if kind in (YOLO, VOC):
        raise InputError(
            f"{path} holds the {kind.upper()} labels of one image; name its folder, {path.parent}"
        )
    return kind


def _label_folders(path: Path) -> list[Path]:
    own = [*_children(path, _LABEL_FOLDERS), path]
    return own + _counterparts(path, _IMAGE_FOLDERS, _LABEL_FOLDERS)


def _candidates(path: Path, images: Path | None) -> list[_Candidate]:
    """Return the labels that may belong to a folder, the likeliest first."""
    found = [each for folder in _label_folders(path) for each in _in_folder(path, folder, images)]
    return sorted(found, key=lambda each: -each.score)


def _in_folder(path: Path, folder: Path, images: Path | None) -> Iterator[_Candidate]:
    files = [file for file in _files(folder, _ENDINGS) if file.name.lower() not in _NOT_LABELS]
    if not files:
        return
    places = image_folders(path, folder / "labels.txt", images)
    stems = {_stem(image) for place in places for image in _files(place, IMAGE_EXTENSIONS)}
    named = {
        file for file in files if file.suffix.lower() in (".txt", ".xml") and _stem(file) in stems
    }
    formats = {file: file_format(file) for file in files if file not in named}
    for kind, ending in ((VOC, ".xml"), (YOLO, ".txt")):
        own = [file for file in files if file.suffix.lower() == ending]
        own = [file for file in own if file in named or formats[file] == kind]
        score = len(named.intersection(own))
        if own and _are_labels(kind, own, score):
            yield _Candidate(score, kind, own)
    for kind in (COCO, CVAT, TORSO, IMAGETAGGER):
        if own := [file for file, its_kind in formats.items() if its_kind == kind]:
            yield _Candidate(0.5, kind, own)


def _are_labels(kind: str, files: list[Path], score: int) -> bool:
    """Return whether the files are labels, and not other data such as a pose for each image."""
    folder = _absolute(files[0].parent)
    if {folder.name.lower(), folder.parent.name.lower()}.intersection(_LABEL_FOLDERS):
        return True
    if kind == VOC:
        return any(xml_root(file_head(file)) in ("annotation", None) for file in files)
    if class_files(folder):
        return True
    # A single table of numbers that is named after no image is more likely a trajectory.
    if not score and len(files) == 1:
        return False
    return any(has_yolo_row(head) or not head.strip() for head in map(file_head, files))


def _splits(path: Path, images: Path | None) -> list[Path]:
    """Return the folders of the set's splits that have labels, such as train/ and images/val/."""
    splits = dict[Path, Path]()
    for parent in (path, *_children(path, _IMAGE_FOLDERS), *_children(path, _LABEL_FOLDERS)):
        for folder in filter(_is_readable, list_folder(parent)):
            if (found := _candidates(folder, images)) and found[0].score:
                splits.setdefault(_absolute(found[0].files[0]), folder)
    return list(splits.values())


def _stem(path: Path) -> str:
    return composed(path.stem).casefold()


def _is_readable(path: Path) -> bool:
    return is_folder(path) and os.access(path, os.R_OK)


def _files(folder: Path, endings: frozenset[str] | set[str]) -> list[Path]:
    entries = list_folder(folder)
    return [path for path in entries if path.suffix.lower() in endings and not is_folder(path)]


def _children(folder: Path, names: Sequence[str]) -> list[Path]:
    return [path for path in list_folder(folder) if path.name.lower() in names and is_folder(path)]


def _absolute(path: Path) -> Path:
    """Make a path absolute without resolving symbolic links.

    images/ is often a link, and labels/ then lies beside the link and not beside its target.
    """
    return Path(os.path.abspath(path))  # noqa: PTH100


def _counterparts(folder: Path, own: Sequence[str], others: Sequence[str]) -> list[Path]:
    """Return labels/ for images/, and labels/val/ for images/val/, or the other way round."""
    folder = _absolute(folder)
    for top in (folder, *folder.parents[:2]):
        if top.name.lower() in own:
            found = (other / folder.relative_to(top) for other in _children(top.parent, others))
            return list(filter(is_folder, found))
    return []
