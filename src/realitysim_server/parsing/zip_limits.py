"""Checks a zip from its directory alone, before anything in it is unpacked."""

import re
import zipfile
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import quoted

MAX_ENTRIES, _MAX_NAME, _DIRECTORY_BYTES_PER_ENTRY = 200_000, 1024, 400
_PATH_TRAVERSAL = re.compile(r"\A([/\\]|[a-zA-Z]:)|(\A|[/\\])\.\.([/\\]|\Z)")


def check_zip(path: Path, max_bytes: int) -> None:
    """Raise InputError if the zip is damaged, is too large, or has a path that leads out of it.

    `max_bytes` limits the unpacked size. The messages do not name the file.
    """
    try:
        with path.open("rb") as file:
            # This function is private, but no other gives the count without reading every entry.
            end = zipfile._EndRecData(file)  # type: ignore[attr-defined]
        if end and (end[4] > MAX_ENTRIES or end[5] > MAX_ENTRIES * _DIRECTORY_BYTES_PER_ENTRY):
            raise InputError(f"the zip has {end[4]} entries, and the limit is {MAX_ENTRIES}")
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except InputError:
        raise
    except Exception as error:  # zipfile raises many kinds of exception.
        raise InputError("it is not a zip archive, or is damaged or cut off") from error
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"the zip has {len(entries)} entries, and the limit is {MAX_ENTRIES}")
    if (size := sum(each.file_size for each in entries)) > max_bytes:
        raise InputError(
            f"the zip unpacks to {size // 2**20} MB, and the limit is {max_bytes // 2**20} MB"
        )
    for name in (each.filename for each in entries):
        if _PATH_TRAVERSAL.search(name) or len(name) > _MAX_NAME:
            raise InputError(f"the path {quoted(name)} in the zip leads out of it, or is too long")
