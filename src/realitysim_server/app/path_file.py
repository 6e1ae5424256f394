"""Writes the views along a path into one file, for the path route and the `path` command."""

import json
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from realitysim_server.app.schemas.view_description import Description
from realitysim_server.errors import InputError
from realitysim_server.imaging.encoding import Format
from realitysim_server.views.composite import CompositeView
from realitysim_server.views.requests import Camera, ViewRequest

DEFAULT_RATE, MAX_RATE = 30.0, 1e4
# ROS treats a stamp of 0 as missing, and stores the seconds in 32 bits.
_FIRST_STAMP, _LAST_STAMP = 1.0, 2**31 - 1
_MIN_STEP = 1e-6


def frame_rate(rate: float | None) -> float:
    """Return the checked number of frames a second, or the default."""
    if rate is not None and not 0 < rate <= MAX_RATE:
        raise InputError(f"rate is {rate:g}, but must be above 0 and at most {MAX_RATE:g}")
    return rate or DEFAULT_RATE


def path_times(count: int, rate: float | None, times: Sequence[float] | None) -> list[float]:
    """Return the frames' times in seconds. Times that start at or before 0 are moved to 1."""
    if times is None:
        times = [number / frame_rate(rate) for number in range(count)]
    elif rate is not None:
        raise InputError("rate and times both say when the frames are; pass only one")
    elif len(times) != count:
        raise InputError(f"there are {len(times)} times for {count} poses")
    for number, time in enumerate(times):
        if not math.isfinite(time):
            raise InputError(f"times[{number}] is not a finite number")
        if number and time - times[number - 1] < _MIN_STEP:
            raise InputError(f"times must rise, but {time} follows {times[number - 1]}")
    moved = [time - times[0] + _FIRST_STAMP if times[0] < _MIN_STEP else time for time in times]
    if not moved[-1] <= _LAST_STAMP:
        raise InputError(f"the path ends at {moved[-1]:g} s, too late for a bag; times are seconds")
    return moved


class ZipPathWriter:
    """Writes views into a zip file, with their descriptions in views.json."""

    media_type = "application/zip"

    def __init__(self, folder: Path) -> None:
        self.path = folder / "path.zip"
        self._archive = zipfile.ZipFile(self.path, "w")
        self._descriptions: list[dict[str, object]] = []

    def adapt(self, request: ViewRequest) -> ViewRequest:
        return request

    def add(self, time: float, composite: CompositeView) -> None:
        name = f"images/{len(self._descriptions):06d}.{composite.view.format}"
        self._archive.writestr(name, composite.view.data)
        self._descriptions.append(
            {"file": name, "t": time, **Description.of(composite).model_dump()}
        )

    def close(self) -> None:
        self._archive.writestr("views.json", json.dumps(self._descriptions))
        self._archive.close()

    def abort(self) -> None:
        self._archive.close()


class McapPathWriter:
    """Writes views into a ROS 2 bag in the MCAP format."""

    media_type = "application/octet-stream"

    def __init__(self, folder: Path) -> None:
        from realitysim_server.formats.bags.writer import BagWriter

        self._bag = BagWriter(folder / "path")
        self.path, self.close, self.abort = self._bag.path, self._bag.close, self._bag.abort

    def adapt(self, request: ViewRequest) -> ViewRequest:
        """Fix the request's format and lens, because a camera topic must not change them."""
        return replace(
            request, format=request.format or Format.RGB, camera=request.camera or Camera()
        )

    def add(self, time: float, composite: CompositeView) -> None:
        view = composite.view
        self._bag.add(time, view.data, view.format, view.metadata.lens, view.metadata.pose)


CONTAINERS: dict[str, type[ZipPathWriter | McapPathWriter]] = {
    "zip": ZipPathWriter,
    "mcap": McapPathWriter,
}


@contextmanager
def path_file(container: str, folder: Path) -> Iterator[ZipPathWriter | McapPathWriter]:
    """Yield a writer in the empty `folder`. The file at its `path` is complete after the block."""
    file = CONTAINERS[container](folder)
    try:
        yield file
        file.close()
    finally:
        with suppress(OSError):
            file.abort()
