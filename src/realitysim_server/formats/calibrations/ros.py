"""Reads ROS's camera_info: its YAML file, the message as `echo` prints it, and the old ost.txt."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations import opencv
from realitysim_server.formats.calibrations.camera import CalibratedCamera, Size
from realitysim_server.formats.calibrations.documents import Pairs, at_line, words_node
from realitysim_server.formats.calibrations.values import Keys, pixels
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Value

OST_START = re.compile(r"^ *\[image\] *$", re.MULTILINE | re.IGNORECASE)
_OST_PAIR = re.compile(r"([A-Za-z][\w ]*)[:=]\s*(.*)")
_HEADER = re.compile(r"^header:.*\n(?:[ \t].*\n)*", re.MULTILINE)
_REGION = ("x_offset", "y_offset", "width", "height")


def first_message(path: Path, text: str) -> str:
    """Return the first message of `echo`'s output. Other text is returned unchanged.

    `echo` repeats the message until it is stopped, so the last copy may be incomplete.
    """
    if not (header := _HEADER.search(text)) or "\n---" not in text[header.start() :]:
        return text
    parts = re.split(r"(?m)^--- *$", text[header.start() :])
    if len({_HEADER.sub("", part).strip() for part in parts[:-1]}) > 1:
        raise InputError(f"{path} holds messages with different calibrations; keep only one")
    return "\n" * text.count("\n", 0, header.start()) + parts[0]


def read_cameras(document: Value, syntax: str = "YAML") -> list[CalibratedCamera]:
    """Return the cameras, adjusted to the images that ROS publishes.

    The matrix is for the whole sensor, but the images are its region of interest after binning.
    """
    keys = Keys(document, dict.fromkeys(("binning_x", "binning_y", "roi"), ()))
    bin_x, bin_y = (max(_count(keys, key), 1) for key in ("binning_x", "binning_y"))
    left = top = width = height = 0
    if roi := keys.get("roi"):
        region = Keys(roi, dict.fromkeys(_REGION, ()))
        left, top, width, height = (_count(region, key) for key in _REGION)

    def with_roi_and_binning(camera: CalibratedCamera) -> CalibratedCamera:
        if (sensor_size := camera.size) is None:
            return camera
        roi_size = (width or sensor_size[0], height or sensor_size[1])
        if (left, top, roi_size, bin_x, bin_y) == (0, 0, sensor_size, 1, 1):
            return camera

        def lens(size: Size) -> Lens:
            full = camera.lens(sensor_size)
            with naming(document.path):
                cx, cy = full.cx - left, full.cy - top
                cropped = replace(full, width=size[0] * bin_x, height=size[1] * bin_y, cx=cx, cy=cy)
                return cropped.resized(*size)

        return replace(camera, size=(roi_size[0] // bin_x, roi_size[1] // bin_y), lens=lens)

    return [with_roi_and_binning(camera) for camera in opencv.read_cameras(document, syntax)]


def _count(keys: Keys, key: str) -> int:
    return pixels(value) if (value := keys.get(key)) else 0


def read_ost(path: Path, text: str) -> list[CalibratedCamera]:
    """Return the cameras of an ost.txt.

    Each camera has the headings `[image]` and `[its name]`. Each key is a line of words, followed
    by lines of numbers. A line `key: value` is read too, and holds for every camera if it stands
    above the first heading.
    """
    blocks: list[tuple[list[str], list[tuple[int, str, list[str]]]]] = [([], [])]
    for number, written in enumerate(text.split("\n"), 1):
        line = written.partition("#")[0].strip()
        names, entries = blocks[-1]
        if OST_START.match(line):
            blocks.append(([], []))
        elif line.startswith("["):
            names.append(line.strip("[]"))
        elif pair := _OST_PAIR.fullmatch(line):
            entries.append((number, pair[1], [pair[2].strip("'")] if pair[2] else []))
        elif line and len(blocks) > 1:
            awaits_word = (
                entries and entries[-1][1].lower().endswith("model") and not entries[-1][2]
            )
            if not entries or (line[0].isalpha() and not awaits_word):
                entries.append((number, line, []))
            else:
                entries[-1][2].append(line)
    (_, shared), *blocks = blocks
    cameras = []
    for names, entries in blocks:
        pairs: Pairs = [
            (yaml.ScalarNode("", key, at_line(number)), words_node(" ".join(rows), number))
            for number, key, rows in (*shared, *entries)
        ]
        document = Value(path, "the file", yaml.MappingNode("", pairs))
        if not (found := opencv.read_cameras(document)):
            raise document.error("a camera has no camera matrix")
        name = names[0] if names and len(blocks) > 1 else None
        cameras.append(replace(found[0], name=name))
    return cameras


def camera_info(lens: Lens) -> dict[str, Any]:
    """Return the content of a complete camera_info file."""
    fx, fy, cx, cy = lens.fx, lens.fy, lens.cx, lens.cy

    def matrix(rows: int, *data: float) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(cell) for cell in data]}

    return {
        "image_width": int(lens.width),
        "image_height": int(lens.height),
        "camera_name": "camera",
        "camera_matrix": matrix(3, fx, 0, cx, 0, fy, cy, 0, 0, 1),
        "distortion_model": lens.model,
        "distortion_coefficients": matrix(1, *lens.distortion),
        "rectification_matrix": matrix(3, 1, 0, 0, 0, 1, 0, 0, 0, 1),
        "projection_matrix": matrix(3, fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0),
    }
