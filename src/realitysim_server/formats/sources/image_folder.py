"""Reads a folder of images as a source of frames."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.imaging.file_layouts import decode_as, file_encodings, recoded
from realitysim_server.parsing.folders import (
    list_folder,
    natural_key,
    printable_name,
    unpadded_times,
)
from realitysim_server.parsing.text_file import cause

_UNSUPPORTED = {
    "archives other than zip": (".tar", ".gz", ".tgz", ".7z", ".rar"),
    "HEIC, AVIF, GIF and raw images": (".heic", ".heif", ".avif", ".gif", ".dng", ".raw"),
}
_MAX_IMAGE_BYTES = 512 * 2**20


def unsupported_kind(path: Path) -> str | None:
    """Return the plural name of the file's kind if it may hold unreadable frames, or else None."""
    ending = path.suffix.lower()
    return next((kind for kind, endings in _UNSUPPORTED.items() if ending in endings), None)


def is_image_file(path: Path) -> bool:
    """Return whether the path has an image extension and is not a folder.

    A broken link counts as an image, so that it is reported when it is skipped.
    """
    try:
        return path.suffix.lower() in IMAGE_EXTENSIONS and not path.is_dir()
    except OSError:
        return True


def in_frame_order(folder: Path, paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Return a folder's files in natural order or by their unpadded times, and notices."""
    paths = sorted(paths, key=lambda path: natural_key(printable_name(path)))
    times = unpadded_times([path.name for path in paths])
    if times is None or times == sorted(times):
        return paths, []
    notice = (
        f"{folder}: the numbers after the dot in its names lack their leading zeros, as unpadded "
        "nanoseconds do, and the frames are ordered so; times in frames.csv would override this"
    )
    return [path for _, path in sorted(zip(times, paths, strict=True))], [notice]


class ImageFolder:
    """The `LabelledSource` of the images directly in a folder, or of its `only` image."""

    def __init__(self, folder: Path, only: Path | None = None) -> None:
        self.folder, entries = folder, [only] if only else list_folder(folder)
        self.encoding: str | None = None
        self._paths, notices = in_frame_order(folder, list(filter(is_image_file, entries)))
        self.names = [printable_name(path) for path in self._paths]
        others = Counter(filter(None, map(unsupported_kind, entries)))
        if not self.names:
            reason = f"{' and '.join(others)} are not supported; " if others else ""
            raise InputError(
                f"{folder} holds no images; {reason}a recording is a folder with JPEG, PNG, BMP, "
                "TIFF, PPM, WebP or raw YUV frames in images/ or at its top level, "
                "a video, a ROS bag or a zip"
            )
        self.notices = notices + [
            f"{folder}: {kind} are not supported; {count} left out"
            for kind, count in others.items()
        ]

    def recorded(self, index: int) -> bytes:
        """Return a frame's file as it is, whatever its encoding."""
        return read_image_file(self._paths[index])

    def read(self, index: int) -> bytes:
        return recoded(self.recorded(index), self.encoding)

    def image(self, index: int) -> Image:
        return decode_as(self.recorded(index), self.encoding)

    def possible_encodings(self, index: int) -> list[str]:
        return file_encodings(self.recorded(index))


def read_image_file(path: Path) -> bytes:
    """Return the bytes of an image file. Error messages do not name the file."""
    try:
        if path.stat().st_size > _MAX_IMAGE_BYTES or not path.is_file():
            raise InputError("it is not a regular file of an image's size")
        with path.open("rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(f"the file cannot be read: {cause(error)}") from error
