"""Keeps each frame's features on disk, so that memory does not grow with a recording's length."""

import tempfile
import zlib
from typing import Self

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.core.features import WIDTH, FrameFeatures


class FeatureCache:
    """A list of frame features in a temporary file. All frames must have the size of the lens."""

    def __init__(self, lens: Lens) -> None:
        self._lens = lens
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._entries: list[tuple[int, list[int]]] = []
        self._end = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, features: FrameFeatures) -> None:
        """Add a frame's features. Raise InputError if the file cannot be written."""
        self._shapes = features.ground.shape, features.thumbnail.shape
        # The rays are left out, because the lens gives them again.
        parts = [
            features.points[:, WIDTH:].tobytes(),
            zlib.compress(features.ground.tobytes(), 1),
            features.boundary.tobytes(),
            features.thumbnail.tobytes(),
        ]
        unwritten = b"".join(parts)
        try:
            self._file.seek(self._end)
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise InputError(
                f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from error
        self._entries.append((self._end, [len(part) for part in parts]))
        self._end = self._file.tell()

    def __getitem__(self, index: int) -> FrameFeatures:
        start, sizes = self._entries[index]
        self._file.seek(start)
        pixels, ground, boundary, thumbnail = (self._file.read(size) for size in sizes)
        points = np.pad(np.frombuffer(pixels).reshape(-1, 16 - WIDTH), ((0, 0), (WIDTH, 0)))
        return FrameFeatures(
            points,
            np.frombuffer(zlib.decompress(ground), np.uint8).reshape(self._shapes[0]),
            np.frombuffer(boundary).reshape(-1, 5),
            np.frombuffer(thumbnail, np.uint8).reshape(self._shapes[1]),
        ).through(self._lens)
