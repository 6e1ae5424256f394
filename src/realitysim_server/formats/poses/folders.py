"""Output folders: whole or not at all, and with names that stay inside them."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.imaging.decoding import IMAGE_ENDINGS
from realitysim_server.parsing.frame_names import UNSAFE_CHARACTERS
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import cause

_LONGEST_STEM = 230


@contextmanager
def new_folder(path: Path, *, rehearse: bool = False) -> Iterator[Path]:
    """A draft that becomes `path`, which must be new or empty, unless this is a rehearsal."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{path} exists already; name a new or empty folder")
        if not target.parent.exists():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        # An empty folder may be a mount point or a shell's place, so it is filled, not replaced.
        draft = (target if target.exists() else target.parent) / f".{secrets.token_hex(8)}.tmp"
        draft.mkdir()
        try:
            yield draft
            if rehearse:
                return
            if draft.parent != target:
                draft.rename(target)
                return
            for entry in list(draft.iterdir()):
                entry.rename(target / entry.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {cause(error)}") from error


class SafeNames:
    """Names for one folder: visible, without a path, and distinct in any letter case."""

    def __init__(self, *, spaces: bool = True) -> None:
        self._unsafe = re.compile(UNSAFE_CHARACTERS + ("" if spaces else r"|\s"))
        self._taken: set[str] = set()
        self.renamed: list[tuple[str, str]] = []

    def folder(self, name: str) -> str:
        return self._take(name, name, "")

    def image(self, name: str, image_format: str) -> str:
        """A name without an image's ending, such as a video frame's, gets that of its format."""
        stem, dot, ending = name.rpartition(".")
        if (dot + ending).lower() in IMAGE_ENDINGS:
            return self._take(name, stem, dot + ending)
        ending = ".jpg" if image_format == "jpeg" else f".{image_format}"
        return self._take(name + ending, name, ending)

    def _take(self, wanted: str, stem: str, ending: str) -> str:
        stem = re.sub(r"^[.\s]|\s$", "_", self._unsafe.sub("_", stem)) or "_"
        stem = stem.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
        name, number = stem + ending, 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}-{number}{ending}"
        self._taken.add(name.casefold())
        if name != wanted:
            self.renamed.append((wanted, name))
        return name


def renaming_notices(folders: Iterable[SafeNames]) -> list[str]:
    renamed = [pair for names in folders for pair in names.renamed]
    return [
        f"{len(renamed)} names were changed to suit the format or the file system, "
        f"such as {quoted(old)} to {quoted(new)}"
        for old, new in renamed[:1]
    ]
