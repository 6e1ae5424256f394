"""Opens frames that lie in files of their own: images or raw dumps, of one camera."""

from contextlib import suppress
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.sources.image_folder import ImageFolder, is_image_file
from realitysim_server.formats.sources.raw_files import RawFiles, is_raw_file
from realitysim_server.formats.sources.source import OpenedSource
from realitysim_server.geometry.tags import Sensors
from realitysim_server.imaging.file_layouts import NO_TURN, exif_turn
from realitysim_server.ingest.recording.cameras import (
    camera_folders,
    choose_camera,
    is_camera_name,
    is_frame_file,
)
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.folders import list_folder


def open_frame_files(path: Path, settings: RecordingSettings) -> OpenedSource:
    """Open one file, a folder's files, or those of one camera's subfolder."""
    cameras, notices, facts = {}, list[str](), {}
    if not (is_single := is_frame_file(path)):
        cameras = camera_folders(path, any_name=path.name.lower() == "images")
    if cameras:
        topic = settings.text("topic")
        if topic is None and len(cameras) > 1 and not any(map(is_camera_name, cameras)):
            raise InputError(
                f"{path} holds its images in the subfolders {', '.join(cameras)}; "
                "choose one with --topic NAME"
            )
        name, notices = choose_camera(path, list(cameras), topic)
        path, facts = (
            cameras[name],
            {"camera": name, "cameras": ", ".join(cameras)},
        )
    entries, turn = [path] if is_single else list_folder(path), NO_TURN
    raw = list(filter(is_raw_file, entries))
    source: RawFiles | ImageFolder
    if raw and not any(map(is_image_file, entries)):
        source = RawFiles(raw, settings.encoding(), settings.size(), settings.calibrated_size())
        kind = "raw frames"
        facts["encoding"] = source.possible_encodings(0)[0]
    else:
        source = ImageFolder(path.parent, path) if is_single else ImageFolder(path)
        source.encoding, kind = settings.encoding(), "folder of images"
        if dumps := [each for each in raw if each.suffix.lower() != ".raw"]:
            notices.append(f"{path}: its images are used, and not its {len(dumps)} raw files")
        with suppress(InputError):
            turn = exif_turn(source.recorded(len(source.names) // 2))
    if cameras:
        # Another camera's folder may have files of the same names.
        source.names = [f"{facts['camera']}/{name}" for name in source.names]
    sensors = [Sensors()] * len(source.names)
    return OpenedSource(kind, source, sensors, None, [*notices, *source.notices], facts, turn)
