"""Reads the messages of a bag, in any container format and across all of its files."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.containers import db3 as db3_file
from realitysim_server.formats.bags.containers import mcap as mcap_file
from realitysim_server.formats.bags.containers import ros1 as ros1_file
from realitysim_server.formats.bags.containers.base import (
    Address,
    BagDamageError,
    BagFile,
    BagRecord,
    Topic,
    decompress,
    decompress_file,
)
from realitysim_server.formats.bags.find import bag_files
from realitysim_server.parsing.text_file import cause
from realitysim_server.parsing.zip_path import LocalFile, temporary_folder

_ZSTD = b"\x28\xb5\x2f\xfd"
_KINDS: dict[bytes, type[BagFile]] = {
    ros1_file.MAGIC: ros1_file.Ros1File,
    mcap_file.MAGIC: mcap_file.McapFile,
    db3_file.MAGIC: db3_file.Db3File,
}
_REPAIRS = {
    ros1_file.Ros1File.kind: "`rosbag reindex`",
    mcap_file.McapFile.kind: "`mcap recover`",
    db3_file.Db3File.kind: "`sqlite3 FILE .recover`",
}


class Bag:
    """A ROS bag of one or more files.

    It can be pickled. Error messages give the cause, and the caller names the bag.
    """

    def __init__(self, path: Path) -> None:
        self._files: list[tuple[LocalFile, BagFile]] = []
        with _reading():
            paths, self._notices = bag_files(path)
            for part in paths:
                try:
                    local = LocalFile(part.absolute())
                    self._files.append((local, self._open(local)))
                except InputError as error:
                    if len(paths) == 1:
                        raise
                    self._notices.append(f"its part {part.name} is left out: {error}")
        if not self._files:
            raise InputError(self._notices[-1])
        self.kind, self.file_count = self._files[0][1].kind, len(self._files)

    @property
    def notices(self) -> list[str]:
        """Notices about missing and damaged parts, complete only after a pass over the records."""
        return self._notices + [
            f"{local.source.name} {file.flaw}; what is whole was read, and {_REPAIRS[file.kind]} "
            "may save more"
            for local, file in self._files
            if file.flaw
        ]

    def records(self, topics: Collection[Topic] | None = None) -> Iterator[tuple[int, BagRecord]]:
        """Yield each record with the number of its file. Unrequested topics may be included."""
        with _reading():
            for number in range(self.file_count):
                for record in self._file(number).records(topics):
                    yield number, record

    def fetch(self, number: int, address: Address) -> bytes:
        """Return the bytes of the message at `address` in the file with this number."""
        with _reading():
            return self._file(number).fetch(address)

    def _file(self, number: int) -> BagFile:
        local, file = self._files[number]
        # A pickled copy may outlive the original bag, which deletes the files that it unpacked.
        if file.path != local.source and not file.path.exists():
            file.path = self._unpacked(local)
        return file

    def _open(self, local: LocalFile) -> BagFile:
        head = _head(path := self._unpacked(local))
        for magic, kind in _KINDS.items():
            if head.startswith(magic):
                return kind(path)
        if head.startswith((b"#ROSBAG V1", b"#ROSRECORD")):
            raise InputError("bags of format 1 are not supported; convert it with `rosbag fix`")
        if head.startswith(b"version https://"):
            raise InputError("the file is only a pointer of Git LFS; run `git lfs pull`")
        raise InputError("the file is not a ROS bag" if head else "the file is empty")

    def _unpacked(self, local: LocalFile) -> Path:
        if not _head(path := local.path()).startswith(_ZSTD):
            return path
        folder = temporary_folder(self)
        try:
            decompress_file(path, folder / "unpacked")
        except OSError as error:
            raise InputError(f"cannot unpack it into {folder.parent}: {cause(error)}") from error
        return folder / "unpacked"


def decompressed_message(topic: Topic, data: bytes) -> bytes:
    """Return a message's bytes, decompressed if ROS 2 compressed this message by itself.

    The test is safe, because no CDR message starts like zstd data.
    """
    return decompress(data, "zstd") if topic.encoding == "cdr" and data[:4] == _ZSTD else data


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read the bag: {cause(error)}") from error
    except BagDamageError as error:
        raise InputError(f"the bag {error}") from error
