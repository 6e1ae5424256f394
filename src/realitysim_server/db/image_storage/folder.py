"""Stores images in a folder."""

import os
import re
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from realitysim_server.db.records import DamageError, StoreError

_PARTIAL = re.compile(r"(?:(.*)\.)?(?:[0-9a-f]{2}/)?[0-9a-f]{32}\.partial")


def final_name(name: str) -> str | None:
    """Return the final name of a partial file, or None if the file is not partial.

    Earlier versions did not put the final name into a partial file's name, so theirs is empty.
    """
    found = _PARTIAL.fullmatch(name)
    return found and (found[1] or "")


class ImageFiles:
    """An `ImageLocation` in a folder."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self.description = str(directory)

    def write(self, files: Mapping[str, bytes]) -> None:
        paths = {self._directory / name: data for name, data in files.items()}
        with self._explaining_errors("write to"):
            for path, data in paths.items():
                _write(path, data)
            # Sync even if the file existed, since its writer may have been killed before syncing.
            above = {self._directory, self._directory.parent}
            for directory in {path.parent for path in paths} | above:
                sync_directory(directory)

    def read(self, name: str) -> bytes | None:
        path = self._directory / name
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise DamageError(f"{path} cannot be read: {error.strerror}") from error

    def absent(self, names: Collection[str]) -> list[str]:
        with self._explaining_errors("read"):
            return [name for name in names if not (self._directory / name).is_file()]

    def remove(self, names: Collection[str]) -> None:
        with self._explaining_errors("remove a file from"):
            for name in names:
                (self._directory / name).unlink(missing_ok=True)

    def names(self) -> Iterator[str]:
        with self._explaining_errors("read"):
            for entry in _entries(self._directory):
                if entry.is_file():
                    yield entry.name
                elif len(entry.name) == 2:
                    yield from (f"{entry.name}/{file.name}" for file in _entries(entry.path))

    @contextmanager
    def _explaining_errors(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot {action} {self._directory}: {error.strerror}") from error


def _write(path: Path, data: bytes) -> None:
    """Write the file atomically, unless it already holds `data`. A damaged copy is replaced."""
    with suppress(OSError):
        if path.read_bytes() == data:
            return
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _entries(directory: Path | str) -> list[os.DirEntry[str]]:
    with suppress(FileNotFoundError), os.scandir(directory) as entries:
        return list(entries)
    return []


def sync_directory(directory: Path) -> None:
    """Flush a directory's entries to the disk."""
    if os.name == "posix":  # Windows cannot open a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
