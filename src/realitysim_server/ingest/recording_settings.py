"""recording.yaml, and the flags that override it."""

import os
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field, check_camera
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.calibration import read_calibration
from realitysim_server.ingest.field_file import load_field
from realitysim_server.ingest.quantities import ANGLE, LENGTH, PLAIN, Label, check_angle
from realitysim_server.ingest.text_file import naming
from realitysim_server.ingest.yaml_file import Section, Value, read_yaml

_KEYS = dict.fromkeys(("camera", "field", "mount", "start", "stills", "synthetic"), PLAIN)
_MOUNT_KEYS = {"height": LENGTH, "pitch": ANGLE, "roll": ANGLE}
_START_KEYS = {"x": LENGTH, "y": LENGTH, "yaw": ANGLE}


@dataclass(frozen=True)
class RecordingOptions:
    """The flags. Each wins over recording.yaml, unless it is None.

    `fov` stands for a calibration: an ideal `lens_model` with that angle from left to right.
    """

    camera: Path | None = None
    field: str | None = None
    height: float | None = None
    pitch: float | None = None
    roll: float | None = None
    start: tuple[float, float, float] | None = None
    stills: bool | None = None
    fov: float | None = None
    lens_model: str = "plumb_bob"


class RecordingSettings:
    """Reads a value only if no flag replaces it, so that a flag can stand in for a bad one."""

    def __init__(self, folder: Path, file: Path | None, options: RecordingOptions) -> None:
        self._folder, self._options = folder, options
        self._file = file or folder / "recording.yaml"
        self._section = Section(read_yaml(file), _KEYS) if file else None

    def _get(self, key: str) -> Value | None:
        return self._section.get(key) if self._section else None

    def _missing(self, what: str, flag: str, line: str) -> InputError:
        return InputError(
            f"{self._folder} has no {what}; pass {flag}, or put `{line}` in {self._file}"
        )

    def lens(self) -> tuple[Lens, Path]:
        """The lens as calibrated, and its file."""
        path = self._options.camera
        if path is None:
            if (value := self._get("camera")) is None:
                raise self._missing("calibration", "--camera FILE", "camera: camera.yaml")
            path = self._folder / _path_text(value)
        if not os.access(path, os.F_OK):
            raise InputError(
                f"the calibration file {path} does not exist; "
                f"name one with --camera FILE, or with `camera:` in {self._file}"
            )
        return read_calibration(path), path

    def field(self, fallback: Field | None) -> Field:
        if self._options.field is not None:
            with naming("--field"):
                return load_field(self._options.field)
        if value := self._get("field"):
            name = _path_text(value)
            with naming(f"the field in {self._file}"):
                return load_field(name, self._folder)
        if fallback is None:
            flag = f"--field with a field file or a preset ({', '.join(PRESETS)})"
            raise self._missing("field", flag, "field: NAME")
        return fallback

    def mount(self, fallback: Mount | None, sensors: list[Sensors]) -> tuple[Mount, list[str]]:
        """Each value from its flag, the file, the fallback, or the sensors; and notices."""
        written = self._get("mount")
        section = Section(written, _MOUNT_KEYS) if written else None
        values = {}
        for key in _MOUNT_KEYS:
            readings = [getattr(frame, "z" if key == "height" else key) for frame in sensors]
            if (flag := getattr(self._options, key)) is not None:
                values[key] = flag
                with naming(f"--{key}"):
                    _check_mount(key, flag)
            elif section and (value := section.get(key)):
                values[key] = section.number(key)
                with naming(value.place):
                    _check_mount(key, values[key])
            elif fallback:
                values[key] = getattr(fallback, key)
            elif known := [reading for reading in readings if reading is not None]:
                values[key] = median(known)
        if "height" not in values:
            raise self._missing("camera height", "--height METERS", "mount: {height: 0.5}")
        level = "no camera pitch is given, so it is taken as level; set it with --pitch RADIANS"
        return Mount(**values), [] if "pitch" in values else [f"{self._folder}: {level}"]

    def start(self, field: Field, mount: Mount) -> tuple[float, float, float] | None:
        if self._options.start is not None:
            place, (x, y, yaw) = "--start", self._options.start
            with naming(place):
                check_angle(Label("yaw"), yaw, from_flag=True)
        elif value := self._get("start"):
            section = Section(value, _START_KEYS)
            place, (x, y, yaw) = f"{value.place}: start", map(section.number, _START_KEYS)
        else:
            return None
        with naming(place):
            field.check_pose(mount.at(x, y, yaw))
        return x, y, yaw

    def stills(self) -> bool:
        return self._is_set("stills") if self._options.stills is None else self._options.stills

    def synthetic(self) -> bool:
        return self._is_set("synthetic")

    def _is_set(self, key: str) -> bool:
        value = self._get(key)
        return value is not None and value.boolean()


def _path_text(value: Value) -> str:
    """A path that may have been typed on Windows."""
    if not (text := value.text()).isprintable():
        raise value.error(f"{value.name} holds a control character; write paths with /")
    return os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111


def _check_mount(key: str, value: float) -> None:
    if key != "height":
        return check_angle(Label(key), value, from_flag=True)
    with naming("the camera height"):
        check_camera(Pose(0.0, 0.0, value, 0.0))
