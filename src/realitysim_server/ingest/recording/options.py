"""The flags of every command that takes a recording."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

LENS_MODELS = {"pinhole": "plumb_bob", "fisheye": "equidistant"}


@dataclass(frozen=True)
class RecordingOptions:
    """Each wins over recording.yaml, unless it is None.

    `fov` stands for a calibration: an ideal `lens_model` with that angle from left to right.
    `odometry` is a pose file or a bag's topic; `pose_file` has those fields of PoseOptions that
    are given for the file.
    """

    camera: Path | None = None
    field: str | None = None
    height: float | None = None
    pitch: float | None = None
    roll: float | None = None
    start: tuple[float, float, float] | None = None
    stills: bool | None = None
    fov: float | None = None
    lens_model: str | None = None
    camera_name: str | None = None
    topic: str | None = None
    base_frame: str | None = None
    odometry: str | None = None
    every: int | None = None
    from_time: float | None = None
    to_time: float | None = None
    pose_file: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    # For a recording from elsewhere: its recording.yaml may name no file outside its folder.
    confined: bool = False

    def beside(self, poses: Path | None) -> "RecordingOptions":
        """Where a command is given `poses`, `pose_file` describes those, and not the odometry."""
        return replace(self, pose_file={}) if poses else self
