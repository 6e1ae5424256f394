"""Opens a recording and its files as the parts of a multipart form."""

from __future__ import annotations

import os
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Union

from realitysim.errors import BadRequestError

FilePath = Union[str, "os.PathLike[str]"]


@contextmanager
def opened(paths: Mapping[str, FilePath | None]) -> Iterator[dict[str, tuple[str, IO[bytes]]]]:
    """Yield each part's file name and open file. A folder is zipped into a temporary file."""
    with ExitStack() as files:
        parts = {}
        for part, path in ((k, Path(v).expanduser()) for k, v in paths.items() if v is not None):
            try:
                if part == "file" and path.is_dir():
                    file: IO[bytes] = files.enter_context(tempfile.TemporaryFile())
                    _zip(path, file)
                    parts[part] = f"{path.resolve().name}.zip", file
                else:
                    parts[part] = path.name, files.enter_context(path.open("rb"))
            except OSError as error:
                name = error.filename or path
                raise BadRequestError(f"cannot upload {name}: {error.strerror}") from None
            except UnicodeError:
                raise BadRequestError(f"{str(path)!r} holds a name that is not UTF-8") from None
        yield parts


def _zip(folder: Path, file: IO[bytes]) -> None:
    # Images and videos are compressed already.
    with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        for path in _files(folder, ()):
            archive.write(path, path.relative_to(folder))
        if not archive.namelist():
            raise BadRequestError(f"cannot upload {folder}: the folder holds no files")
    file.seek(0)


def _files(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield the files that are not hidden. Symbolic links are followed, except in a cycle."""
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            yield from _files(path, (*above, real))
        elif path.is_file() or not path.exists():  # A broken link is a lost frame, and must raise.
            yield path
