"""Lists the files that a recording is read from, so that no output overwrites them."""

import os
from dataclasses import dataclass
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.find import bag_files
from realitysim_server.formats.sources.image_folder import ImageFolder
from realitysim_server.formats.sources.raw_files import RawFiles
from realitysim_server.formats.sources.subsampling import original_frame
from realitysim_server.ingest.recording.cameras import is_frame_file
from realitysim_server.ingest.recording.footage import Footage
from realitysim_server.ingest.recording.layout import SETTINGS_NAMES
from realitysim_server.ingest.recording.settings import RecordingSettings


@dataclass(frozen=True, slots=True)
class RecordingFiles:
    """The input files of a recording.

    `frames` is the images' folder, the video or the bag, and `folder` holds the recording.yaml.
    `containers` are the files of a video or a bag, and `topic` is the camera's topic in a bag.
    """

    folder: Path
    frames: Path
    containers: tuple[Path, ...]
    topic: str
    others: tuple[Path, ...]

    @classmethod
    def of(cls, footage: Footage, settings: RecordingSettings) -> "RecordingFiles":
        layout, source = footage.layout, original_frame(footage.whole.frames, 0)[0]
        frames, containers = layout.source, []
        others = [layout.settings_file, layout.table, settings.odometry()]
        if poses := settings.poses():
            others.append(poses.path)
        if isinstance(source, ImageFolder | RawFiles):
            frames = source.folder
            others += [frames.parent / name for name in ("data.csv", "sensor.yaml")]
        elif layout.kind == "bag":
            containers = bag_files(frames)[0]
            others.append(frames / "metadata.yaml")
        else:
            containers = [frames]
        topic = footage.whole.facts.get("camera topic", "")
        if topic and (camera := footage.whole.facts.get("camera")):
            topic += f"@{camera}"
        paths = tuple(each for each in others if isinstance(each, Path))
        return cls(layout.folder, frames, tuple(containers), topic, paths)

    def check_not_an_input(self, path: Path) -> None:
        """Raise InputError if writing to `path` would replace or add to the recording's files."""
        target = _real(path)
        folder = _real(path.parent)
        is_frame = is_frame_file(path) and folder == _real(self.frames)
        is_own = path.name.lower() in ("frames.csv", *SETTINGS_NAMES) and folder == _real(
            self.folder
        )
        # If the frames are in a zip, the zip is one of their parents.
        read = (*self.containers, *self.others, *self.frames.parents)
        if is_frame or is_own or (os.path.isfile(target) and target in map(_real, read)):  # noqa: PTH113
            raise InputError(f"{path} is part of the recording; write to another file")


def _real(path: Path) -> str:
    return os.path.realpath(path)
