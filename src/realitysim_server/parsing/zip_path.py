"""Provides paths into a zip archive, so that readers can use its files without unpacking it."""

import errno
import io
import os
import shutil
import stat
import tempfile
import threading
import weakref
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause

# Path itself can be subclassed only since Python 3.12.
if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())

_MAX_MEMBER_BYTES = 512 * 2**20
_ENCRYPTED, _UTF_8_NAME = 0x1, 0x800

_Parts = tuple[str, ...]


class _Archive:
    def __init__(self, path: Path) -> None:
        try:
            self.zip = zipfile.ZipFile(path)
        except Exception as error:  # zipfile raises many kinds of exception.
            if isinstance(error, PermissionError):
                raise InputError(f"cannot read {path}: {cause(error)}") from error
            raise InputError(f"{path} is not a zip archive, or is damaged or cut off") from error
        self.files: dict[_Parts, zipfile.ZipInfo] = {}
        self.folders: dict[_Parts, set[str]] = defaultdict(set, {(): set()})
        for info in self.zip.infolist():
            if info.flag_bits & _ENCRYPTED:
                raise InputError(f"{path} is encrypted; unpack it, or zip it without a password")
            name = _name(info).replace("\\", "/")
            parts = tuple(part for part in name.split("/") if part not in ("", "."))
            if parts and not name.endswith("/") and {"__MACOSX", ".."}.isdisjoint(parts):
                self.files[parts] = info
                for depth, part in enumerate(parts):
                    self.folders[parts[:depth]].add(part)


def _name(info: zipfile.ZipInfo) -> str:
    """Decode a member's name.

    macOS writes UTF-8 without setting the flag for it, and Windows writes its DOS code page.
    """
    if not info.flag_bits & _UTF_8_NAME:
        for encoding in ("utf-8", "cp850"):
            with suppress(UnicodeError):
                return info.filename.encode("cp437").decode(encoding)
    return info.filename


@lru_cache(maxsize=8)
def _archive(path: Path, _version: tuple[int, ...]) -> _Archive:
    return _Archive(path)


class ZipPath(_Path):
    """A read-only path into an archive, such as `walk.zip/images/1.png`.

    A ZipPath that does not lead into an archive is treated as a path that does not exist.
    """

    def _locate(self) -> tuple[_Archive | None, _Parts]:
        parts = self.parts
        for depth, part in enumerate(parts, start=1):
            if part.lower().endswith(".zip") and (file := Path(*parts[:depth])).is_file():
                found = file.stat()
                archive = _archive(file, (found.st_ino, found.st_size, found.st_mtime_ns))
                inner = os.path.normpath(Path(*parts[depth:])) if parts[depth:] else ""
                return archive, Path(inner).parts
        return None, ()

    def _member(self) -> tuple[zipfile.ZipFile, zipfile.ZipInfo]:
        archive, parts = self._locate()
        if archive is None or parts not in archive.files:
            raise FileNotFoundError(errno.ENOENT, "the archive has no such file")
        return archive.zip, archive.files[parts]

    def is_file(self, **_: Any) -> bool:
        archive, parts = self._locate()
        return archive is not None and parts in archive.files

    def is_dir(self, **_: Any) -> bool:
        archive, parts = self._locate()
        return archive is not None and parts in archive.folders

    def exists(self, **_: Any) -> bool:
        return self.is_file() or self.is_dir()

    def stat(self, **_: Any) -> os.stat_result:
        mode, size = (
            (stat.S_IFDIR, 0) if self.is_dir() else (stat.S_IFREG, self._member()[1].file_size)
        )
        return os.stat_result((mode, 0, 0, 1, 0, 0, size, 0, 0, 0))

    def iterdir(self) -> Generator[Self, None, None]:
        archive, parts = self._locate()
        if archive is None or parts not in archive.folders:
            raise NotADirectoryError(errno.ENOTDIR, "the archive has no such folder")
        yield from (self / name for name in archive.folders[parts])

    def open(self, mode: str = "rb", *_: Any, **__: Any) -> Any:
        info = self._member()[1]
        if mode != "rb":
            raise OSError(errno.EINVAL, "a file in an archive is only read, as bytes")
        if info.file_size > _MAX_MEMBER_BYTES:
            raise OSError(errno.EFBIG, "it is too large to read in an archive; unpack it")
        with open_stream(self) as member:
            return io.BytesIO(member.read(info.file_size + 1))


@contextmanager
def open_stream(path: Path) -> Iterator[IO[bytes]]:
    """Open a file of any size, also in an archive, where seeking backward is slow."""
    if not isinstance(path, ZipPath):
        with path.open("rb") as file:
            yield file
        return
    archive, info = path._member()
    try:
        with archive.open(info) as member:
            yield member
    except NotImplementedError as error:
        raise OSError(errno.EIO, "its compression is not supported; unpack it") from error
    except Exception as error:  # Each decompressor has errors of its own.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise OSError(errno.EIO, "the archive is damaged here") from error


def temporary_folder(owner: object) -> Path:
    """Return a new folder, which is deleted with `owner`."""
    folder = Path(tempfile.mkdtemp(prefix="realitysim-unpacked-"))
    weakref.finalize(owner, _remove, folder, os.getpid())
    return folder


def _remove(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:
        shutil.rmtree(folder, ignore_errors=True)


class LocalFile:
    """A file for readers that seek. One in an archive is unpacked into the temporary folder.

    A pickled copy shares the unpacked file. If that is gone, or on another machine, the copy
    unpacks its own.
    """

    def __init__(self, source: Path, unpacked: Path | None = None) -> None:
        self.source, self._unpacked, self._lock = source, unpacked, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalFile, (self.source, self._unpacked)

    def path(self) -> Path:
        """Return a path on the disk. Raise OSError if the file cannot be unpacked."""
        if not isinstance(self.source, ZipPath):
            return self.source
        with self._lock:
            if self._unpacked is None or not self._unpacked.exists():
                target = temporary_folder(self) / f"unpacked{self.source.suffix}"
                with open_stream(self.source) as member, target.open("wb") as file:
                    shutil.copyfileobj(member, file)
                self._unpacked = target
            return self._unpacked
