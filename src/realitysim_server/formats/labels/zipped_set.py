"""Opens a labelled set that was uploaded as a zip."""

import hashlib
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.labelled_set import LabelledSet, open_labelled_set

_MAX_FILES = 100_000


def open_zipped_set(
    archive: Path | None, folder: Path, max_bytes: int, classes: Sequence[str] | None = None
) -> LabelledSet:
    """Unpack a zip into a new folder, and open the set in it. Only its own images count."""
    if archive is None:
        raise InputError("the form has no part `file`: curl -F file=@set.zip")
    try:
        with zipfile.ZipFile(archive) as opened:
            entries = [each for each in opened.infolist() if "__MACOSX" not in each.filename]
            if len(entries) > _MAX_FILES or sum(each.file_size for each in entries) > max_bytes:
                raise InputError(f"{archive.name} is too large when it is unpacked")
            folder.mkdir()
            opened.extractall(folder, entries)
    except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError, EOFError) as error:
        raise InputError(f"{archive.name} cannot be unpacked as a zip: {error}") from error
    root = folder
    while len(inside := list(root.iterdir())) == 1 and inside[0].is_dir():
        root = inside[0]
    try:
        labelled = open_labelled_set(root, None, classes, None, "train")
    except InputError as error:
        raise InputError(str(error).replace(str(folder), archive.name)) from error
    # A set's files can name images anywhere on the server.
    own = {_digest(path.read_bytes()) for path in folder.rglob("*") if path.is_file()}
    return replace(labelled, frames=[f for f in labelled.frames if _digest(f.read()) in own])


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
