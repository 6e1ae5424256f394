"""The options of every command that takes a recording."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

LENS_MODELS = {"pinhole": "plumb_bob", "fisheye": "equidistant"}


@dataclass(frozen=True)
class RecordingOptions:
    """Options for opening a recording. Each overrides recording.yaml, unless it is None.

    `fov` replaces a calibration with an ideal `lens_model` of that horizontal field of view, in
    radians. `odometry` is a pose file or a bag's topic. `pose_file` holds the fields of PoseOptions
    that were given for that file. `encoding` overrides the frames' pixel layout, and `size`, such
    as "640x480", is that of raw files.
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
    # Set for an untrusted recording, whose recording.yaml may name no file outside its folder.
    confined: bool = False
    encoding: str | None = None
    size: str | None = None

    def beside(self, poses: Path | None) -> "RecordingOptions":
        """Drop `pose_file` if `poses` is given: it then describes that file, not the odometry."""
        return replace(self, pose_file={}) if poses else self
