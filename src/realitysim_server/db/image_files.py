"""Image files, each named by the SHA-256 of its bytes."""

import hashlib
import os
import re
import uuid
from contextlib import suppress
from pathlib import Path

from realitysim_server.db.records import StoreError
from realitysim_server.errors import InputError


def content_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class ImageFiles:
    def __init__(self, directory: Path) -> None:
        self._directory = directory

    def write(self, image_hash: str, data: bytes) -> None:
        """Make the file durable under its final name. A damaged copy is replaced."""
        path = self._path(image_hash)
        with suppress(OSError):
            if path.read_bytes() == data:
                return
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            _make_directory(path.parent)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
            _sync_directory(path.parent)
        except OSError as error:
            raise StoreError(f"cannot write to {self._directory}: {error.strerror}") from error
        finally:
            with suppress(OSError):
                partial.unlink()

    def read(self, image_hash: str) -> bytes:
        path = self._path(image_hash)
        remedy = "restore it, or delete its recording and ingest that again"
        try:
            data = path.read_bytes()
        except OSError as error:
            raise StoreError(
                f"the stored image {path} cannot be read: {error.strerror}; {remedy}"
            ) from error
        if content_hash(data) != image_hash:
            raise StoreError(f"the stored image {path} is damaged; {remedy}")
        return data

    def exists(self, image_hash: str) -> bool:
        return self._path(image_hash).is_file()

    def remove(self, image_hash: str) -> None:
        path = self._path(image_hash)
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"cannot remove {path}: {error.strerror}") from error

    def _path(self, image_hash: str) -> Path:
        if not re.fullmatch("[0-9a-f]{64}", image_hash):
            raise InputError(f"{image_hash!r} is not the SHA-256 of an image")
        return self._directory / image_hash[:2] / image_hash


def _make_directory(directory: Path) -> None:
    if not directory.is_dir():
        _make_directory(directory.parent)
        directory.mkdir(exist_ok=True)
        _sync_directory(directory.parent)


def _sync_directory(directory: Path) -> None:
    if os.name == "posix":  # Windows cannot open a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
