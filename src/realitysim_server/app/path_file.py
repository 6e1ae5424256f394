"""The views along a path as one file, for the path route and the path command."""

import json
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from realitysim_server.app.routes.replies import Description
from realitysim_server.errors import InputError
from realitysim_server.simulation.encoding import Format
from realitysim_server.simulation.requests import Camera, ViewRequest
from realitysim_server.simulation.staging import StagedView

USUAL_RATE, MAX_RATE = 30.0, 1e4
# To ROS, a stamp of 0 means that there is none, and its seconds have 32 bits.
_FIRST_STAMP, _LAST_STAMP = 1.0, 2**31 - 1
_LEAST_STEP = 1e-6


def path_times(count: int, rate: float | None, times: Sequence[float] | None) -> list[float]:
    """In seconds. Times that start at 0 or before are moved to start at 1."""
    if times is None:
        if rate is not None and not 0 < rate <= MAX_RATE:
            raise InputError(f"rate is {rate:g}, but must be above 0 and at most {MAX_RATE:g}")
        times = [number / (rate or USUAL_RATE) for number in range(count)]
    elif rate is not None:
        raise InputError("rate and times both say when the frames are; pass only one")
    elif len(times) != count:
        raise InputError(f"there are {len(times)} times for {count} poses")
    for number, time in enumerate(times):
        if not math.isfinite(time):
            raise InputError(f"times[{number}] is not a finite number")
        if number and time - times[number - 1] < _LEAST_STEP:
            raise InputError(f"times must rise, but {time} follows {times[number - 1]}")
    moved = [time - times[0] + _FIRST_STAMP if times[0] < _LEAST_STEP else time for time in times]
    if not moved[-1] <= _LAST_STAMP:
        raise InputError(f"the path ends at {moved[-1]:g} s, too late for a bag; times are seconds")
    return moved


class ZipPath:
    media_type = "application/zip"

    def __init__(self, folder: Path) -> None:
        self.path = folder / "path.zip"
        self._archive = zipfile.ZipFile(self.path, "w")
        self._described: list[dict[str, object]] = []

    def adapt(self, request: ViewRequest) -> ViewRequest:
        return request

    def add(self, time: float, staged: StagedView) -> None:
        name = f"images/{len(self._described):06d}.{staged.view.format}"
        self._archive.writestr(name, staged.view.data)
        self._described.append({"file": name, "t": time, **Description.of(staged).model_dump()})

    def close(self) -> None:
        self._archive.writestr("views.json", json.dumps(self._described))
        self._archive.close()

    def abort(self) -> None:
        self._archive.close()


class McapPath:
    media_type = "application/octet-stream"

    def __init__(self, folder: Path) -> None:
        from realitysim_server.ingest.bags.writer import BagWriter

        self._bag = BagWriter(folder / "path")
        self.path, self.close, self.abort = self._bag.path, self._bag.close, self._bag.abort

    def adapt(self, request: ViewRequest) -> ViewRequest:
        """A camera topic keeps one format and one lens, whichever recording a view comes from."""
        return replace(
            request, format=request.format or Format.RGB, camera=request.camera or Camera()
        )

    def add(self, time: float, staged: StagedView) -> None:
        view = staged.view
        self._bag.add(time, view.data, view.format, view.shown.lens, view.shown.pose)


CONTAINERS: dict[str, type[ZipPath | McapPath]] = {"zip": ZipPath, "mcap": McapPath}


@contextmanager
def path_file(container: str, folder: Path) -> Iterator[ZipPath | McapPath]:
    """Made in the empty `folder`. Its `path` is complete after the block."""
    file = CONTAINERS[container](folder)
    try:
        yield file
        file.close()
    finally:
        with suppress(OSError):
            file.abort()
