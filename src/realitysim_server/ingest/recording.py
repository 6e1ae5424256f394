"""A recording: its frames, and all that is known about them before tagging."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.image_folder import (
    ImageFolder,
    list_folder,
    printable_name,
    unsupported_kind,
)
from realitysim_server.ingest.quantities import quoted
from realitysim_server.ingest.recording_settings import RecordingOptions, RecordingSettings
from realitysim_server.ingest.sensor_table import read_sensors
from realitysim_server.ingest.text_file import cause, naming
from realitysim_server.localization.options import Setup
from realitysim_server.vision.decoding import decode_image

__all__ = ["Recording", "RecordingOptions", "Skipped", "SourceFrame", "open_recording"]

_SIZE_SAMPLES = 9
_NO_OPTIONS = RecordingOptions()


class FrameSource(Protocol):
    """Encoded images in order. `read` raises InputError for one that cannot be had."""

    names: list[str]

    def read(self, index: int) -> bytes: ...


@dataclass(frozen=True, slots=True)
class SourceFrame:
    """`data` is the file, byte for byte, and `image` is what it shows."""

    index: int
    name: str
    data: bytes
    image: Image
    sensors: Sensors


@dataclass(frozen=True, slots=True)
class Skipped:
    index: int
    name: str
    reason: str


@dataclass(frozen=True)
class Recording:
    """`path` is the folder, `start` is x, y, yaw, and `sensors` has one entry for each name."""

    name: str
    path: Path
    lens: Lens
    field: Field
    mount: Mount
    start: tuple[float, float, float] | None
    stills: bool
    synthetic: bool
    notices: list[str]
    sensors: list[Sensors]
    source: FrameSource

    @property
    def names(self) -> list[str]:
        return self.source.names

    @property
    def setup(self) -> Setup:
        return Setup(self.field, self.lens, self.mount, self.start, self.stills)

    @property
    def frames_path(self) -> Path:
        return _find(self.path, "images") or self.path

    def check_not_an_input(self, path: Path) -> None:
        """Raise InputError if writing to `path` would replace one of the recording's own files."""
        name, folder = path.name.lower(), path.resolve().parent
        own_names = ("frames.csv", "recording.yaml", "recording.yml")
        is_frame = printable_name(path) in self.names and folder == self.frames_path.resolve()
        if is_frame or (name in own_names and folder == self.path.resolve()):
            raise InputError(f"{path} is part of the recording; write to another file")

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[SourceFrame | Skipped]:
        """All frames, or those at `indices`, read one at a time."""
        for index in range(len(self.names)) if indices is None else indices:
            yield self._frame(index)

    def _frame(self, index: int) -> SourceFrame | Skipped:
        name, lens = self.names[index], self.lens
        try:
            data = self.source.read(index)
            image = decode_image(data)
        except InputError as error:
            return Skipped(index, name, str(error))
        height, width = image.shape[:2]
        if (width, height) != (lens.width, lens.height):
            sizes = f"{width}×{height}, but the recording is {lens.width}×{lens.height}"
            return Skipped(index, name, f"the image is {sizes}")
        return SourceFrame(index, name, data, image, self.sensors[index])

    def fingerprint(self) -> str:
        """The SHA-256 of the images' bytes, in order."""
        digest = hashlib.sha256()
        for index in range(len(self.names)):
            with suppress(InputError):
                digest.update(self.source.read(index))
        return digest.hexdigest()


def open_recording(
    path: Path,
    options: RecordingOptions = _NO_OPTIONS,
    *,
    fallback_field: Field | None = None,
    fallback_mount: Mount | None = None,
) -> Recording:
    """`path` is the folder, its recording.yaml or its images/ folder.

    The fallbacks serve where neither a flag nor recording.yaml gives a value.
    """
    try:
        folder, settings_file = _locate(path)
    except OSError as error:
        raise InputError(f"cannot read the recording {path}: {cause(error)}") from error
    source = ImageFolder(_find(folder, "images") or folder)
    settings = RecordingSettings(folder, settings_file, options)
    calibration = settings.lens() if options.fov is None else None
    field = settings.field(fallback_field)
    sensors, sensor_notices = [Sensors()] * len(source.names), list[str]()
    if table := _find(folder, "frames.csv"):
        sensors, sensor_notices = read_sensors(table, source.names, field)
    mount, mount_notices = settings.mount(fallback_mount, sensors)
    start = settings.start(field, mount)
    with naming(folder):
        size = _usual_size(source, calibration[0] if calibration else None)
    if calibration:
        lens, lens_notices = _fit_lens(*calibration, *size)
    else:
        with naming("--fov"):
            ideal = Lens.from_field_of_view(*size, options.fov or 0.0, options.lens_model)
        lens, lens_notices = ideal, []
    return Recording(
        name=printable_name(_absolute(folder)),
        path=folder,
        lens=lens,
        field=field,
        mount=mount,
        start=start,
        stills=settings.stills(),
        synthetic=settings.synthetic(),
        notices=[*source.notices, *lens_notices, *sensor_notices, *mount_notices],
        sensors=sensors,
        source=source,
    )


def _absolute(path: Path) -> Path:
    """Unlike `resolve`, this keeps the name of a link."""
    return Path(os.path.normpath(path.absolute()))


def _find(folder: Path, *names: str) -> Path | None:
    """In any letter case."""
    return next((path for path in list_folder(folder) if path.name.lower() in names), None)


def _locate(path: Path) -> tuple[Path, Path | None]:
    """The recording's folder, and its recording.yaml if it has one."""
    if not path.exists():
        raise InputError(f"the recording {path} does not exist")
    if not path.is_dir():
        if path.suffix.lower() in (".yaml", ".yml"):
            return path.parent, path
        kind = unsupported_kind(path) or "single files"
        raise InputError(f"{path}: {kind} are not supported; give a folder of images")
    settings_file = _find(path, "recording.yaml", "recording.yml")
    if settings_file or _absolute(path).name.lower() != "images" or _find(path, "images"):
        return path, settings_file
    return _locate(_absolute(path).parent)


def _usual_size(source: FrameSource, lens: Lens | None) -> tuple[int, int]:
    """The width and height of most of some images spread over the recording."""
    count = len(source.names)
    step = max(count // _SIZE_SAMPLES, 1)
    sizes, failure = Counter[tuple[int, int]](), ""
    for index in sorted(range(count), key=lambda index: (index - step // 2) % step):
        try:
            height, width = decode_image(source.read(index)).shape[:2]
            sizes[width, height] += 1
        except InputError as error:
            failure = failure or f"{quoted(source.names[index])}: {error}"
        if sizes.total() == math.ceil(count / step):
            break
    if not sizes:
        raise InputError(f"none of its {count} images can be read; {failure}")
    calibrated = lens and (lens.width, lens.height)
    return max(sizes, key=lambda size: (sizes[size], size == calibrated))


def _fit_lens(lens: Lens, path: Path, width: int, height: int) -> tuple[Lens, list[str]]:
    if (width, height) == (lens.width, lens.height):
        return lens, []
    sizes = (
        f"the calibration {path} is for {lens.width}×{lens.height}, the images are {width}×{height}"
    )
    # Scaling rounds the smaller image's sides to whole pixels.
    if abs(width * lens.height - height * lens.width) > max(width, height, lens.width, lens.height):
        raise InputError(
            f"{sizes}, which is another shape; "
            "give the calibration of these images with --camera FILE"
        )
    with naming(sizes):
        return lens.resized(width, height), [f"{sizes}; it was rescaled"]
