"""Each frame's evidence, kept on disk so that memory does not grow with a recording's length."""

import tempfile
import zlib
from typing import Self

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.core.features import WIDTH, FrameFeatures


class FeatureCache:
    """A list of evidence in a temporary file. All frames are of the lens's size."""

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
        self._shapes = features.ground.shape, features.thumbnail.shape
        parts = [
            features.points[:, WIDTH:].tobytes(),
            zlib.compress(features.ground.tobytes(), 1),
            features.boundary.tobytes(),
            features.thumbnail.tobytes(),
        ]
        rest = b"".join(parts)
        try:
            self._file.seek(self._end)
            while rest:
                rest = rest[self._file.write(rest) :]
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
