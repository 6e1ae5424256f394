"""Labelled frames as training wants them: decoded on demand, and drawn by their set's share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.objects.network import LEARNED_LABELS, WORKING_AREA

_CACHED_FRAMES = 2000
# Frames are kept with this many times the working size's pixels, for crops that zoom in.
_SPARE_AREA = 2.1


@dataclass(frozen=True, slots=True)
class Example:
    """`boxes` (n, 4) run from the image's corner. `kinds` (n,) index the learned labels.

    `is_known` (labels,) tells which labels are listed in full.
    """

    image: Image
    boxes: Array
    kinds: Array
    is_difficult: Array
    is_known: Array


class Examples:
    def __init__(self, sets: Sequence[tuple[Sequence[LabelledFrame], float]]) -> None:
        """Each set comes with its share of the draws."""
        self._frames = [frame for frames, _ in sets for frame in frames]
        shares = np.array([share / len(frames) for frames, share in sets for _ in frames])
        counts = np.array([_counts(frame) for frame in self._frames]).reshape(len(shares), -1)
        if not counts.any():
            raise InputError(f"no frame has a label to learn; they are {', '.join(LEARNED_LABELS)}")
        self.kinds = np.flatnonzero(counts.any(axis=0))
        self._any = np.cumsum(shares)
        self._by_kind = np.cumsum(shares[:, None] * np.sqrt(counts), axis=0).T
        self._load = lru_cache(_CACHED_FRAMES)(self._decode)

    def draw(self, random: np.random.Generator, kind: int | None = None) -> Example:
        """Any frame, or one that shows this kind of object."""
        running = self._any if kind is None else self._by_kind[kind]
        return self._load(int(running.searchsorted(random.random() * running[-1], "right")))

    def _decode(self, number: int) -> Example:
        frame = self._frames[number]
        try:
            image = decode_image(frame.read())
        except InputError as error:
            raise InputError(f"{frame.name}: {error}") from error
        objects = [each for each in frame.objects if each.label in LEARNED_LABELS]
        boxes = np.array([each.box for each in objects], float).reshape(-1, 4) + 0.5
        if (scale := (_SPARE_AREA * WORKING_AREA / image[..., 0].size) ** 0.5) < 1:
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            boxes *= scale
        return Example(
            image,
            boxes,
            np.array([LEARNED_LABELS.index(each.label) for each in objects], int),
            np.array([each.difficult for each in objects], bool),
            np.array([label in frame.labels for label in LEARNED_LABELS]),
        )


def _counts(frame: LabelledFrame) -> list[int]:
    labels = [each.label for each in frame.objects if not each.difficult]
    return [labels.count(label) for label in LEARNED_LABELS]
