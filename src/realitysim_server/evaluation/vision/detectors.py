"""Wraps other teams' detectors: a running program, or a file of saved detections."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

from realitysim_server.errors import InputError, ProgramFailure
from realitysim_server.evaluation.external.program import ExternalProgram
from realitysim_server.formats.labels.detections_file import parse_detections, read_detections
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.name_index import NameIndex
from realitysim_server.parsing.quantities import quoted
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import Detection


class Detector(Protocol):
    """A detector to score. `is_timed` says whether the time of `detect` measures its speed."""

    name: str
    is_timed: bool

    def detect(self, frame: LabelledFrame, data: bytes) -> list[Detection]:
        """Return the detections in `data`, the frame's image file, or raise a ProgramFailure."""


class ExternalDetector:
    """A `Detector` that passes each frame to an external program."""

    is_timed = True

    def __init__(self, program: ExternalProgram) -> None:
        self.name, self._program = program.name, program

    def detect(self, frame: LabelledFrame, data: bytes) -> list[Detection]:
        details: dict[str, Any] = {"file": frame.name}
        if frame.lens is not None:
            details["camera"] = asdict(frame.lens)
        if frame.pose is not None:
            details["pose"] = asdict(frame.pose)
        if frame.t is not None:
            details["t"] = frame.t
        reply = self._program.ask(data, details)
        if reply.get("error"):
            raise ProgramFailure(f"it reported the error {quoted(str(reply['error']))}")
        try:
            return parse_detections(reply)
        except InputError as error:
            raise ProgramFailure(f"its answer is not valid: {error}") from error


class SavedDetections:
    """A `Detector` that looks detections up in a file.

    If the `names` of the frames are given, a file that has none of them is refused at once.
    """

    is_timed = False

    def __init__(self, path: Path, names: Sequence[str] = ()) -> None:
        self.name, self._saved = printable_name(path), read_detections(path)
        self._index = NameIndex(self._saved)
        if names and not any(map(self._index.find, names)):
            raise InputError(
                f"matched 0 of {len(names)} frames: {path} has names such as "
                f"{self._example}, but the frames have names such as {quoted(names[0])}"
            )

    @property
    def _example(self) -> str:
        return quoted(next(iter(self._saved)))

    def detect(self, frame: LabelledFrame, data: bytes) -> list[Detection]:
        found = self._index.find(frame.name)
        if not found:
            raise ProgramFailure(
                f"{self.name} has no line for this frame; it has names such as {self._example}"
            )
        if len(found) > 1:
            raise ProgramFailure(f"{self.name} has both {quoted(found[0])} and {quoted(found[1])}")
        return list(self._saved[found[0]])
