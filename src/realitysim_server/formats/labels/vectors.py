"""Converts the annotations of ImageTagger and TORSO-21, which are a type and a list of points.

Two points are the corners of a box, and more are a polygon. A goal post is outlined in full. An
annotation without points says that the image shows no object of its type.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.annotations import (
    Annotation,
    LabelFile,
    Mark,
    left_out_notices,
)
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.formats.labels.shapes import Vertex, bounding_box, post_base
from realitysim_server.parsing.text_file import naming
from realitysim_server.vision.percepts import GOAL_POST

_POST = re.compile(r"(?i)((left|right)[\W_]*(goal)?|goal)[\W_]*post([\W_]*poly)?")
_POINT_OR_LINE = re.compile(r"(?i)[ltx][\W_]*intersection|field[\W_]*(edge|boundary|border)|lines?")
# An outline that comes this close to the image's lower edge is cut by it.
_EDGE = 2.0  # pixels


@dataclass(frozen=True, slots=True)
class VectorLabel:
    """One annotation. `place` says where it is in its file, for messages."""

    place: str
    type: str
    points: Sequence[Vertex]
    is_concealed: bool = False


def vector_class(name: str) -> str:
    """Return the label for an annotation type, such as `goal_post` for `left_goalpost`."""
    return GOAL_POST if _POST.fullmatch(name.strip()) else normal_label(name)


def from_vectors(
    path: Path, images: Iterable[tuple[Annotation, Sequence[VectorLabel]]]
) -> LabelFile:
    """Return the labels of the file `path`. Each annotation gives an image's name and size."""
    read, left_out, denied = [], Counter[str](), set[str]()
    for annotation, vectors in images:
        marks, mentioned = [], set[str]()
        for vector in vectors:
            with naming(vector.place):
                label = vector_class(vector.type)
            mentioned.add(label)
            if not vector.points:
                denied.add(label)
            elif len(vector.points) == 1 or _POINT_OR_LINE.fullmatch(label):
                left_out[label] += 1
            else:
                marks.append(_mark(vector, label, annotation.size))
        read.append((replace(annotation, marks=marks), mentioned))
    if not read:
        raise InputError(f"{path} lists no images")
    boxed = {mark.label for annotation, _ in read for mark in annotation.marks}
    denied = {label for label in denied if not _POINT_OR_LINE.fullmatch(label)}
    labels = boxed | (denied - set(left_out))
    notices = left_out_notices(path, left_out)
    if GOAL_POST in boxed:
        notices.append(f"{path}: each goal post is reduced to a box around its base")
    # Where a file says which images lack a class, silence means that nobody has looked for it.
    annotations = [replace(each, unchecked=frozenset(denied - seen)) for each, seen in read]
    return LabelFile(annotations, labels, notices)


def _mark(vector: VectorLabel, label: str, size: tuple[float, float] | None) -> Mark:
    box = bounding_box(vector.points)
    if label != GOAL_POST:
        return Mark(vector.place, label, box)
    # The outline of a concealed or cut post may end above its base.
    is_cut = size is not None and box[3] >= size[1] - _EDGE
    return Mark(vector.place, label, post_base(vector.points), vector.is_concealed or is_cut)
