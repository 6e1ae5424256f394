"""Reads recording.yaml, and applies the flags that override it."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from statistics import median
from typing import Any, TypeVar

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import read_calibration
from realitysim_server.formats.field_file import load_field
from realitysim_server.formats.poses import CameraAxes, Match, PoseFormat, PoseOptions, Up
from realitysim_server.formats.poses.options import (
    AngleUnit,
    GivenPoses,
    LengthUnit,
    QuaternionOrder,
)
from realitysim_server.formats.sources.raw_files import SIZE
from realitysim_server.formats.sources.subsampling import Subsampling
from realitysim_server.geometry.field import Field, check_camera
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors
from realitysim_server.imaging.pixel_layouts import encoding_name
from realitysim_server.ingest.recording.options import LENS_MODELS, RecordingOptions
from realitysim_server.localization.options import Unknown
from realitysim_server.parsing.folders import as_on_disk
from realitysim_server.parsing.quantities import (
    ANGLE,
    LENGTH,
    PLAIN,
    TIME,
    Label,
    check_angle,
    quoted,
)
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml

# For each key, the field of PoseOptions that it sets, and its allowed values.
_POSE_CHOICES = {
    "pose_format": ("format", PoseFormat),
    "pose_axes": ("axes", CameraAxes),
    "pose_up": ("up", Up),
    "match": ("match", Match),
    "pose_quaternion": ("quaternion", QuaternionOrder),
    "pose_unit": ("unit", LengthUnit),
    "pose_angles": ("angles", AngleUnit),
}
_POSE_SWITCHES = {"pose_inverse": "inverse", "refine_poses": "refine"}
_POSE_TIMES = ("time_offset", "max_gap")
_KEYS = {
    **dict.fromkeys(("camera", "field", "mount", "start", "stills", "synthetic"), PLAIN),
    **dict.fromkeys(("camera_name", "lens", "topic", "base_frame", "odometry", "every"), PLAIN),
    **dict.fromkeys(("encoding", "size"), PLAIN),
    **dict.fromkeys((*_POSE_CHOICES, *_POSE_SWITCHES, "pose_frame"), PLAIN),
    **dict.fromkeys(("from", "to", *_POSE_TIMES), TIME),
    "fov": ANGLE,
    "poses": PLAIN,
}
_POSES_KEYS = dict.fromkeys(("file", "keep_status", "side_is_guess"), PLAIN)
_MOUNT_KEYS = {"height": LENGTH, "pitch": ANGLE, "roll": ANGLE}
_START_KEYS = {"x": LENGTH, "y": LENGTH, "yaw": ANGLE}

_NO_LENS = "calibration", "--camera FILE or a rough --fov-deg DEGREES", "camera: camera.yaml"
_NO_HEIGHT = "camera height", "--height METERS", "mount: {height: 0.5}"
_NO_PITCH = "no camera pitch is given, so it is taken as level; set it with --pitch RADIANS"
_PLACEHOLDER_HEIGHT = 0.5
_Choice = TypeVar("_Choice")


class RecordingSettings:
    """The settings of a recording, from its flags and its recording.yaml.

    A value in the file is read only if no flag overrides it, so a flag can replace an invalid
    value. `path` is the recording as the user named it. Paths in `file` are relative to that file's
    folder.
    """

    def __init__(self, path: Path, file: Path | None, options: RecordingOptions) -> None:
        self._path, self._options = path, options
        self._file = file or (path if os.path.isdir(path) else path.parent) / "recording.yaml"  # noqa: PTH112
        self._folder = self._file.parent
        self._whole = read_yaml(file) if file else None
        self._section = Section(self._whole, _KEYS) if self._whole else None

    def _get(self, key: str) -> Value | None:
        return self._section.get(key) if self._section else None

    def _missing(self, what: str, flag: str, line: str) -> InputError:
        key, _, inner = line.partition(": ")
        # A second line with the same key would be refused.
        change = f"`{inner.strip('{}')}` under `{key}`" if self._get(key) else f"`{line}`"
        return InputError(
            f"{self._path} has no {what}; pass {flag}, or put {change} in {self._file}"
        )

    def _number(self, key: str, flag: float | None) -> float | None:
        if flag is None and self._section and self._get(key):
            return self._section.number(key)
        return flag

    def text(self, key: str) -> str | None:
        """Return the setting `camera_name`, `topic`, `base_frame`, `encoding` or `size`."""
        flag: str | None = getattr(self._options, key)
        return value.text() if flag is None and (value := self._get(key)) else flag

    def encoding(self) -> str | None:
        """Return the usual name of the encoding that overrides the frames' own."""
        if (text := self.text("encoding")) is None:
            return None
        with naming(self._place("encoding", self._options.encoding)):
            return encoding_name(text)

    def size(self) -> tuple[int, int] | None:
        """Return the width and height of raw frames, if they are given."""
        if (text := self.text("size")) is None:
            return None
        if not (size := SIZE.fullmatch(text.strip())):
            place = self._place("size", self._options.size)
            raise InputError(f"{place} is {quoted(text)}, but must be like 640x480")
        return int(size[1]), int(size[2])

    def calibrated_size(self) -> tuple[int, int] | None:
        """Return the image size that the calibration file states, if there is one."""
        with suppress(InputError):
            lens = self.lens()[0]
            return lens.width, lens.height
        return None

    @property
    def has_lens(self) -> bool:
        flags = self._options.camera, self._options.fov
        return flags != (None, None) or bool(self._get("camera") or self._get("fov"))

    def lens_model(self) -> str | None:
        """Return the model that --lens or the key `lens` names."""
        if self._options.lens_model is None and (value := self._get("lens")):
            return _choice(value, LENS_MODELS)
        return self._options.lens_model

    def unknown(
        self, own_lens: Lens | None, sensors: list[Sensors], fallback: Mount | None = None
    ) -> dict[Unknown, str]:
        """Return what nothing gives, each with a message for commands that cannot estimate it."""
        unknown = {}
        if not (self.has_lens or (own_lens and not self._options.lens_model)):
            unknown[Unknown.FOCAL_LENGTH] = str(self._missing(*_NO_LENS))
            if self.lens_model() is None:
                unknown[Unknown.LENS_TYPE] = unknown[Unknown.FOCAL_LENGTH]
        if not (fallback or self.has_mount_value("height", sensors)):
            unknown[Unknown.HEIGHT] = str(self._missing(*_NO_HEIGHT))
        if not (fallback or self.has_mount_value("pitch", sensors)):
            unknown[Unknown.PITCH] = f"{self._path}: {_NO_PITCH}"
        return unknown

    def ideal_lens(self, size: tuple[int, int]) -> Lens | None:
        """Return the ideal lens for a given field of view, or None if none is given."""
        options, written = self._options, self._get("fov")
        if options.fov is not None and options.camera:
            raise InputError("--camera and --fov both give the lens; pass only one")
        if written and self._get("camera") and options.fov is None and not options.camera:
            raise written.error("camera and fov both give the lens; keep only one")
        angle = None if options.camera else self._number("fov", options.fov)
        if angle is None:
            if options.lens_model:
                raise InputError(
                    "--lens needs a rough field of view: --fov RADIANS or --fov-deg DEGREES"
                )
            return None
        model = self.lens_model()
        with naming(written.place if written and options.fov is None else "--fov"):
            return Lens.from_field_of_view(*size, angle, model or "plumb_bob")

    def camera_file(self) -> Path | None:
        options = self._options
        if options.camera is None and options.fov is None and (value := self._get("camera")):
            return as_on_disk(self._folder / self._path_text(value))
        return options.camera

    def lens(self, size: tuple[int, int] | None = None) -> tuple[Lens, Path]:
        """Return the calibrated lens and its file. `size` is used if the file states no size."""
        if (path := self.camera_file()) is None:
            raise self._missing(*_NO_LENS)
        if not _exists(path):
            raise InputError(
                f"the calibration file {path} does not exist; "
                f"name one with --camera FILE, or with `camera:` in {self._file}"
            )
        return read_calibration(path, self.text("camera_name"), size), path

    def odometry(self) -> Path | str | None:
        """Return the odometry's source: the path of a file, a bag's topic, "tf" or "none"."""
        text, folder = self._options.odometry, Path()
        if text is None and (value := self._get("odometry")):
            if self._options.confined and not Path(value.text()).suffix:
                return value.text()
            text, folder = self._path_text(value), self._folder
        elif text is None and self._whole:
            # A Section treats the word `none` as a missing value, so look at the raw pairs.
            written = [value for _, value in self._whole.pairs() if value.name == "odometry"]
            text = "none" if written and written[0].text().casefold() == "none" else None
        if not text or text in ("tf", "none"):
            return text or None
        path = as_on_disk(folder / text)
        # A topic's name has no dot.
        return path if path.suffix or (_exists(path) and not path.is_dir()) else text

    def pose_file(self) -> PoseOptions:
        """Return the options for reading the odometry's file or the pose file."""
        values: dict[str, Any] = dict(self._options.pose_file)
        for key, (name, choices) in _POSE_CHOICES.items():
            if name not in values and (value := self._get(key)):
                values[name] = _choice(value, {str(each): each for each in choices})
        for key, name in _POSE_SWITCHES.items():
            if name not in values:
                values[name] = self._is_set(key)
        if "frame" not in values and (value := self._get("pose_frame")):
            values["frame"] = value.text()
        times = {key: self._number(key, values.get(key)) for key in _POSE_TIMES}
        values |= {key: t for key, t in times.items() if t is not None}
        return PoseOptions(**values)

    def poses(self) -> GivenPoses | None:
        """Read `poses: FILE`, or `poses: {file: FILE, keep_status: ..., side_is_guess: ...}`."""
        if (value := self._get("poses")) is None:
            return None
        flags = {}
        if value.is_mapping:
            section = Section(value, _POSES_KEYS)
            value = section.require("file")
            keys = ("keep_status", "side_is_guess")
            flags = {key: flag.boolean() for key in keys if (flag := section.get(key))}
        if (name := Path(self._path_text(value))).is_absolute() or ".." in name.parts:
            raise value.error("the poses must lie in the recording's folder; --poses takes any")
        return GivenPoses(as_on_disk(self._folder / name), self.pose_file(), **flags)

    def thinning(self) -> Subsampling:
        options = self._options
        every = self._number("every", options.every)
        if every is not None and (every < 1 or every % 1):
            raise InputError(
                f"{self._place('every', options.every)} is {every:g}, "
                "but must be a whole number from 1"
            )
        times = []
        for key, flag in (("from", options.from_time), ("to", options.to_time)):
            if (t := self._number(key, flag)) is not None and not 0 <= t < math.inf:
                raise InputError(
                    f"{self._place(key, flag)} is {t:g}, "
                    "but must be 0 or more seconds after the first frame"
                )
            times.append(t)
        return Subsampling(int(every or 1), *times)

    def _place(self, key: str, flag: object) -> str:
        value = self._get(key) if flag is None else None
        return f"{value.place}: {key}" if value else f"--{key}"

    @property
    def start_is_outdated(self) -> bool:
        """Whether --from selects another first frame than the one that the file's start is for."""
        flag = self._options.from_time
        if flag is None or self._options.start is not None or not self._get("start"):
            return False
        return flag != (self._number("from", None) or 0)

    def field(self, fallback: Field | None) -> Field:
        if self._options.field is not None:
            with naming("--field"):
                return load_field(self._options.field)
        if value := self._get("field"):
            name = self._path_text(value)
            with naming(f"the field in {self._file}"):
                return load_field(name, self._folder)
        if fallback is None:
            flag = f"--field with a field file or a preset ({', '.join(PRESETS)})"
            raise self._missing("field", flag, "field: NAME")
        return fallback

    def has_mount_value(self, key: str, sensors: list[Sensors]) -> bool:
        """Return whether a flag, the file or the sensors give this value of the mount."""
        written = self._get("mount")
        is_written = bool(written and Section(written, _MOUNT_KEYS).get(key))
        return (
            getattr(self._options, key) is not None
            or is_written
            or bool(_mount_readings(key, sensors))
        )

    def mount(
        self, fallback: Mount | None, sensors: list[Sensors], any_height: bool = False
    ) -> tuple[Mount, list[str]]:
        """Return the mount and notices.

        Each value comes from its flag, the file, the fallback or the sensors' median, in that
        order. With `any_height`, a placeholder stands in for a missing height.
        """
        written = self._get("mount")
        section = Section(written, _MOUNT_KEYS) if written else None
        values = {}
        for key in _MOUNT_KEYS:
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
            elif known := _mount_readings(key, sensors):
                values[key] = median(known)
        if "height" not in values and not any_height:
            raise self._missing(*_NO_HEIGHT)
        values.setdefault("height", _PLACEHOLDER_HEIGHT)
        return Mount(**values), [] if "pitch" in values else [f"{self._path}: {_NO_PITCH}"]

    def start(self, field: Field, mount: Mount) -> tuple[float, float, float] | None:
        """Return the first frame's rough x, y and yaw, in meters and radians, if they are given."""
        if self._options.start is not None:
            place, (x, y, yaw) = "--start", self._options.start
            with naming(place):
                check_angle(Label("yaw"), yaw, from_flag=True)
        elif (value := self._get("start")) and not self.start_is_outdated:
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

    def _path_text(self, value: Value) -> str:
        """Return a path from the file, with any Windows backslashes turned into slashes."""
        if not (text := value.text()).isprintable():
            raise value.error(f"{value.name} holds a control character; write paths with /")
        path = os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
        if self._options.confined and (PureWindowsPath(path).anchor or ".." in path.split("/")):
            raise value.error(f"{value.name} is {quoted(text)}, which leads out of the recording")
        return path

    def _is_set(self, key: str) -> bool:
        value = self._get(key)
        return value is not None and value.boolean()


def _mount_readings(key: str, sensors: list[Sensors]) -> list[float]:
    """Return the robot's measurements of one value of the mount."""
    readings = (getattr(frame, "z" if key == "height" else key) for frame in sensors)
    return [reading for reading in readings if reading is not None]


def _exists(path: Path) -> bool:
    with suppress(OSError):
        return path.exists()
    return False


def _choice(value: Value, choices: Mapping[str, _Choice]) -> _Choice:
    if (text := value.text()).casefold() not in choices:
        raise value.error(f"{value.name} is {quoted(text)}; use one of {', '.join(choices)}")
    return choices[text.casefold()]


def _check_mount(key: str, value: float) -> None:
    if key != "height":
        return check_angle(Label(key), value, from_flag=True)
    with naming("the camera height"):
        check_camera(Pose(0.0, 0.0, value, 0.0))
