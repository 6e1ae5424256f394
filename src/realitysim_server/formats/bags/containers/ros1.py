"""Reads ROS 1 bag files of format 2.0."""

import io
from collections.abc import Collection, Iterator
from typing import BinaryIO

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.containers.base import (
    CUT_OFF,
    DAMAGED,
    IN_FILE,
    BagDamageError,
    BagRecord,
    ChunkedFile,
    Topic,
    decompress,
    read_exactly,
    read_integer,
    read_up_to,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_MAX_OPEN_CHUNK = 2**26


class _Fields(dict[str, bytes]):
    """The fields of a record's header, by name."""

    def __init__(self, data: bytes) -> None:
        offset = 0
        while offset < len(data):
            end = offset + 4 + int.from_bytes(data[offset : offset + 4], "little")
            name, equals, value = data[offset + 4 : end].partition(b"=")
            if not equals:
                raise BagDamageError(DAMAGED)
            self[name.decode(errors="replace")], offset = value, end

    def __missing__(self, name: str) -> bytes:
        raise BagDamageError(DAMAGED)

    def text(self, name: str) -> str:
        return self[name].decode(errors="replace")

    def integer(self, name: str) -> int:
        return int.from_bytes(self[name][:8], "little")


class Ros1File(ChunkedFile):
    """A bag file in the ROS 1 format."""

    kind = "ROS 1 bag"

    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from self._walk(file, self.path.stat().st_size, IN_FILE, {})

    def _walk(
        self, file: BinaryIO, end: int, chunk: int, connections: dict[bytes, Topic]
    ) -> Iterator[BagRecord]:
        try:
            while (start := file.tell()) < end:
                header, size = _read_header(file)
                offset, operation = file.tell(), header["op"]
                if operation == _MESSAGE and (topic := connections.get(header["conn"])):
                    nanoseconds, seconds = divmod(header.integer("time"), 2**32)
                    time = seconds * 10**9 + nanoseconds
                    yield BagRecord(topic, time, read_exactly(file, size), (chunk, offset, size))
                elif operation == _CONNECTION:
                    kind = _Fields(read_exactly(file, size)).text("type")
                    connections[header["conn"]] = Topic.of(header.text("topic"), kind, "ros1")
                elif operation == _BAG_HEADER:
                    if header.get("encryptor", b"rosbag/NoEncryptor") != b"rosbag/NoEncryptor":
                        raise InputError("the bag is encrypted; run `rosbag decrypt` first")
                    if not 0 < header.integer("index_pos") <= end:
                        self.flaw = CUT_OFF
                elif operation == _CHUNK and chunk == IN_FILE:
                    # A chunk's sizes stay 0 until it is closed.
                    size = size or end - offset
                    if header["compression"] == b"none":
                        yield from self._walk(file, min(offset + size, end), IN_FILE, connections)
                    else:
                        file.seek(start)
                        data = self._unpack_chunk(file)
                        yield from self._walk(io.BytesIO(data), len(data), start, connections)
                file.seek(offset + size)
                if offset + size > end:
                    raise BagDamageError(CUT_OFF)
        except BagDamageError as error:
            self.flaw = self.flaw or str(error)

    def _unpack_chunk(self, file: BinaryIO) -> bytes:
        header, size = _read_header(file)
        packed = read_up_to(file, size or _MAX_OPEN_CHUNK)
        try:
            limit = header.integer("size") or _MAX_OPEN_CHUNK
            return decompress(packed, header.text("compression"), limit)
        except BagDamageError:
            self.flaw = self.flaw or DAMAGED
            return b""


def _read_header(file: BinaryIO) -> tuple[_Fields, int]:
    """Return a record's header, and the size in bytes of the data that follows it."""
    return _Fields(read_exactly(file, read_integer(file, 4))), read_integer(file, 4)
