"""Recognizes the paths that are bags, and lists the files of a bag."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import yaml

from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import read_text

# ROS 1 leaves `.active` on a bag that it never closed. ROS 2 adds `.zstd` to a compressed bag.
_ENDING = r"\.(?:bag(?:\.active)?|(?:db3|mcap)(?:\.zstd)?)"
_FILE = re.compile(rf"(?P<stem>[^.].*?)(?:_(?P<part>\d+))?{_ENDING}", re.IGNORECASE)
# Newer versions of rosbag2 put a part's number first, and the time at which it began last.
_NUMBER_FIRST = re.compile(
    rf"(?P<part>\d+)_(?P<stem>.*?)_?\d{{4}}(?:_\d\d){{2}}-\d\d(?:_\d\d){{2}}{_ENDING}",
    re.IGNORECASE,
)
_METADATA = "metadata.yaml"


def is_bag(path: Path) -> bool:
    """Return whether the path is a bag, without opening any bag file.

    A bag is a single file, a ROS 2 folder or its metadata.yaml, or a folder with the parts of a
    split bag.
    """
    try:
        if path.name.lower() == _METADATA:
            return path.is_file() and bool(_parts(path.parent))
        if not path.is_dir():
            return path.is_file() and bool(_FILE.fullmatch(path.name))
        parts = _parts(path)
        if (path / _METADATA).is_file():
            return bool(parts or _listed(path))
        is_named = path.suffix.lower() == ".bag"
        return _are_one_bag(parts) and (is_named or all(part["part"] for part in parts))
    except OSError:
        return False


def bag_files(path: Path) -> tuple[list[Path], list[str]]:
    """Return the bag's files in the order of recording, and notices about missing parts."""
    folder = path.parent if path.name.lower() == _METADATA else path
    if not folder.is_dir():
        return [path], []
    parts, listed = _parts(folder), _listed(folder)
    if not parts:
        wanted = f"its {_METADATA} names {listed[0]}, but " if listed else ""
        raise InputError(f"{wanted}the folder holds no .db3, .mcap or .bag file")
    present = [part.string for part in parts]
    if not _are_one_bag(parts):
        present = [name for name in listed if name in present]
        if not present:
            names = ", ".join(part.string for part in parts)
            raise InputError(f"the folder holds several bags; name one of {names}")
    plain = {name.removesuffix(".zstd") for name in present}
    missing = [name for name in listed if name.removesuffix(".zstd") not in plain]
    # If there are as many files as listed names, the files were renamed and none is lost.
    lost = missing if len(listed) > len(present) else []
    return [folder / name for name in present], [f"its part {name} is missing" for name in lost]


def _parts(folder: Path) -> list[re.Match[str]]:
    names = {path.name for path in folder.iterdir() if path.is_file()}
    # Playing a compressed bag leaves the decompressed file beside it.
    names -= {f"{name}.zstd" for name in names}
    parts = filter(None, (_NUMBER_FIRST.fullmatch(name) or _FILE.fullmatch(name) for name in names))
    return sorted(parts, key=lambda part: (int(part["part"] or -1), part.string))


def _are_one_bag(parts: list[re.Match[str]]) -> bool:
    # `rosbag record --split` puts each part's own date before its number.
    stems = {re.sub(r"\d{4}(-\d\d){5}$", "", part["stem"]) for part in parts}
    return len(stems) == 1 and len({part["part"] for part in parts}) == len(parts)


def _listed(folder: Path) -> list[str]:
    """Return the file names in metadata.yaml, or none if it is missing or damaged.

    That is not an error, because the bag can be read without its metadata.
    """
    with suppress(ValueError, yaml.YAMLError, LookupError, TypeError, RecursionError):
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        content = yaml.load(read_text(folder / _METADATA), loader)
        names = content["rosbag2_bagfile_information"]["relative_file_paths"]
        return [PureWindowsPath(name).name for name in names]
    return []
