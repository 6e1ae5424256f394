"""Finds a recording's frames, its recording.yaml and its frames.csv."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.find import is_bag
from realitysim_server.formats.sources.euroc_folder import euroc_cameras
from realitysim_server.formats.sources.image_folder import is_image_file, unsupported_kind
from realitysim_server.formats.sources.raw_files import is_raw_file
from realitysim_server.ingest.recording.cameras import camera_folders, is_frame_file
from realitysim_server.parsing.folders import find_entry, list_folder, printable_name
from realitysim_server.parsing.text_file import cause
from realitysim_server.parsing.zip_path import ZipPath

SETTINGS_NAMES = ("recording.yaml", "recording.yml")
VIDEO_EXTENSIONS = frozenset(
    ".mp4 .m4v .mov .3gp .mkv .webm .avi .mpg .mpeg .ts .mts .m2ts .flv .wmv .ogv .y4m "  # noqa: SIM905
    ".mjpeg .mjpg .h264 .264 .h265 .hevc".split()
)
_BAG_METADATA = "metadata.yaml"
_DEEPEST_TOP_FOLDER = 16


class SeveralSourcesError(InputError):
    """A folder holds more than one video, bag or zip."""


@dataclass(frozen=True)
class Layout:
    """The locations of a recording's parts.

    `path` is what the user named, and `source` is the video, the bag or the images' folder.
    `folder` is where a recording.yaml belongs. In a zip, the paths are ZipPaths.
    """

    name: str
    path: Path
    folder: Path
    kind: Literal["images", "euroc", "video", "bag"]
    source: Path
    settings_file: Path | None = None
    table: Path | None = None
    notices: tuple[str, ...] = ()


def locate(path: Path) -> Layout:
    """Return the layout of a folder, its recording.yaml or images/, a video, a bag or a zip."""
    try:
        if not path.exists():
            raise InputError(f"the recording {path} does not exist")
        if path.name.lower() == _BAG_METADATA and is_bag(path):
            path = path.parent
        if is_source(path):
            return _with_neighbors(_of_source(path))
        if path.is_dir():
            return _of_folder(_top_of(path))
        if is_raw_file(path):
            return _with_neighbors(
                Layout(Path(printable_name(path)).stem, path, path.parent, "images", path)
            )
        if path.suffix.lower() in (".yaml", ".yml"):
            return replace(_of_folder(path.parent), settings_file=path)
    except OSError as error:
        raise InputError(f"cannot read the recording {path}: {cause(error)}") from error
    why = f"{kind} are not supported" if (kind := unsupported_kind(path)) else "it is no recording"
    raise InputError(f"{path}: {why}; give a folder of images, a video, a ROS bag or a zip")


def is_source(path: Path) -> bool:
    """Return whether the path is a video, a bag or a zip, going only by file names."""
    try:
        if not path.is_dir():
            is_named = path.suffix.lower() in (*VIDEO_EXTENSIONS, ".zip") and path.is_file()
            return is_named or (path.name.lower() != _BAG_METADATA and is_bag(path))
        if not is_bag(path) or find_entry(path, "images"):
            return False
        # A folder of numbered parts is one bag, unless it also holds other recordings.
        others = (each.suffix.lower() in (*VIDEO_EXTENSIONS, ".zip") for each in list_folder(path))
        return bool(find_entry(path, _BAG_METADATA)) or not any(others)
    except OSError:
        return False


def _absolute(path: Path) -> Path:
    """Return the absolute path. Unlike `resolve`, this keeps the name of a symbolic link."""
    return Path(os.path.normpath(path.absolute()))


def _top_of(folder: Path) -> Path:
    """Return the recording's folder if `folder` is its images/ or mav0/, and else `folder`."""
    is_inner = _absolute(folder).name.lower() in ("images", "mav0")
    if is_inner and not find_entry(folder, "images", *SETTINGS_NAMES):
        return _absolute(folder).parent
    return folder


def _own_files(layout: Layout, folder: Path) -> Layout:
    """Add the recording.yaml and frames.csv of `folder`, which override those found before."""
    return replace(
        layout,
        settings_file=find_entry(folder, *SETTINGS_NAMES) or layout.settings_file,
        table=find_entry(folder, "frames.csv") or layout.table,
    )


def _of_folder(folder: Path) -> Layout:
    name, images = printable_name(_absolute(folder)), find_entry(folder, "images")
    layout = Layout(name, folder, folder, "images", images or folder)
    if not images and euroc_cameras(folder):
        return _own_files(replace(layout, kind="euroc"), folder)
    if is_source(folder):
        return _of_source(folder)
    entries = list_folder(layout.source)
    others = [each for each in entries if not is_image_file(each)]
    sources = list(filter(is_source, others + (list_folder(folder) if images else [])))
    listed = ", ".join(map(printable_name, sources))
    # A single image beside a video is taken to be its thumbnail.
    if not sources or len(entries) - len(others) > (0 if images else 1):
        notices = (f"{folder}: its images are used, and not {listed}",) if sources else ()
        return _own_files(replace(layout, notices=notices), folder)
    if len(sources) > 1:
        raise SeveralSourcesError(f"{folder} holds several recordings; name one of {listed}")
    return _own_files(replace(_of_source(sources[0]), path=folder, folder=folder), folder)


def _of_source(path: Path) -> Layout:
    ending, name = path.suffix.lower(), printable_name(_absolute(path))
    if isinstance(path, ZipPath) and ending == ".zip" and path.is_file():
        raise InputError(f"{path}: a zip in a zip is not read; unpack it")
    if not path.is_dir() or ending in (".bag", ".zip"):
        name = Path(name.removesuffix(".zstd").removesuffix(".active")).stem
    if path.is_dir():
        return _own_files(Layout(name, path, path, "bag", path), path)
    if ending == ".zip":
        inner = _of_folder(_top_in_zip(ZipPath(path)))
        name = inner.name if inner.kind in ("video", "bag") else name
        return replace(inner, name=name, path=path, folder=path.parent)
    return Layout(name, path, path.parent, "video" if ending in VIDEO_EXTENSIONS else "bag", path)


def _top_in_zip(folder: Path) -> Path:
    """Descend through wrapper folders until one holds the recording."""
    for _ in range(_DEEPEST_TOP_FOLDER):
        entries = list_folder(folder)
        if any(map(is_frame_file, entries)) or find_entry(folder, "images", *SETTINGS_NAMES):
            break
        if any(is_source(each) for each in entries if not each.is_dir()):
            break
        if len(inner := [each for each in entries if each.is_dir()]) > 1:
            if euroc_cameras(folder) or camera_folders(folder, any_name=False):
                break
            listed = ", ".join(each.name for each in inner[:10])
            raise InputError(f"{folder} holds several folders ({listed}); zip one recording")
        if not inner or euroc_cameras(folder):
            break
        folder = inner[0]
    return folder


def _with_neighbors(layout: Layout) -> Layout:
    """Add the settings in the folder around a video, bag or zip that was named directly."""
    source = layout.path
    folder = source.parent if source.name not in ("", "..") else _absolute(source).parent
    settings_file = None
    with suppress(InputError):
        settings_file = find_entry(folder, *SETTINGS_NAMES)
        is_recording = settings_file or find_entry(folder, "frames.csv")
        if is_recording and _absolute(_of_folder(folder).source) == _absolute(layout.source):
            return _own_files(layout, folder)
    if layout.settings_file or settings_file is None:
        return layout
    notice = f"{source}: it takes the settings in {settings_file}, which other recordings share"
    return replace(layout, settings_file=settings_file, notices=(*layout.notices, notice))
