"""Ensures that only one database uses an image location. A marker file there names the owner.

Any other database would treat the images there as orphans, and remove them.
"""

from sqlalchemy import Connection, select, update

from realitysim_server.db.database import Database
from realitysim_server.db.image_storage.location import ImageLocation, hash_of, name_of
from realitysim_server.db.models import FrameRow, StateRow
from realitysim_server.db.records import DamageError, StoreError

MARK = "store-id"
_OWN_DIRECTORY = "its own directory"
_ADOPT = "run `realitysim verify --adopt`"


class Ownership:
    """The link between a database and its image location.

    `together` is True for a SQLite file beside its images, since these are copied and moved as one.
    """

    def __init__(self, database: Database, place: ImageLocation, together: bool) -> None:
        self._database, self._location = database, place
        self._location_name = _OWN_DIRECTORY if together else place.description
        with database.reading() as connection:
            self._identity = connection.scalar(select(StateRow.identity))
            if not self._identity:
                raise DamageError(f"the database {database.description} has lost its identity")
            location = "" if together else database.backend.location(connection)
        self._mark = f"{self._identity} {location}".split()

    def establish(self, adopt: bool) -> None:
        """Take ownership of a new location, or with `adopt` of this store's. Refuse any other."""
        with self._database.reading() as connection:
            if connection.scalar(select(StateRow.image_place)) and self._read_mark() == self._mark:
                return
        with self._database.writing(announce=False) as connection:
            if not (found := self._read_mark()):
                self._check_unmarked(connection, adopt)
            elif not (adopt and found[0] == self._identity):
                self._check(found)
            self._location.write({MARK: f"{' '.join(self._mark)}\n".encode()})
            connection.execute(update(StateRow).values(image_place=self._location_name))

    def check(self) -> None:
        """Raise StoreError unless the marker file still names this database."""
        self._check(self._read_mark())

    def _read_mark(self) -> list[str]:
        return (self._location.read(MARK) or b"").decode(errors="replace").split()

    def _check(self, found: list[str]) -> None:
        place, database = self._location.description, self._database.description
        if not found:
            raise StoreError(f"{place} has lost its file {MARK}; if the images are there, {_ADOPT}")
        if found[0] != self._identity:
            raise foreign_images(self._location, database)
        if found != self._mark:
            raise StoreError(
                f"{place} belongs to another copy of the database {database}; "
                f"if that one is out of use, {_ADOPT}"
            )

    def _check_unmarked(self, connection: Connection, adopt: bool) -> None:
        known = connection.scalar(select(StateRow.image_place))
        if known == self._location_name == _OWN_DIRECTORY:
            return
        if known and not adopt:
            raise StoreError(
                f"the database {self._database.description} keeps its images in {known}, and "
                f"{self._location.description} here lacks their file {MARK}; check the settings, "
                f"or if the images have moved here, {_ADOPT}"
            )
        some = [name_of(h) for h in connection.scalars(select(FrameRow.image_hash).limit(32))]
        if any(map(hash_of, self._location.names())) and len(self._location.absent(some)) == len(
            some
        ):
            raise foreign_images(self._location, self._database.description)


def foreign_images(place: ImageLocation, database: str) -> StoreError:
    """Return the error for a location that holds the images of another store."""
    return StoreError(
        f"{place.description} holds the images of another store than {database}; "
        "use that store's database, or give this one a place of its own"
    )
