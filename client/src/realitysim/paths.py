"""Fetches the images along a path, one after another or as a file."""

from __future__ import annotations

import io
import json
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from realitysim.connection import Connection
from realitysim.errors import BadRequestError, ServerError
from realitysim.frames import Frame, read_frame, seeded
from realitysim.messages import plain, reading_reply, route
from realitysim.scene import PoseLike

BATCH = 25
# The timeout grows with each pose, as the server answers only after making every image.
_SECONDS_FOR_A_POSE = 1.0


def path_frames(
    connection: Connection, venue: str, poses: Iterable[PoseLike], options: dict[str, Any]
) -> Iterator[Frame]:
    # A velocity comes from the poses before and after, so each batch borrows those at its ends.
    overlap = 1 if options.get("motion_blur") else 0
    for_files = {"container", "times"} if overlap else {"container", "rate", "times"}
    if misplaced := sorted(options.keys() & for_files):
        raise BadRequestError(f"{misplaced[0]} is an option of save_path, not of path")
    remaining, first, start = iter(poses), 0, 0
    batch = plain(islice(remaining, BATCH + overlap))
    while len(batch) > start:
        own = seeded(options, first)
        try:
            reply = connection.request(**_request(venue, batch, own))
        except BadRequestError as error:
            raise BadRequestError(_renumbered(error.detail, first), error.status) from None
        for pose, (described, data) in islice(
            zip(batch, _unpack(reply.content)), start, start + BATCH
        ):
            yield read_frame(connection, venue, {**options, **pose}, described, data)
        dropped = start + BATCH - overlap
        batch = batch[dropped:] + plain(islice(remaining, BATCH))
        first, start = first + dropped, overlap


def save_path(
    connection: Connection,
    venue: str,
    poses: Iterable[PoseLike],
    file: Path,
    options: dict[str, Any],
) -> None:
    if file.suffix.lower() == ".mcap":
        options = {"container": "mcap", **options}
    request = _request(venue, plain(poses), options)
    with tempfile.TemporaryDirectory(prefix=".realitysim-", dir=file.parent) as folder:
        partial = Path(folder) / "path"
        with connection.streamed(**request) as reply, partial.open("wb") as written:
            written.writelines(reply.iter_bytes())
        partial.replace(file)


def _request(venue: str, poses: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    return {
        "method": "POST",
        "path": route("venues", venue, "path"),
        "body": {**options, "poses": poses},
        "repeatable": True,
        "more_time": _SECONDS_FOR_A_POSE * len(poses),
    }


def _renumbered(detail: str, first: int) -> str:
    return re.sub(r"(?<=poses\[)\d+", lambda number: str(int(number[0]) + first), detail)


def _unpack(content: bytes) -> list[tuple[dict[str, Any], bytes]]:
    try:
        with reading_reply(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            views = json.loads(archive.read("views.json"))
            return [(view, archive.read(view["file"])) for view in views]
    except zipfile.BadZipFile:
        raise ServerError("the answer to a path is not a zip file") from None
