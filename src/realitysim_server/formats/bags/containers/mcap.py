"""MCAP files."""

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
    kind = "ROS 2 bag (MCAP)"

    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from self._walk(file, self.path.stat().st_size, None, {}, {})

    def _walk(
        self,
        file: BinaryIO,
        end: int,
        place: tuple[int, int] | None,
        schemas: dict[int, str],
        channels: dict[int, Topic],
    ) -> Iterator[BagRecord]:
        """Inside a chunk, `place` is the address of its first byte."""
        chunk, origin = place or (IN_FILE, 0)
        try:
            while (start := file.tell()) < end or not place:
                operation, size = _RECORD_HEAD.unpack(read_exactly(file, _RECORD_HEAD.size))
                following = file.tell() + size
                if not operation:
                    raise BagDamageError(CUT_OFF)
                if operation in (_DATA_END, _FOOTER) and not place:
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
                elif operation == _CHUNK and not place:
                    data, offset, is_sound = self._read_chunk(file)
                    inner = (start, 0) if offset is None else (IN_FILE, offset)
                    records = self._walk(io.BytesIO(data), len(data), inner, schemas, channels)
                    # Even a damaged chunk may name the topics of all that follows.
                    yield from (record for record in records if is_sound)
                if following > end:
                    raise BagDamageError(CUT_OFF)
                file.seek(following)
        except BagDamageError as error:
            self.flaw = self.flaw or str(error)

    def _read_chunk(self, file: BinaryIO) -> tuple[bytes, int | None, bool]:
        """The records, their offset unless compressed, and whether no checksum speaks against."""
        size, checksum = _CHUNK_HEAD.unpack(read_exactly(file, _CHUNK_HEAD.size))
        method, packed_size = _read_text(file), read_integer(file, 8)
        offset, packed = file.tell(), read_up_to(file, packed_size)
        try:
            data = decompress(packed, method, size) if method else packed
            is_whole = len(packed) == packed_size
            is_sound = not is_whole or (len(data) == size and checksum in (0, zlib.crc32(data)))
        except BagDamageError:
            data, is_sound = b"", False
        if not is_sound:
            self.flaw = DAMAGED
        return data, None if method else offset, is_sound

    def _unpack_chunk(self, file: BinaryIO) -> bytes:
        read_exactly(file, _RECORD_HEAD.size)
        return self._read_chunk(file)[0]


def _read_text(file: BinaryIO) -> str:
    return read_exactly(file, read_integer(file, 4)).decode(errors="replace")
