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
from realitysim.frames import Frame, read_frame
from realitysim.messages import plain, reading_reply, route
from realitysim.scene import PoseLike

BATCH = 25
# The timeout grows with each pose, as the server answers only after making every image.
_SECONDS_FOR_A_POSE = 1.0


def path_frames(
    connection: Connection, venue: str, poses: Iterable[PoseLike], options: dict[str, Any]
) -> Iterator[Frame]:
    if misplaced := sorted(options.keys() & {"container", "rate", "times"}):
        raise BadRequestError(f"{misplaced[0]} is an option of save_path, not of path")
    remaining, first = iter(poses), 0
    while batch := plain(islice(remaining, BATCH)):
        try:
            reply = connection.request(**_request(venue, batch, options))
        except BadRequestError as error:
            raise BadRequestError(_renumbered(error.detail, first), error.status) from None
        for pose, (described, data) in zip(batch, _unpack(reply.content)):
            yield read_frame(connection, venue, {**options, **pose}, described, data)
        first += len(batch)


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
