"""Finds the labels and the images of a labelled set, and detects the labels' format."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.coco import is_coco
from realitysim_server.formats.labels.yolo import CLASS_FILES
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.parsing.folders import list_folder, printable_name

YOLO, VOC, COCO = "yolo", "voc", "coco"

_LABEL_FOLDERS = ("labels", "annotations")
_IMAGE_FOLDERS = ("images", "jpegimages")
_NOT_LABELS = {*CLASS_FILES, "readme.txt", "license.txt", "train.txt", "val.txt", "test.txt"}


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
    if labels.suffix.lower() == ".json":
        # annotations/instances_val2017.json goes with val2017/ or images/val2017/.
        splits = (labels.stem.lower(), labels.stem.lower().rpartition("_")[2])
        folders += [_absolute(home).parent] if home.name.lower() in _LABEL_FOLDERS else []
        folders = [*(split for at in folders for split in _children(at, splits)), *folders]
    return list(dict.fromkeys([*folders, path] if is_folder(path) else folders))


def find_labels(path: Path, images: Path | None) -> tuple[str, list[Path], list[str]]:
    """Return the set's format, its label files, and notices."""
    if not is_folder(path):
        if not os.path.lexists(path):
            raise InputError(f"{path} does not exist")
        if path.suffix.lower() != ".json":
            raise InputError(f"{path}: name a folder of labels, a COCO .json file or a data.yaml")
        return COCO, [path], []
    folders = [*_children(path, _LABEL_FOLDERS), path]
    folders += _counterparts(path, _IMAGE_FOLDERS, _LABEL_FOLDERS)
    candidates = [each for folder in folders for each in _candidates(path, folder, images)]
    candidates.sort(key=lambda each: -each[0])
    # An unrelated text file must not hide that the set is one folder further down.
    if not (candidates and candidates[0][0]) and (splits := list(_splits(path))):
        listed = ", ".join(map(str, splits[:6]))
        raise InputError(f"{path} has no labels of its own, but parts; name one of {listed}")
    if not candidates:
        others = [file for folder in folders for file in _files(folder, {".json"})]
        reason = f"; {others[0]} lacks COCO's `images` and `annotations`" if others else ""
        raise InputError(f"{path} holds no YOLO (.txt), Pascal VOC (.xml) or COCO labels{reason}")
    _, kind, files = candidates[0]
    if kind == COCO and len(files) > 1:
        listed = ", ".join(map(str, files[:6]))
        raise InputError(f"{path} holds several COCO files; name one of {listed}")
    notices = [
        f"{others[0].parent}: its {other.upper()} labels are not used, as there are "
        f"{kind.upper()} labels in {files[0].parent}"
        for score, other, others in candidates[1:]
        if score
    ]
    return kind, files, notices


def _candidates(
    path: Path, folder: Path, images: Path | None
) -> Iterator[tuple[float, str, list[Path]]]:
    """Yield a score, the format and the files for each label format in a folder.

    The score counts the files that are named after an image. COCO files always score 0.5.
    """
    for kind, ending in ((VOC, ".xml"), (YOLO, ".txt")):
        files = [file for file in _files(folder, {ending}) if file.name.lower() not in _NOT_LABELS]
        if files:
            stems = {
                image.stem.casefold()
                for place in image_folders(path, files[0], images)
                for image in _files(place, IMAGE_EXTENSIONS)
            }
            yield sum(file.stem.casefold() in stems for file in files), kind, files
    if files := list(filter(is_coco, _files(folder, {".json"}))):
        yield 0.5, COCO, files


def _splits(path: Path) -> Iterator[Path]:
    """Yield the folders of the set's splits, such as train/ and images/val/."""
    for parent in (path, *_children(path, _IMAGE_FOLDERS)):
        for folder in filter(_is_readable, list_folder(parent)):
            places = [folder, *_children(folder, _IMAGE_FOLDERS)]
            is_image_root = folder.name.lower() in _IMAGE_FOLDERS
            if not is_image_root and any(map(images_in, places)):
                yield folder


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
    for top in (folder, folder.parent):
        if top.name.lower() in own:
            found = (other / folder.relative_to(top) for other in _children(top.parent, others))
            return list(filter(is_folder, found))
    return []
