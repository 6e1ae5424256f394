"""Reads a pose file of any format, and detects the format from the content."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import number_lines as lines
from realitysim_server.formats.poses.axes import AXES_IN_WORDS, in_field_axes, table_in_field_axes
from realitysim_server.formats.poses.colmap import read_colmap
from realitysim_server.formats.poses.csv_poses import read_csv_poses
from realitysim_server.formats.poses.euroc import moved_to_camera
from realitysim_server.formats.poses.kitti import read_kitti
from realitysim_server.formats.poses.matching import time_range
from realitysim_server.formats.poses.nerfstudio import read_nerfstudio
from realitysim_server.formats.poses.options import NO_OPTIONS, PoseFormat, PoseOptions
from realitysim_server.formats.poses.ros.echo import is_echo, read_echo
from realitysim_server.formats.poses.rows import PoseFile, Transforms
from realitysim_server.formats.poses.tum import header_columns, read_tum
from realitysim_server.parsing.quantities import plain_name, quoted
from realitysim_server.parsing.text_file import read_text

_MODEL_FOLDERS = ("", "sparse/0/", "sparse/")
_IN_FOLDERS = {
    **{f"{folder}images.txt": PoseFormat.COLMAP for folder in _MODEL_FOLDERS},
    "transforms.json": PoseFormat.NERFSTUDIO,
    "poses.csv": PoseFormat.CSV,
    "mav0/state_groundtruth_estimate0/data.csv": PoseFormat.EUROC,
    "state_groundtruth_estimate0/data.csv": PoseFormat.EUROC,
}
_BINARY = "is a binary COLMAP model; convert it with `colmap model_converter --output_type TXT`"
_BY_COUNT = {
    8: PoseFormat.TUM,
    10: PoseFormat.COLMAP,
    12: PoseFormat.KITTI,
    13: PoseFormat.KITTI,
    17: PoseFormat.EUROC,
}


@dataclass(frozen=True)
class ParsedPoses:
    """A pose file's content, which can be converted with several options."""

    path: Path
    format: PoseFormat
    transforms: Transforms

    def converted(self, options: PoseOptions) -> PoseFile:
        """Apply the options' unit, direction and axes. The others were used in parsing."""
        transforms = self.transforms.in_unit(options.unit) if options.unit else self.transforms
        if options.inverse:
            transforms = transforms.inverted()
        if self.format is PoseFormat.CSV:
            return table_in_field_axes(self.path, transforms, options)
        if self.format is PoseFormat.EUROC and not options.axes:
            transforms = moved_to_camera(self.path, transforms)
        return in_field_axes(self.path, self.format, transforms, options)


def read_poses(
    path: Path, options: PoseOptions = NO_OPTIONS, *, columns: Sequence[str] = ("x", "y")
) -> PoseFile:
    """Read a pose file, or the one in a folder. A pose table must have the given `columns`."""
    return parse_poses(path, options, columns).converted(options)


def parse_poses(path: Path, options: PoseOptions, columns: Sequence[str]) -> ParsedPoses:
    """Do the slow first half of `read_poses`."""
    path = _locate(path, options.format)
    text = read_text(path)
    kind = PoseFormat(options.format or _recognise(path, text))
    if kind is PoseFormat.TUM and is_echo(text):
        kind = PoseFormat.ROS
    if kind is PoseFormat.CSV:
        transforms = read_csv_poses(path, columns, options.angles)
    elif kind is PoseFormat.ROS:
        transforms = read_echo(path, text, options)
    elif kind is PoseFormat.COLMAP:
        transforms = read_colmap(path, text, options.quaternion)
    elif kind in (PoseFormat.TUM, PoseFormat.EUROC):
        transforms = read_tum(path, text, kind, options.quaternion)
    else:
        transforms = (read_kitti if kind is PoseFormat.KITTI else read_nerfstudio)(path, text)
    if not transforms.rows and kind is not PoseFormat.CSV:
        raise InputError(f"{path} has no poses")
    for name in ("quaternion", "angles", "frame"):
        if getattr(options, name) and not kind.has_option(name):
            transforms.notices.append(f"{path}: --pose-{name} is not used with the format {kind}")
    return ParsedPoses(path, kind, transforms)


def _locate(path: Path, kind: PoseFormat | None) -> Path:
    if path.name == "images.bin":
        raise InputError(f"{path} {_BINARY}")
    if not os.path.isdir(path):  # noqa: PTH112
        return path
    for name, its_kind in _IN_FOLDERS.items():
        if kind in (None, its_kind) and os.access(path / name, os.F_OK):
            return path / name
    if any(os.access(path / f"{folder}images.bin", os.F_OK) for folder in _MODEL_FOLDERS):
        raise InputError(f"{path} {_BINARY}")
    raise InputError(
        f"{path} is a folder without images.txt, transforms.json or poses.csv; name the pose file"
    )


def _recognise(path: Path, text: str) -> PoseFormat:
    if re.match(r'\s*(\{|\[\s*[\[{"\]])', text) or '"transform_matrix"' in text:
        return PoseFormat.NERFSTUDIO
    if is_echo(text):
        return PoseFormat.ROS
    above, first = lines.preamble(text)
    for line in reversed(above):
        words = set(plain_name(line).split("_"))
        if {"image", "id", "qw"} <= words:
            return PoseFormat.COLMAP
        if "qw" in header_columns(line) and "yaw" not in words and "file" not in words:
            return PoseFormat.EUROC if "rs" in words else PoseFormat.TUM
        if {"x", "y"} <= words and "point3d" not in words and not line.startswith("#"):
            return PoseFormat.CSV
        if {"x", "y"} <= words and not words.isdisjoint(("yaw", "file", "filename")):
            return PoseFormat.CSV
    if len(first) >= 10 and all(map(lines.is_number, first[:9])) and not lines.is_number(first[-1]):
        return PoseFormat.COLMAP
    if len(first) == 8 and re.search(r"^[0-9]{16,},", text[:100_000], re.MULTILINE):
        return PoseFormat.EUROC
    # A stamp and a name begin a ROS 2 message of some other type.
    is_ros2_like = (
        len(first) > 2 and not lines.is_number(first[2]) and "".join(first[:2]).isdecimal()
    )
    if first and lines.is_number(first[0]) and len(first) in _BY_COUNT and not is_ros2_like:
        return _BY_COUNT[len(first)]
    if any(
        not line.startswith("#") and {"x", "y", "yaw", "file"} & set(plain_name(line).split("_"))
        for line in above
    ):
        return PoseFormat.CSV
    found = f"its rows have {len(first)} values" if first else "it has no rows of poses"
    raise InputError(
        f"{path} is in no known pose format: {found}. A pose table needs a header with x, y, yaw "
        "and file or t; TUM has 8 values, COLMAP 10, KITTI 12 or 13 and EuRoC 17; "
        "a ROS topic needs a position and an orientation"
    )


def describe_poses(path: Path, options: PoseOptions = NO_OPTIONS) -> dict[str, str]:
    """Return a description of a pose file: its format, counts, times, axes and ranges."""
    poses = read_poses(path, options)
    known = [row for row in poses.rows if row.has_pose]
    facts = {"format": poses.format.value, "poses": f"{len(known)} in {len(poses.rows)} rows"}
    if poses.has_names and poses.frame_count is None:
        facts["names"] = f"{quoted(poses.rows[0].file)} to {quoted(poses.rows[-1].file)}"
    facts["times"] = time_range(poses.times) if poses.times else "none"
    facts["camera axes"] = AXES_IN_WORDS[poses.axes] if poses.axes else f"unclear: {poses.doubt}"
    for axis in "xyz":
        if values := [value for row in known if (value := getattr(row, axis)) is not None]:
            facts[axis] = f"{min(values):.2f} to {max(values):.2f} m"
    if poses.notices:
        facts["notes"] = "; ".join(text.removeprefix(f"{poses.path}: ") for text in poses.notices)
    return facts
