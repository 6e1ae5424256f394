"""Checks the pixel layout that a recording states against its pixels.

In any natural image most of the detail is in the brightness. A misread layout moves that detail
into the colors, which shows even where the wrong colors happen to be green. But no such test tells
Cb from Cr, or red from blue: the carpet is green both ways.
"""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.source import LabelledSource, OpenedSource
from realitysim_server.imaging.pixel_layouts import SWAPPED, is_limited_range, layout_of
from realitysim_server.imaging.resizing import shrink

_SAMPLES, _THUMBNAIL_SIZE = 5, (80, 60)
# The usual range of the ratio of detail in chroma to detail in luma. Another layout is clearly
# better if it leaves at most the given share of the ratio.
_MIN_CHROMA_DETAIL, _MAX_CHROMA_DETAIL, _CLEARLY_LESS = 0.02, 0.55, 0.65
# Hues of 70° to 180° in OpenCV's half degrees, and the share of the lower image that has them.
_GREEN_FROM, _GREEN_TO, _MIN_GREEN_SHARE = (35, 41, 25), (90, 255, 255), 0.15
# Sharpening and JPEG overshoot the limited range of 16 to 235, but hardly as far as this.
_DARKEST_LIMITED, _BRIGHTEST_LIMITED, _MAX_SHARE_BEYOND = 8, 246, 0.002


def checked_encoding(opened: OpenedSource, path: Path) -> OpenedSource:
    """Return the source in the layout that its pixels show, with notices about any change or doubt.

    An encoding that the user gave is kept.
    """
    source = opened.frames
    if not isinstance(source, LabelledSource):
        return opened
    if source.encoding:
        return replace(opened, facts=opened.facts | {"read as": f"{source.encoding}, as given"})
    indices = np.unique(np.linspace(0, len(source.names) - 1, _SAMPLES).round()).astype(int)
    trial = _Trial(source, indices.tolist())
    if not (possible := trial.possible_encodings()):
        return opened
    stated = possible[0]
    found, notices = _layout(trial, stated, possible[1:])
    if is_limited_range(found) and _exceeds_limited_range(trial.images(f"{found}-full")):
        notices.append(
            f"its luma exceeds the range of 16 to 235, so it is read as {found}-full; "
            f"--encoding {found}-limited overrides this"
        )
        found += "-full"
    opened = replace(opened, notices=[*opened.notices, *(f"{path}: {each}" for each in notices)])
    if found == stated:
        return opened
    return replace(opened, frames=_recoded(source, found), facts=opened.facts | {"read as": found})


def _recoded(source: LabelledSource, encoding: str | None) -> LabelledSource:
    recoded = copy(source)
    recoded.encoding = encoding
    return recoded


class _Trial:
    """A few frames of a source, which can be read in any encoding."""

    def __init__(self, source: LabelledSource, indices: list[int]) -> None:
        self._source, self._indices = source, indices

    def possible_encodings(self) -> list[str]:
        for index in self._indices:
            with suppress(InputError):
                return self._source.possible_encodings(index)
        return []

    def images(self, encoding: str | None) -> list[Image]:
        """Return the frames that can be read in the encoding, or as stated if it is None."""
        source, images = _recoded(self._source, encoding), []
        for index in self._indices:
            with suppress(InputError):
                image = source.image(index)
                step = max(image.shape[1] // (4 * _THUMBNAIL_SIZE[0]), 1)
                images.append(image[::step, ::step].copy())
        return images


def _layout(trial: _Trial, stated: str, others: list[str]) -> tuple[str, list[str]]:
    """Return the encoding to read the frames in, and notices."""
    if not (images := trial.images(None)):
        return stated, []
    # A file offers a layout of another width only if its channels leave no doubt.
    if others and layout_of(others[0]).channels != layout_of(stated).channels:
        return _taken(others[0], stated)
    detail, is_green = _chroma_detail(images), _is_green(images)
    if others and (detail > _MAX_CHROMA_DETAIL or not is_green):
        details = {name: _chroma_detail(trial.images(name)) for name in others}
        best = min(others, key=details.__getitem__)
        is_clear = detail > _MAX_CHROMA_DETAIL and details[best] < _CLEARLY_LESS * detail
        is_likely = _MIN_CHROMA_DETAIL < details[best] < detail
        if is_clear or (is_likely and not _has_carpet(images)):
            for name in (best, SWAPPED[best]):
                if _has_carpet(trial.images(name)):
                    return _taken(name, stated)
        if is_clear:
            return stated, [
                f"its pixels look like {_in_words(best)}, and not like {_in_words(stated)}; "
                f"if the colors are wrong, pass --encoding {best}"
            ]
    swapped = SWAPPED.get(stated)
    if swapped and not is_green and _is_green(trial.images(swapped)) and not _has_carpet(images):
        return stated, [f"its colors show no green carpet, but with --encoding {swapped} they do"]
    return stated, []


def _taken(found: str, stated: str) -> tuple[str, list[str]]:
    return found, [
        f"its pixels are {_in_words(found)}, not {_in_words(stated)}, and are read so. If red and "
        f"blue come out swapped, pass --encoding {SWAPPED[found]}; --encoding {stated} undoes this"
    ]


def _in_words(encoding: str) -> str:
    return f"YCbCr ({encoding})" if "cb" in encoding else encoding.upper().removesuffix("8")


def _chroma_detail(images: list[Image]) -> float:
    """Return how much chroma changes between neighboring pixels, relative to luma."""
    if not images:
        return np.inf
    thumbnails = [cv2.cvtColor(shrink(i, _THUMBNAIL_SIZE), cv2.COLOR_BGR2YCrCb) for i in images]
    stack = np.array(thumbnails, np.float32)
    down, across = (np.square(np.diff(stack, axis=axis)).mean((0, 1, 2)) for axis in (1, 2))
    luma, *chroma = down + across
    # One level is added, so that flat images show no detail in their rounding.
    return float(np.sqrt(sum(chroma) / (luma + 1)))


def _is_green(images: list[Image]) -> bool:
    lower = (cv2.cvtColor(image[len(image) // 3 :], cv2.COLOR_BGR2HSV) for image in images)
    shares = [cv2.inRange(each, _GREEN_FROM, _GREEN_TO).mean() / 255 for each in lower]
    return bool(shares and np.mean(shares) > _MIN_GREEN_SHARE)


def _has_carpet(images: list[Image]) -> bool:
    """Return whether the images show a carpet, also under a color cast."""
    if _is_green(images):
        return True
    # This is slow to import, and few recordings need it.
    from realitysim_server.vision.field.color_learning import learn_colors

    return learn_colors(images) is not None


def _exceeds_limited_range(images: list[Image]) -> bool:
    """Return whether frames that were read with the full range use its ends."""
    grays = (cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in images)
    shares = [np.mean((each < _DARKEST_LIMITED) | (each > _BRIGHTEST_LIMITED)) for each in grays]
    return bool(shares and np.mean(shares) > _MAX_SHARE_BEYOND)
