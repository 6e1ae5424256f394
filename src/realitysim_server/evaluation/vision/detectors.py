"""The detectors of other teams: a running program, or a file of what it found."""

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
    """`is_timed` says whether the time that `detect` takes tells anything about the detector."""

    name: str
    is_timed: bool

    def detect(self, frame: LabelledFrame, data: bytes) -> list[Detection]:
        """What it finds in `data`, the frame's image file. Raises ProgramFailure."""


class ExternalDetector:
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
    """Given the `names` of the frames to come, it refuses at once a file that has none of them."""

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
