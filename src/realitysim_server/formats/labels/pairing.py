"""Finds the image that each annotation of a labelled set belongs to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import Annotation, LabelFile
from realitysim_server.formats.labels.layout import images_in, is_folder
from realitysim_server.formats.sources.image_folder import read_image_file
from realitysim_server.parsing.folders import as_on_disk
from realitysim_server.parsing.name_index import NameIndex
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import naming


@dataclass(frozen=True, slots=True)
class Pairing:
    """The images of a set, and the annotations of those that have one. Both are by name."""

    images: dict[str, Path]
    annotations: dict[str, Annotation]
    notices: list[str]


def read_image(path: Path) -> bytes:
    """Return the bytes of an image file, or raise an InputError that names it."""
    with naming(path):
        return read_image_file(path)


def pair_images(
    path: Path, found: LabelFile, folders: Sequence[Path], listed: Sequence[str] = ()
) -> Pairing:
    """Pair the annotations of the set `path` with the images of the best-matching folder.

    If images are `listed` by name, no others belong to the set.
    """
    annotations, notices = found.annotations, []
    names = [*listed, *(name for annotation in annotations for name in annotation.names)]
    pools = [pool for folder in folders if (pool := _images_under(folder, names))]
    if not pools:
        raise InputError(f"found no images for {path}; name their folder with --images")
    matches = [list(map(partial(_image_names, NameIndex(pool)), annotations)) for pool in pools]
    pool, fitting = max(zip(pools, matches, strict=True), key=lambda pair: sum(map(bool, pair[1])))
    if found.frame_order and len(pool) == len(annotations) and not all(fitting):
        fitting = [[name] for name in sorted(pool, key=found.frame_order)]
        notices.append(f"{path}: its {len(pool)} frames are paired with the images in their order")
    labelled, unused = dict[str, Annotation](), []
    for annotation, own in zip(annotations, fitting, strict=True):
        if not own:
            unused.append(annotation)
        elif len(own) > 1:
            raise InputError(
                f"{annotation.place} fits both {quoted(own[0])} and {quoted(own[1])}; keep one"
            )
        elif (first := labelled.setdefault(own[0], annotation)) is not annotation:
            raise InputError(f"{first.place} and {annotation.place} both label {quoted(own[0])}")
    if unused and not labelled:
        name, image = next(iter(pool.items()))
        raise InputError(
            f"no label fits an image: {unused[0].place} is for {quoted(unused[0].names[-1])}, but "
            f"{image.parent} has names such as {quoted(name)}; is --images needed?"
        )
    if unused:
        notices.append(
            f"{path}: the labels of {len(unused)} images are left out, as those images are "
            f"missing; the first is {quoted(unused[0].names[0])}"
        )
    if listed:
        index = NameIndex(pool)
        present = {name: index.find(name) for name in listed}
        kept = {*labelled, *(name for each in present.values() for name in each)}
        pool = {name: image for name, image in pool.items() if name in kept}
        if len(absent := [name for name, each in present.items() if not each]) > len(unused):
            notices.append(
                f"{path}: {len(absent)} listed images are missing; the first is {quoted(absent[0])}"
            )
    return Pairing(pool, labelled, notices)


def _image_names(index: NameIndex, annotation: Annotation) -> list[str]:
    matches = [found for name in annotation.names if (found := index.find(name))]
    return min(matches, key=len, default=[])


def _images_under(root: Path, names: Iterable[str]) -> dict[str, Path]:
    """Return the images in `root`, and in those of its subfolders that the `names` have."""
    pool = dict[str, Path]()
    inners = {PurePosixPath(name.replace("\\", "/")).parent for name in names}
    for inner in sorted({PurePosixPath(), *inners}):
        is_inside = not Path(inner).anchor and ".." not in inner.parts
        if is_inside and is_folder(folder := as_on_disk(root / inner)):
            pool |= {str(inner / name): image for name, image in images_in(folder).items()}
    return pool
