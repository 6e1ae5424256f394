"""Keeps each frame's features on disk, so that memory does not grow with a recording's length."""

import tempfile
import zlib
from typing import Self

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.core.features import WIDTH, FrameFeatures

_JPEG = [cv2.IMWRITE_JPEG_QUALITY, 85]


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

    def append(self, features: FrameFeatures, surroundings: Array | None = None) -> None:
        """Add a frame's features and its gray image. Raise InputError if they cannot be stored."""
        self._shapes = features.ground.shape, features.thumbnail.shape
        # The rays are left out, because the lens gives them again.
        parts = [
            features.points[:, WIDTH:].tobytes(),
            zlib.compress(features.ground.tobytes(), 1),
            features.boundary.tobytes(),
            features.thumbnail.tobytes(),
            b"" if surroundings is None else cv2.imencode(".jpg", surroundings, _JPEG)[1].tobytes(),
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

    def has_surroundings(self, index: int) -> bool:
        return self._entries[index][1][-1] > 0

    def surroundings(self, index: int) -> Array | None:
        """Return the frame's gray image, if it has one."""
        start, sizes = self._entries[index]
        self._file.seek(start + sum(sizes[:-1]))
        data = np.frombuffer(self._file.read(sizes[-1]), np.uint8)
        return cv2.imdecode(data, cv2.IMREAD_GRAYSCALE) if len(data) else None

    def __getitem__(self, index: int) -> FrameFeatures:
        start, sizes = self._entries[index]
        self._file.seek(start)
        pixels, ground, boundary, thumbnail = (self._file.read(size) for size in sizes[:-1])
        points = np.pad(np.frombuffer(pixels).reshape(-1, 16 - WIDTH), ((0, 0), (WIDTH, 0)))
        return FrameFeatures(
            points,
            np.frombuffer(zlib.decompress(ground), np.uint8).reshape(self._shapes[0]),
            np.frombuffer(boundary).reshape(-1, 5),
            np.frombuffer(thumbnail, np.uint8).reshape(self._shapes[1]),
        ).through(self._lens)
