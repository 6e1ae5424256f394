"""Reads dumps of raw pixels, such as YUYV files. A file has no header, and one or more frames."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.image_folder import in_frame_order
from realitysim_server.imaging.decoding import check_size, to_8_bits
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.imaging.pixel_layouts import (
    RAW_FILE_ENCODINGS,
    confusable_encodings,
    encoding_name,
    layout_of,
    raw_image,
)
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.text_file import cause, naming
from realitysim_server.parsing.zip_path import open_stream

Size = tuple[int, int]
SIZE = re.compile(r"(?<![0-9])([1-9][0-9]{0,4}) ?[x×] ?([1-9][0-9]{0,4})(?![0-9])", re.IGNORECASE)
"""Matches a width and a height, such as 640x480."""

# A calibration is often for another resolution of the same camera.
_SCALES = (1, 2, 0.5, 4, 0.25)
_MAX_PADDING_BYTES, _SAMPLE_BYTES = 256, 2**22
# A less likely shape is taken only if its rows differ by at most this share.
_CLEARLY_SMOOTHER = 0.8


class _RawShape(NamedTuple):
    encoding: str
    size: Size
    step: int

    @property
    def length(self) -> int:
        return round(self.step * self.size[1] * layout_of(self.encoding).rows)


def is_raw_file(path: Path) -> bool:
    """Return whether the path is named like a dump of raw pixels."""
    return path.suffix.lower() in RAW_FILE_ENCODINGS and not path.is_dir()


class RawFiles:
    """The `LabelledSource` of raw files.

    The frames' `size` is taken from the names if it is None, and else from the `calibrated` size.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        encoding: str | None = None,
        size: Size | None = None,
        calibrated: Size | None = None,
    ) -> None:
        self.folder, self.encoding = paths[0].parent, encoding
        paths, self.notices = in_frame_order(self.folder, paths)
        lengths = [_length(path) for path in paths]
        # The last file may be cut off, and any may be empty.
        typical = lengths.index(sorted(lengths)[len(lengths) // 2])
        with naming(paths[typical]):
            self._shape = _shape(paths[typical], lengths[typical], encoding, size, calibrated)
        self._frames: list[tuple[Path, int]] = []
        self.names: list[str] = []
        for path, length in zip(paths, lengths, strict=True):
            count, name = max(-(-length // self._shape.length), 1), printable_name(path)
            self._frames += [(path, number * self._shape.length) for number in range(count)]
            prefix = f"{name}_" * (len(paths) > 1)
            self.names += [name] if count == 1 else [f"{prefix}{n}" for n in range(count)]

    def recorded(self, index: int) -> bytes:
        """Return a frame's bytes as they are."""
        return _read(*self._frames[index], self._shape.length)

    def read(self, index: int) -> bytes:
        return encode_image(self.image(index), Format.PNG)

    def image(self, index: int) -> Image:
        data, (encoding, size, step) = np.frombuffer(self.recorded(index), np.uint8), self._shape
        if len(data) < self._shape.length:
            raise InputError(f"it has {len(data)} bytes, and a frame has {self._shape.length}")
        image = raw_image(data, self.encoding or encoding, size, step)
        return image if image.itemsize == 1 else to_8_bits(image)

    def possible_encodings(self, index: int) -> list[str]:
        return [*confusable_encodings(name := self._shape.encoding), *["rgb8"] * (name == "ycbcr")]


def _length(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _read(path: Path, offset: int, length: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("it is not a regular file")
        with open_stream(path) as file:
            file.seek(offset)
            return file.read(length)
    except OSError as error:
        raise InputError(f"the file cannot be read: {cause(error)}") from error


def _shape(
    path: Path, length: int, encoding: str | None, size: Size | None, calibrated: Size | None
) -> _RawShape:
    """Return the layout and size that fit a file's length, and in which its rows are alike."""
    if size is None and (named := SIZE.search(path.name) or SIZE.search(path.parent.name)):
        size = int(named[1]), int(named[2])
    if (given := size or calibrated) is None:
        raise InputError(
            "raw pixels do not state their size; pass --size WIDTHxHEIGHT, or a calibration"
        )
    check_size(*given)
    sizes = [size] if size else [(int(given[0] * s), int(given[1] * s)) for s in _SCALES]
    encodings = [encoding] if encoding else _named_encodings(path)
    shapes = sorted(_fitting(length, encodings, sizes), key=lambda each: each.length != length)
    if not shapes:
        raise InputError(
            f"its {length} bytes are no whole frames of {given[0]}×{given[1]} in "
            f"{', '.join(encodings)}; pass --size WIDTHxHEIGHT and --encoding NAME"
        )
    data = np.frombuffer(_read(path, 0, _SAMPLE_BYTES), np.uint8)
    best = shapes[0]
    for shape in shapes[1:]:
        if _difference(data, shape.step) < _CLEARLY_SMOOTHER * _difference(data, best.step):
            best = shape
    if best.encoding == "nv12" and len(encodings) > 1:
        # Interleaved Cb and Cr repeat at every second byte, and separate planes do not.
        chroma = np.frombuffer(_read(path, best.length * 2 // 3, best.length // 3), np.uint8)
        if _difference(chroma, 1) < _difference(chroma, 2):
            return best._replace(encoding="i420")
    return best


def _named_encodings(path: Path) -> Sequence[str]:
    """Return the encoding in a name such as 7_640x480_nv21.yuv, or else those of its ending."""
    for word in re.split(r"[\W_]", path.stem):
        with suppress(InputError):
            if layout_of(word).order and word.lower() != "yuv422":
                return [encoding_name(word)]
    return RAW_FILE_ENCODINGS[path.suffix.lower()]


def _fitting(length: int, encodings: Sequence[str], sizes: Sequence[Size]) -> Iterator[_RawShape]:
    """Yield the shapes of which the file holds whole frames, and then those with padded rows."""
    tight = [
        _RawShape(name, size, size[0] * layout_of(name).channels * layout_of(name).sample_bytes)
        for size in sizes
        for name in encodings
        if min(size) >= 2
    ]
    yield from (shape for shape in tight if length and length % shape.length == 0)
    for shape in tight:
        step, rest = divmod(length * shape.step, shape.length)
        is_aligned = not rest and step % 4 == 0
        if is_aligned and shape.step < step < shape.step + _MAX_PADDING_BYTES:
            yield shape._replace(step=step)


def _difference(data: Array, lag: int) -> float:
    """Return the mean difference between the bytes that lie `lag` apart."""
    if lag >= len(data):
        return np.inf
    return cv2.norm(data[lag:], data[:-lag], cv2.NORM_L1) / (len(data) - lag)
