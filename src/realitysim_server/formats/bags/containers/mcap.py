"""Reads ROS 2 bag files in the MCAP format."""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import BinaryIO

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

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD_HEAD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_CHUNK_HEAD = struct.Struct("<16xQI")


class McapFile(ChunkedFile):
    """A bag file in the MCAP format."""

    kind = "ROS 2 bag (MCAP)"

    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from self._walk(file, self.path.stat().st_size, None, {}, {})

    def _walk(
        self,
        file: BinaryIO,
        end: int,
        chunk_address: tuple[int, int] | None,
        schemas: dict[int, str],
        channels: dict[int, Topic],
    ) -> Iterator[BagRecord]:
        """Yield the messages up to `end`. In a chunk, `chunk_address` locates its first byte."""
        chunk, origin = chunk_address or (IN_FILE, 0)
        try:
            while (start := file.tell()) < end or not chunk_address:
                operation, size = _RECORD_HEAD.unpack(read_exactly(file, _RECORD_HEAD.size))
                record_end = file.tell() + size
                if not operation:
                    raise BagDamageError(CUT_OFF)
                if operation in (_DATA_END, _FOOTER) and not chunk_address:
                    return
                if operation == _MESSAGE and size >= _MESSAGE_HEAD.size:
                    channel, time = _MESSAGE_HEAD.unpack(read_exactly(file, _MESSAGE_HEAD.size))
                    address = chunk, origin + file.tell(), size - _MESSAGE_HEAD.size
                    if topic := channels.get(channel):
                        yield BagRecord(topic, time, read_exactly(file, address[2]), address)
                elif operation == _SCHEMA:
                    schema = read_integer(file, 2)
                    schemas[schema] = _read_text(file)
                elif operation == _CHANNEL:
                    channel, kind = read_integer(file, 2), schemas.get(read_integer(file, 2), "")
                    channels[channel] = Topic.of(_read_text(file), kind, _read_text(file))
                elif operation == _CHUNK and not chunk_address:
                    data, offset, is_valid = self._read_chunk(file)
                    inner = (start, 0) if offset is None else (IN_FILE, offset)
                    records = self._walk(io.BytesIO(data), len(data), inner, schemas, channels)
                    # A damaged chunk is still parsed, since it may define the topics of later
                    # messages. Its own messages are dropped.
                    yield from (record for record in records if is_valid)
                if record_end > end:
                    raise BagDamageError(CUT_OFF)
                file.seek(record_end)
        except BagDamageError as error:
            self.flaw = self.flaw or str(error)

    def _read_chunk(self, file: BinaryIO) -> tuple[bytes, int | None, bool]:
        """Return a chunk's records, their offset in the file, and whether they may be used.

        The offset is None for a compressed chunk. A truncated chunk may be used, although its
        checksum cannot be tested.
        """
        size, checksum = _CHUNK_HEAD.unpack(read_exactly(file, _CHUNK_HEAD.size))
        method, packed_size = _read_text(file), read_integer(file, 8)
        offset, packed = file.tell(), read_up_to(file, packed_size)
        try:
            data = decompress(packed, method, size) if method else packed
            is_complete = len(packed) == packed_size
            is_valid = not is_complete or (len(data) == size and checksum in (0, zlib.crc32(data)))
        except BagDamageError:
            data, is_valid = b"", False
        if not is_valid:
            self.flaw = DAMAGED
        return data, None if method else offset, is_valid

    def _unpack_chunk(self, file: BinaryIO) -> bytes:
        read_exactly(file, _RECORD_HEAD.size)
        return self._read_chunk(file)[0]


def _read_text(file: BinaryIO) -> str:
    return read_exactly(file, read_integer(file, 4)).decode(errors="replace")
