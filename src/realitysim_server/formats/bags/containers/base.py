"""Defines what the three container formats of bags have in common.

Each file is read from front to back, without its index. The libraries' readers are not used,
because they keep an entry for every message of every topic, and refuse a file that was never
closed.
"""

import bz2
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from lz4.frame import LZ4FrameDecompressor  # type: ignore[import-untyped]

from realitysim_server.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD = 2**30
IN_FILE = -1
CUT_OFF = "is cut off or was never closed"
DAMAGED = "is damaged"
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}

Address = tuple[int, int, int]
"""A message's chunk position or IN_FILE, its offset in the chunk or file, and its size in bytes."""


class BagDamageError(InputError):
    """The bytes violate the file format. The message is CUT_OFF or DAMAGED."""


class Topic(NamedTuple):
    """A topic with its message type, such as sensor_msgs/Image, and encoding, such as cdr."""

    name: str
    type: str
    encoding: str

    @classmethod
    def of(cls, name: str, message_type: str, encoding: str) -> "Topic":
        """Return the topic with a leading slash in its name, and without `/msg` in its type."""
        return cls("/" + name.lstrip("/"), message_type.replace("/msg/", "/"), encoding)


class BagRecord(NamedTuple):
    """One serialized message. `time` is when the bag recorded it, in nanoseconds."""

    topic: Topic
    time: int
    data: bytes
    address: Address


class BagFile(ABC):
    """One file of a bag. It is not kept open between calls.

    `flaw` is CUT_OFF or DAMAGED if a pass over the records could not read everything.
    """

    kind: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.flaw: str | None = None

    @abstractmethod
    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        """Yield the records in the order of recording. Unrequested topics may be included."""

    @abstractmethod
    def fetch(self, address: Address) -> bytes: ...


class ChunkedFile(BagFile):
    """A bag file of records, some of which are chunks of further records, maybe compressed."""

    _cached: tuple[int, bytes] = (IN_FILE, b"")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cached"}

    @abstractmethod
    def _unpack_chunk(self, file: BinaryIO) -> bytes:
        """Return the decompressed records of the chunk that starts at the file's position."""

    def fetch(self, address: Address) -> bytes:
        chunk, offset, size = address
        cached = self._cached
        with self.path.open("rb") as file:
            if chunk == IN_FILE:
                file.seek(offset)
                return file.read(size)
            if cached[0] != chunk:
                file.seek(chunk)
                self._cached = cached = chunk, self._unpack_chunk(file)
        return cached[1][offset : offset + size]


def read_up_to(file: BinaryIO, size: int) -> bytes:
    """Read at most `size` bytes, in blocks, so that a damaged size cannot waste memory."""
    if size > MAX_RECORD:
        raise BagDamageError(DAMAGED)
    blocks = []
    while size and (block := file.read(min(size, 2**24))):
        blocks.append(block)
        size -= len(block)
    return b"".join(blocks)


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read `size` bytes, or raise BagDamageError if the file ends before that."""
    if len(data := read_up_to(file, size)) < size:
        raise BagDamageError(CUT_OFF)
    return data


def read_integer(file: BinaryIO, size: int) -> int:
    """Read an unsigned little-endian integer of `size` bytes."""
    return int.from_bytes(read_exactly(file, size), "little")


def decompress(data: bytes, method: str, size: int = MAX_RECORD) -> bytes:
    """Return at most `size` decompressed bytes. Truncated data gives as much as it holds."""
    if method not in _DECOMPRESSORS:
        raise BagDamageError(DAMAGED)
    try:
        return bytes(_DECOMPRESSORS[method]().decompress(data, min(size, MAX_RECORD)))
    except (OSError, RuntimeError, zstd.ZstdError) as error:
        raise BagDamageError(DAMAGED) from error


def decompress_file(source: Path, target: Path) -> None:
    """Decompress a zstd file into `target`, up to the point where it is truncated or damaged."""
    with zstd.open(source) as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(2**20):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return
