"""Names each image by the SHA-256 of its bytes, and defines the interface of image storage."""

import hashlib
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from realitysim_server.db.records import DamageError
from realitysim_server.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_HASH = re.compile("[0-9a-f]{64}")
_THREADS, _IN_FLIGHT = 8, 256


class ImageLocation(Protocol):
    """A storage of files with names such as `ab/abcdef`. Every failure raises StoreError."""

    description: str

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write each file atomically. All files are durable when this returns."""

    def read(self, name: str) -> bytes | None: ...

    def absent(self, names: Collection[str]) -> list[str]: ...

    def remove(self, names: Collection[str]) -> None: ...

    def names(self) -> Iterator[str]: ...


def content_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def name_of(image_hash: str) -> str:
    """Return the name of the file that holds the image with this hash."""
    if not _HASH.fullmatch(image_hash):
        raise InputError(f"{image_hash!r} is not the SHA-256 of an image")
    return f"{image_hash[:2]}/{image_hash}"


def hash_of(name: str) -> str | None:
    """Return the hash in a file's name, or None if the file is not one of the store's images."""
    return name[3:] if _HASH.fullmatch(name, 3) and name[:3] == f"{name[3:5]}/" else None


def read_image(place: ImageLocation, image_hash: str) -> bytes:
    """Return an image's bytes. Raise DamageError if they are missing or do not match the hash."""
    name = name_of(image_hash)
    data = place.read(name)
    if data is None or content_hash(data) != image_hash:
        fault = "cannot be read: it is missing" if data is None else "is damaged"
        raise DamageError(
            f"the stored image {place.description}/{name} {fault}; "
            "restore it, or ingest its recording again with --replace"
        )
    return data


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def thread_map(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Map `work` over the items in threads, keeping their order. This suits I/O-bound work."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return [each for batch in batches(items, _IN_FLIGHT) for each in pool.map(work, batch)]
