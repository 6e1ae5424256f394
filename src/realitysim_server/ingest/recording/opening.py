"""Opens a recording, with its frames and all that is known about them before tagging."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import GivenPoses
from realitysim_server.formats.sources.fingerprints import sampled_fingerprint
from realitysim_server.formats.sources.image_folder import ImageFolder
from realitysim_server.formats.sources.raw_files import RawFiles
from realitysim_server.formats.sources.source import FrameSource
from realitysim_server.formats.sources.subsampling import original_frame
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.recording.files import RecordingFiles
from realitysim_server.ingest.recording.footage import open_footage
from realitysim_server.ingest.recording.layout import locate
from realitysim_server.ingest.recording.lens import choose_lens
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.localization.options import Setup, Unknown

__all__ = ["Recording", "RecordingOptions", "Skipped", "SourceFrame", "open_recording"]

_NO_OPTIONS = RecordingOptions()


@dataclass(frozen=True, slots=True)
class SourceFrame:
    """A decoded frame of a recording, with its sensor readings."""

    index: int
    name: str
    image: Image
    sensors: Sensors
    read: Callable[[], bytes] = dataclasses.field(repr=False, compare=False)

    @property
    def data(self) -> bytes:
        """The encoded image. If the source has no image files, the frame is encoded now."""
        return self.read()


@dataclass(frozen=True, slots=True)
class Skipped:
    """A frame that cannot be used, with the reason."""

    index: int
    name: str
    reason: str


@dataclass(frozen=True)
class Recording:
    """An opened recording.

    `start` is x, y, yaw, and `sensors` has one entry for each frame. `path` is the folder, or the
    video, bag or zip that was named directly. `poses` is the pose file that recording.yaml names.
    `unknown` maps what nobody gave to a message that says how to give it. The `lens` and the
    `mount` hold placeholders for that, until the tagger has estimated it.
    """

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
    files: RecordingFiles | None = None
    poses: GivenPoses | None = None
    unknown: Mapping[Unknown, str] = dataclasses.field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return self.source.names

    @property
    def setup(self) -> Setup:
        return Setup(self.field, self.lens, self.mount, self.start, self.stills)

    @property
    def frames_path(self) -> Path:
        """The path of the images' folder, the video or the bag."""
        return self.files.frames if self.files else self.path

    def require_setup(self) -> list[str]:
        """Raise InputError unless the lens and the height are known, and return notices."""
        for part, message in self.unknown.items():
            if part is not Unknown.PITCH:
                raise InputError(message)
        return list(self.unknown.values())

    def sample_frames(self, count: int) -> Iterator[SourceFrame]:
        """Read up to `count` frames that are evenly spread over the recording."""
        indices = np.unique(np.linspace(0, len(self.names) - 1, count).round().astype(int))
        return (each for each in self.frames(indices.tolist()) if isinstance(each, SourceFrame))

    def check_not_an_input(self, path: Path) -> None:
        """Raise InputError if writing to `path` would replace one of the recording's own files."""
        if self.files:
            self.files.check_not_an_input(path)

    def frames(self, indices: Iterable[int] | None = None) -> Iterator[SourceFrame | Skipped]:
        """Read all frames, or those at `indices`, one at a time."""
        for index in range(len(self.names)) if indices is None else indices:
            yield self._frame(index)

    def _frame(self, index: int) -> SourceFrame | Skipped:
        name, lens = self.names[index], self.lens
        try:
            image = self.source.image(index)
        except InputError as error:
            return Skipped(index, name, str(error))
        height, width = image.shape[:2]
        if (width, height) != (lens.width, lens.height):
            sizes = f"{width}×{height}, but the recording is {lens.width}×{lens.height}"
            return Skipped(index, name, f"the image is {sizes}")
        return SourceFrame(
            index, name, image, self.sensors[index], partial(self.source.read, index)
        )

    def fingerprint(self) -> str:
        """Return the SHA-256 of the images' bytes in order, or of a sample of a video or bag."""
        if self.files and self.files.containers:
            return sampled_fingerprint(self.files.containers, self.files.topic, self.names)
        digest = hashlib.sha256()
        for index in range(len(self.names)):
            with suppress(InputError):
                # The files count as they are, so another encoding gives the same recording.
                source, at = original_frame(self.source, index)
                read = (
                    source.recorded if isinstance(source, ImageFolder | RawFiles) else source.read
                )
                digest.update(read(at))
        return digest.hexdigest()


def open_recording(
    path: Path,
    options: RecordingOptions = _NO_OPTIONS,
    *,
    fallback_field: Field | None = None,
    fallback_mount: Mount | None = None,
) -> Recording:
    """Open a folder, its recording.yaml or its images/, or a video, a bag or a zip.

    The fallbacks are used where neither a flag nor recording.yaml gives a value.
    """
    layout = locate(path)
    settings = RecordingSettings(layout.path, layout.settings_file, options)
    footage = open_footage(layout, settings)
    opened = footage.opened
    unknown = settings.unknown(opened.lens, opened.sensors, fallback_mount)
    lens_notices: list[str] = []
    if Unknown.FOCAL_LENGTH in unknown:
        size = footage.sizes().most_common(1)[0][0]
        lens = Lens.from_field_of_view(*size, 1.0, settings.lens_model() or "plumb_bob")
    else:
        lens, _, lens_notices = choose_lens(settings, footage.sizes(), opened.lens, opened.turn)
    field = settings.field(fallback_field)
    mount = settings.mount(fallback_mount, opened.sensors, any_height=True)[0]
    notices = [*opened.notices, *lens_notices]
    if settings.start_is_outdated:
        notices.append(
            f"{layout.path}: its start is not that of --from; give `tag` or `ingest` a --start"
        )
    if options.pose_file and not (isinstance(settings.odometry(), Path) or settings.poses()):
        notices.append(
            "the flags that say how to read a pose file are not used, as none is given; "
            "--format says how to write one"
        )
    return Recording(
        name=layout.name,
        path=layout.path,
        lens=lens,
        field=field,
        mount=mount,
        start=settings.start(field, mount),
        stills=settings.stills(),
        synthetic=settings.synthetic(),
        notices=notices,
        sensors=opened.sensors,
        source=opened.frames,
        files=RecordingFiles.of(footage, settings),
        poses=settings.poses(),
        unknown=unknown,
    )
