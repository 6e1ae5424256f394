"""When an image file may go.

An ingest writes its images long before it commits the rows that refer to them, so it first claims
each one. A file is removed only under the write lock, and only if no frame or claim names it.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator

from sqlalchemy import delete, insert, select

from realitysim_server.db.database import Database
from realitysim_server.db.image_files import ImageFiles
from realitysim_server.db.models import ClaimRow, FrameRow

CLAIM_LIFETIME = 7 * 24 * 3600.0
"""After this many seconds a claim is taken for that of a killed process."""

_BATCH = 500


class Claims:
    """The claims of one open store."""

    def __init__(self, database: Database, files: ImageFiles) -> None:
        self._database = database
        self._files = files
        self._owner = uuid.uuid4().hex
        self._held: Counter[str] = Counter()
        self._lock = threading.Lock()

    def claim(self, hashes: list[str]) -> None:
        with self._lock:
            mine = {"owner": self._owner, "claimed_at": time.time()}
            if rows := [{"image_hash": each, **mine} for each in set(hashes) - self._held.keys()]:
                with self._database.writing(announce=False) as connection:
                    connection.execute(insert(ClaimRow), rows)
            self._held.update(hashes)

    def release(self, hashes: Iterable[str]) -> None:
        """Undo one `claim` for each hash, and remove the files that are then unused."""
        with self._lock:
            remaining = self._held - Counter(hashes)
            released = self._held.keys() - remaining.keys()
            for batch in _batches(released):
                mine = (ClaimRow.owner == self._owner) & ClaimRow.image_hash.in_(batch)
                with self._database.writing(announce=False) as connection:
                    connection.execute(delete(ClaimRow).where(mine))
            self._held = remaining
        self.remove_unused(released)

    def release_all(self) -> None:
        self.release(list(self._held.elements()))

    def remove_unused(self, hashes: Iterable[str]) -> None:
        for batch in _batches(hashes):
            framed = select(FrameRow.image_hash).where(FrameRow.image_hash.in_(batch))
            claimed = select(ClaimRow.image_hash).where(
                ClaimRow.image_hash.in_(batch), ClaimRow.claimed_at > time.time() - CLAIM_LIFETIME
            )
            with self._database.writing(announce=False) as connection:
                for image_hash in set(batch) - set(connection.scalars(framed.union(claimed))):
                    self._files.remove(image_hash)


def _batches(hashes: Iterable[str]) -> Iterator[list[str]]:
    """Few enough for one statement, and for other writers not to wait long."""
    ordered = sorted(hashes)
    for start in range(0, len(ordered), _BATCH):
        yield ordered[start : start + _BATCH]
