"""Writes pictures for people to look at."""

from pathlib import Path

import cv2

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause, check_writable


def check_picture_path(path: Path) -> None:
    """Raise now the InputError that writing would raise after a long run."""
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path}: a picture's name must end in .png or .jpg")
    check_writable(path)


def write_picture(path: Path, image: Image) -> None:
    """Write an image in the format that the path's extension names."""
    try:
        path.write_bytes(cv2.imencode(path.suffix.lower(), image)[1].tobytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from error
