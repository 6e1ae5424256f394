"""Looks up an image's name in a list, although tools write the same name in different ways."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from realitysim_server.imaging.decoding import IMAGE_EXTENSIONS


def _split(name: str) -> tuple[list[str], str, str]:
    """Return the folders from the innermost outward, the stem, and any image extension."""
    plain = unicodedata.normalize("NFC", name).casefold().strip().replace("\\", "/")
    *folders, last = plain.split("/")
    stem, dot, ending = last.rpartition(".")
    folders = [folder for folder in reversed(folders) if folder not in ("", ".")]
    return (folders, stem, ending) if dot + ending in IMAGE_EXTENSIONS else (folders, last, "")


class NameIndex:
    """An index of image names that ignores letter case.

    Both the query and the indexed name may lack the extension or the outer folders.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._by_stem = defaultdict(list)
        for name in self._names:
            folders, stem, ending = _split(name)
            self._by_stem[stem].append((name, folders, ending))

    def find(self, name: str) -> list[str]:
        """Return the names that match best: none, one, or several that match equally well."""
        if name in self._names:
            return [name]
        folders, stem, ending = _split(name)
        depths = {
            other: min(len(folders), len(other_folders))
            for other, other_folders, other_ending in self._by_stem.get(stem, [])
            if all(a == b for a, b in zip(folders, other_folders, strict=False))
            and (ending == other_ending or not (ending and other_ending))
        }
        return [other for other, depth in depths.items() if depth == max(depths.values())]
