"""Decides when an image may be removed.

An ingest writes its images long before it commits the rows that refer to them, so it first claims
each one. A file is removed only under the write lock, and only if no frame or live claim names it.
A claim lives while its owner holds a lock, which the system takes from a killed process.
"""

import threading
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import Any

from sqlalchemy import Connection, delete, insert, select

from realitysim_server.db.database import Database
from realitysim_server.db.image_storage.location import ImageLocation, batches, name_of
from realitysim_server.db.models import ClaimRow, FrameRow
from realitysim_server.db.ownership import Ownership

_BATCH = 500
"""Small enough for one statement, and to keep other writers from waiting long."""


class Claims:
    """The claims of one open store."""

    def __init__(self, database: Database, place: ImageLocation, ownership: Ownership) -> None:
        self._database, self._location, self._ownership = database, place, ownership
        self._owner = ""
        self._leave: Callable[[], None] = lambda: None
        self._held: Counter[str] = Counter()
        self._written: set[str] = set()  # The hashes that have a row under the current owner.
        self._lock = threading.Lock()

    def claim(self, hashes: list[str]) -> None:
        """Protect the images with these hashes from removal until they are released."""
        self._ownership.check()
        with self._lock:
            with self._database.writing(announce=False) as connection:
                if not self._is_present(connection):
                    self._register_owner()
                if new := set(hashes) - self._written:
                    self._delete(connection, new)  # A failed release may have left these rows.
                    rows = [{"image_hash": each, "owner": self._owner} for each in new]
                    connection.execute(insert(ClaimRow), rows)
            self._written |= new
            self._held.update(hashes)

    def unprotected(self, connection: Connection, hashes: Collection[str]) -> list[str]:
        """Return the hashes whose images may have been removed. This needs the write lock."""
        is_owner_alive = self._is_present(connection)
        return [each for each in hashes if not (is_owner_alive and each in self._written)]

    def release(self, hashes: Iterable[str]) -> None:
        """Undo one `claim` for each hash, and remove the files that are then unused."""
        with self._lock:
            remaining = self._held - Counter(hashes)
            released, self._held = self._held.keys() - remaining.keys(), remaining
            self._written -= released
            for batch in batches(sorted(released), _BATCH):
                # Remove the files before the commit, which needs their space on a full disk.
                with self._database.writing(announce=False) as connection:
                    self._delete(connection, batch)
                    self._remove_unused(connection, batch)

    def close(self) -> None:
        """Release all claims, and then the owner's lock."""
        try:
            self.release(list(self._held.elements()))
        finally:
            self._leave()

    def remove_unused(self, hashes: Iterable[str]) -> None:
        """Remove those of these images that no frame or live claim refers to."""
        for batch in batches(sorted(hashes), _BATCH):
            with self._database.writing(announce=False) as connection:
                self._remove_unused(connection, batch)

    def _remove_unused(self, connection: Connection, hashes: list[str]) -> None:
        referenced = select(FrameRow.image_hash).where(FrameRow.image_hash.in_(hashes))
        if unused := set(hashes) - set(connection.scalars(referenced)):
            unused -= live_claims(self._database, connection, ClaimRow.image_hash.in_(unused))[0]
            self._ownership.check()
            self._location.remove([name_of(each) for each in unused])

    def _is_present(self, connection: Connection) -> bool:
        return bool(self._owner) and self._database.backend.is_owner_alive(connection, self._owner)

    def _register_owner(self) -> None:
        """Take a new owner name: after a lost connection, the old claims may have been removed."""
        self._leave()
        owner, self._written = uuid.uuid4().hex, set()
        self._leave, self._owner = self._database.backend.acquire_owner_lock(owner), owner

    def _delete(self, connection: Connection, hashes: Collection[str]) -> None:
        mine = ClaimRow.owner == self._owner, ClaimRow.image_hash.in_(hashes)
        connection.execute(delete(ClaimRow).where(*mine))


def live_claims(
    database: Database, connection: Connection, *conditions: Any
) -> tuple[set[str], Counter[str]]:
    """Return the hashes that have a live claim, and the number of claims of each dead owner."""
    claims = connection.execute(
        select(ClaimRow.image_hash, ClaimRow.owner).where(*conditions)
    ).all()
    owners = Counter(owner for _, owner in claims)
    dead = {o: n for o, n in owners.items() if not database.backend.is_owner_alive(connection, o)}
    return {image_hash for image_hash, owner in claims if owner not in dead}, Counter(dead)
