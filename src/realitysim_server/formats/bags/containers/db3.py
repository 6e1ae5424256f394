"""Reads ROS 2 bag files in the SQLite format."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager

from realitysim_server.formats.bags.containers.base import (
    CUT_OFF,
    DAMAGED,
    IN_FILE,
    Address,
    BagDamageError,
    BagFile,
    BagRecord,
    Topic,
)

MAGIC = b"SQLite format 3\0"
_TOPICS = """SELECT id, CAST(name AS TEXT), CAST(type AS TEXT), CAST(serialization_format AS TEXT)
    FROM topics WHERE typeof(id) = 'integer'"""


class Db3File(BagFile):
    """A bag file in the SQLite format. The offset in a message's address is its row ID."""

    kind = "ROS 2 bag (db3)"

    def records(self, topics: Collection[Topic] | None) -> Iterator[BagRecord]:
        try:
            with self._open() as database:
                known = {
                    number: Topic.of(*(text or "" for text in texts))
                    for number, *texts in database.execute(_TOPICS)
                }
                wanted = [str(n) for n, topic in known.items() if not topics or topic in topics]
                for row, number, time, data in database.execute(
                    "SELECT rowid, topic_id, timestamp, data FROM messages "
                    f"WHERE topic_id IN ({','.join(wanted)}) ORDER BY rowid"
                ):
                    if number in known and isinstance(time, int) and isinstance(data, bytes):
                        yield BagRecord(known[number], time, data, (IN_FILE, row, len(data)))
                    else:
                        self.flaw = DAMAGED
        except BagDamageError:
            self.flaw = CUT_OFF if self._is_truncated() else DAMAGED

    def fetch(self, address: Address) -> bytes:
        with self._open() as database:
            row = database.execute("SELECT data FROM messages WHERE rowid = ?", address[1:2])
            data = (row.fetchone() or [None])[0]
        if not isinstance(data, bytes):
            raise BagDamageError(DAMAGED)
        return data

    def _is_truncated(self) -> bool:
        with self.path.open("rb") as file:
            header = file.read(32)
        return self.path.stat().st_size < int.from_bytes(header[16:18]) * int.from_bytes(
            header[28:]
        )

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        # A recorder that crashed leaves its last messages in the write-ahead log. If there is no
        # log, `immutable` keeps SQLite from creating files beside the bag.
        path = self.path.resolve()
        log = path.with_name(f"{path.name}-wal")
        mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
                database.text_factory = lambda text: text.decode(errors="replace")
                # Without this, SQLite refuses the whole file if it is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                yield database
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            raise BagDamageError(DAMAGED) from error
