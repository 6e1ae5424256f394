"""Writes output folders completely or not at all, with file names that cannot lead out of them."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS
from realitysim_server.parsing.frame_names import UNSAFE_CHARACTERS
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import cause

_MAX_STEM_BYTES = 230


@contextmanager
def new_folder(path: Path, *, dry_run: bool = False) -> Iterator[Path]:
    """Yield a temporary folder that becomes `path` when the block ends.

    `path` must be new or empty. With `dry_run` this is a dry run, which leaves `path` as it is.
    """
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{path} exists already; name a new or empty folder")
        if not target.parent.exists():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        # An empty folder may be a mount point or a shell's working directory, so it is filled and
        # not replaced.
        temporary = (target if target.exists() else target.parent) / f".{secrets.token_hex(8)}.tmp"
        temporary.mkdir()
        try:
            yield temporary
            if dry_run:
                return
            if temporary.parent != target:
                temporary.rename(target)
                return
            for entry in list(temporary.iterdir()):
                entry.rename(target / entry.name)
        finally:
            shutil.rmtree(temporary, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from error


class SafeNames:
    """A source of names for one folder that are not hidden, hold no path, and are distinct.

    The names are distinct even if letter case is ignored. `renamed` lists each wanted name that had
    to change, with its replacement.
    """

    def __init__(self, *, spaces: bool = True) -> None:
        self._unsafe = re.compile(UNSAFE_CHARACTERS + ("" if spaces else r"|\s"))
        self._taken: set[str] = set()
        self.renamed: list[tuple[str, str]] = []

    def folder(self, name: str) -> str:
        """Reserve and return a safe name for a subfolder."""
        return self._reserve(name, name, "")

    def image(self, name: str, image_format: str) -> str:
        """Reserve and return a safe name for an image.

        A name without an image extension, such as a video frame's, gets that of `image_format`.
        """
        stem, dot, ending = name.rpartition(".")
        if (dot + ending).lower() in IMAGE_EXTENSIONS:
            return self._reserve(name, stem, dot + ending)
        ending = ".jpg" if image_format == "jpeg" else f".{image_format}"
        return self._reserve(name + ending, name, ending)

    def _reserve(self, wanted: str, stem: str, ending: str) -> str:
        stem = re.sub(r"^[.\s]|\s$", "_", self._unsafe.sub("_", stem)) or "_"
        stem = stem.encode(errors="replace")[:_MAX_STEM_BYTES].decode(errors="ignore")
        name, number = stem + ending, 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}-{number}{ending}"
        self._taken.add(name.casefold())
        if name != wanted:
            self.renamed.append((wanted, name))
        return name


def renaming_notices(folders: Iterable[SafeNames]) -> list[str]:
    """Return one notice about all names that were changed, or no notice if none was."""
    renamed = [pair for names in folders for pair in names.renamed]
    return [
        f"{len(renamed)} names were changed to suit the format or the file system, "
        f"such as {quoted(old)} to {quoted(new)}"
        for old, new in renamed[:1]
    ]
