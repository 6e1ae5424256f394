"""Streams the files of a multipart body straight to disk."""

import os
import re
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from realitysim_server.db.image_storage.folder import sync_directory
from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import decode_text

_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"|?*]')
_MAX_HEADER, _MAX_NAME_BYTES, _BATCH = 4096, 200, 2**20


class _Parts:
    """The multipart parser's callbacks, which write each part to `folder/FIELD/FILE_NAME`."""

    def __init__(self, folder: Path, fields: Collection[str], cleanup: ExitStack) -> None:
        self._folder, self._fields, self._cleanup = folder, fields, cleanup
        self._header, self._disposition = bytearray(), b""
        self._file: BinaryIO | None = None
        self.paths: dict[str, Path] = {}
        self.is_whole = False

    def on_header_part(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]
        if len(self._header) > _MAX_HEADER:
            raise InputError("a header in the form is too long")

    def on_header_end(self) -> None:
        if self._header.lower().startswith(name := b"content-disposition"):
            self._disposition = bytes(self._header[len(name) :])
        self._header.clear()

    def on_headers_finished(self) -> None:
        options, self._disposition = parse_options_header(self._disposition)[1], b""
        field = decode_text(options.get(b"name", b""))
        if field not in self._fields or field in self.paths or b"filename" not in options:
            raise InputError(
                f"the form's part {quoted(field)} is unknown, repeated or no file; it takes the "
                f"files {', '.join(self._fields)}, and all else goes into the query"
            )
        self.paths[field] = path = self._folder / field / _safe(options[b"filename"])
        path.parent.mkdir()
        self._file = self._cleanup.enter_context(path.open("wb"))

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        assert self._file
        self._file.write(data[start:end])

    def on_part_end(self) -> None:
        assert self._file
        self._file.flush()
        os.fsync(self._file.fileno())

    def on_end(self) -> None:
        for folder in (
            *(path.parent for path in self.paths.values()),
            self._folder,
            self._folder.parent,
        ):
            sync_directory(folder)
        self.is_whole = True


def _safe(name: bytes) -> str:
    text = _UNSAFE.sub("_", decode_text(name).replace("\\", "/").rpartition("/")[2])
    return text.encode()[-_MAX_NAME_BYTES:].decode(errors="ignore").strip(". ") or "upload"


async def receive_files(request: Request, folder: Path, fields: Collection[str]) -> dict[str, Path]:
    """Save the form's files durably, and return their paths by field name."""
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise InputError("the body must be a multipart form: curl -F file=@recording.zip")
    with ExitStack() as cleanup:
        parts, batch = _Parts(folder, fields, cleanup), bytearray()
        try:
            parser = MultipartParser(
                options[b"boundary"],
                {
                    "on_header_field": parts.on_header_part,
                    "on_header_value": parts.on_header_part,
                    "on_header_end": parts.on_header_end,
                    "on_headers_finished": parts.on_headers_finished,
                    "on_part_data": parts.on_part_data,
                    "on_part_end": parts.on_part_end,
                    "on_end": parts.on_end,
                },
            )
            async for chunk in request.stream():
                batch += chunk
                if len(batch) >= _BATCH or not chunk:
                    await run_in_threadpool(parser.write, bytes(batch))
                    batch.clear()
        except FormParserError as error:
            raise InputError(f"the multipart form is damaged: {error}") from error
    if not parts.is_whole:
        raise InputError("the multipart form is cut off")
    return parts.paths
