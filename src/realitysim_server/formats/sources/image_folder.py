"""Reads a folder of images as a source of frames."""

from collections import Counter
from pathlib import Path

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS, decode_image
from realitysim_server.parsing.folders import list_folder, natural_key, printable_name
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


class ImageFolder:
    """The `FrameSource` of the images directly in a folder, in natural order."""

    def __init__(self, folder: Path) -> None:
        self.folder, entries = folder, list_folder(folder)
        self._paths = sorted(
            filter(is_image_file, entries),
            key=lambda path: natural_key(printable_name(path)),
        )
        self.names = [printable_name(path) for path in self._paths]
        others = Counter(filter(None, map(unsupported_kind, entries)))
        if not self.names:
            reason = f"{' and '.join(others)} are not supported; " if others else ""
            raise InputError(
                f"{folder} holds no images; {reason}a recording is a folder with JPEG, PNG, BMP, "
                "TIFF, PPM or WebP frames in images/ or at its top level, "
                "a video, a ROS bag or a zip"
            )
        self.notices = [
            f"{folder}: {kind} are not supported; {count} left out"
            for kind, count in others.items()
        ]

    def read(self, index: int) -> bytes:
        return read_image_file(self._paths[index])

    def image(self, index: int) -> Image:
        return decode_image(self.read(index))


def read_image_file(path: Path) -> bytes:
    """Return the bytes of an image file. Error messages do not name the file."""
    try:
        if path.stat().st_size > _MAX_IMAGE_BYTES or not path.is_file():
            raise InputError("it is not a regular file of an image's size")
        with path.open("rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(f"the file cannot be read: {cause(error)}") from error
