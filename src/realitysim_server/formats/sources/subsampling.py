"""Selects every Nth frame of a source, within a range of times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.source import FrameSource, OpenedSource

# A float holds the seconds since 1970 to about a quarter of this tolerance.
_TIME_TOLERANCE = 1e-6


@dataclass(frozen=True, slots=True)
class Subsampling:
    """A selection of every Nth frame within a range of times.

    `from_time` and `to_time` are in seconds from the first frame, and both ends are included.
    """

    every: int = 1
    from_time: float | None = None
    to_time: float | None = None

    def kept(self, times: Sequence[float | None]) -> Sequence[int]:
        """Return the indices of the frames to keep. Raise InputError if the range holds none."""
        if self.from_time is None and self.to_time is None:
            return range(0, len(times), self.every)
        if not (known := [t for t in times if t is not None]):
            raise InputError(
                "its frames have no times, which --from and --to need; "
                "give them in a column t of frames.csv, or thin with --every N"
            )
        first, last = self.from_time or 0.0, math.inf if self.to_time is None else self.to_time
        if first > last:
            raise InputError(f"--from {first:g} lies after --to {last:g}")
        within = [
            index
            for index, t in enumerate(times)
            if t is not None and first - _TIME_TOLERANCE <= t - known[0] <= last + _TIME_TOLERANCE
        ]
        if not within:
            raise InputError(
                "no frame lies between --from and --to; they count seconds from the first frame, "
                f"and the last is at {max(known) - known[0]:.3f} s"
            )
        return within[:: self.every]


class _FrameSubset:
    def __init__(self, source: FrameSource, indices: Sequence[int]) -> None:
        self.whole, self.indices = source, indices
        self.names = [source.names[index] for index in indices]

    def read(self, index: int) -> bytes:
        return self.whole.read(self.indices[index])

    def image(self, index: int) -> Image:
        return self.whole.image(self.indices[index])


def original_frame(source: FrameSource, index: int) -> tuple[FrameSource, int]:
    """Return the source that a frame was selected from, and the frame's index there."""
    while isinstance(source, _FrameSubset):
        index, source = source.indices[index], source.whole
    return source, index


def subsampled(opened: OpenedSource, indices: Sequence[int]) -> OpenedSource:
    """Return the source with the frames at `indices`, in that order. They keep their names."""
    if list(indices) == list(range(len(opened.sensors))):
        return opened
    return replace(
        opened,
        frames=_FrameSubset(opened.frames, indices),
        sensors=[opened.sensors[index] for index in indices],
    )
