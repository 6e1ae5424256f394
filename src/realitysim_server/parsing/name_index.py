"""Finds an image's name among others, however a tool wrote it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from realitysim_server.imaging.decoding import IMAGE_ENDINGS


def _split(name: str) -> tuple[list[str], str, str]:
    """The folders from the innermost outward, the stem, and the image ending if there is one."""
    plain = unicodedata.normalize("NFC", name).casefold().strip().replace("\\", "/")
    *folders, last = plain.split("/")
    stem, dot, ending = last.rpartition(".")
    folders = [folder for folder in reversed(folders) if folder not in ("", ".")]
    return (folders, stem, ending) if dot + ending in IMAGE_ENDINGS else (folders, last, "")


class NameIndex:
    """Letter case does not matter, and either side may lack the ending or outer folders."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._by_stem = defaultdict(list)
        for name in self._names:
            folders, stem, ending = _split(name)
            self._by_stem[stem].append((name, folders, ending))

    def find(self, name: str) -> list[str]:
        """The names that fit best: none, one, or several that cannot be told apart."""
        if name in self._names:
            return [name]
        folders, stem, ending = _split(name)
        fits = {
            other: min(len(folders), len(other_folders))
            for other, other_folders, other_ending in self._by_stem.get(stem, [])
            if all(a == b for a, b in zip(folders, other_folders, strict=False))
            and (ending == other_ending or not (ending and other_ending))
        }
        return [other for other, depth in fits.items() if depth == max(fits.values())]
