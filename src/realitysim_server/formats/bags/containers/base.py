"""What the three kinds of bag file have in common.

Each is read from front to back, without its index. The libraries' readers hold an entry for every
message of every topic, and refuse a file that was never closed.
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
"""A message's chunk or IN_FILE, its offset there, and its size."""


class BagDamageError(InputError):
    """Bytes that break the format. The message is CUT_OFF or DAMAGED."""


class Topic(NamedTuple):
    """`type` is such as sensor_msgs/Image, and `encoding` such as cdr or ros1."""

    name: str
    type: str
    encoding: str

    @classmethod
    def of(cls, name: str, message_type: str, encoding: str) -> "Topic":
        return cls("/" + name.lstrip("/"), message_type.replace("/msg/", "/"), encoding)


class BagRecord(NamedTuple):
    """`time` is the bag's, in nanoseconds."""

    topic: Topic
    time: int
    data: bytes
    address: Address


class BagFile(ABC):
    """Holds no open file. `flaw` says what the last pass could not read, if anything."""

    kind: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.flaw: str | None = None

    @abstractmethod
    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        """In the order of recording. Other topics than those wanted may come too."""

    @abstractmethod
    def fetch(self, address: Address) -> bytes: ...


class ChunkedFile(BagFile):
    """A run of records, some of which hold more records, perhaps compressed."""

    _cached: tuple[int, bytes] = (IN_FILE, b"")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cached"}

    @abstractmethod
    def _unpack_chunk(self, file: BinaryIO) -> bytes:
        """The records in the compressed chunk that starts at the file's position."""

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
    """In steps, as a damaged size must not claim memory that the file cannot fill."""
    if size > MAX_RECORD:
        raise BagDamageError(DAMAGED)
    blocks = []
    while size and (block := file.read(min(size, 2**24))):
        blocks.append(block)
        size -= len(block)
    return b"".join(blocks)


def read_exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := read_up_to(file, size)) < size:
        raise BagDamageError(CUT_OFF)
    return data


def read_integer(file: BinaryIO, size: int) -> int:
    return int.from_bytes(read_exactly(file, size), "little")


def decompress(data: bytes, method: str, size: int = MAX_RECORD) -> bytes:
    """At most `size` bytes. Of data that is cut off, as much as it holds."""
    if method not in _DECOMPRESSORS:
        raise BagDamageError(DAMAGED)
    try:
        return bytes(_DECOMPRESSORS[method]().decompress(data, min(size, MAX_RECORD)))
    except (OSError, RuntimeError, zstd.ZstdError) as error:
        raise BagDamageError(DAMAGED) from error


def decompress_file(source: Path, target: Path) -> None:
    """Of zstd data that is cut off or damaged, the part before."""
    with zstd.open(source) as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(2**20):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return
