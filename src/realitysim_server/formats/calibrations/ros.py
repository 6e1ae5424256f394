"""ROS's camera_info: its YAML file, the message as `echo` prints it, and the older ost.txt."""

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
_HEADER = re.compile(r"^header:.*\n(?:[ \t].*\n)*", re.MULTILINE)
_REGION = ("x_offset", "y_offset", "width", "height")


def first_message(path: Path, text: str) -> str:
    """`echo` repeats the message until it is stopped, maybe halfway. Other text is kept."""
    if not (header := _HEADER.search(text)) or "\n---" not in text[header.start() :]:
        return text
    parts = re.split(r"(?m)^--- *$", text[header.start() :])
    if len({_HEADER.sub("", part).strip() for part in parts[:-1]}) > 1:
        raise InputError(f"{path} holds messages with different calibrations; keep only one")
    return "\n" * text.count("\n", 0, header.start()) + parts[0]


def read_cameras(document: Value) -> list[CalibratedCamera]:
    """The matrix is for the whole sensor; the images are its region of interest, binned."""
    keys = Keys(document, dict.fromkeys(("binning_x", "binning_y", "roi"), ()))
    across, down = (max(_count(keys, key), 1) for key in ("binning_x", "binning_y"))
    left = top = width = height = 0
    if roi := keys.get("roi"):
        region = Keys(roi, dict.fromkeys(_REGION, ()))
        left, top, width, height = (_count(region, key) for key in _REGION)

    def published(camera: CalibratedCamera) -> CalibratedCamera:
        if (whole := camera.size) is None:
            return camera
        cut = (width or whole[0], height or whole[1])
        if (left, top, cut, across, down) == (0, 0, whole, 1, 1):
            return camera

        def lens(size: Size) -> Lens:
            full = camera.lens(whole)
            with naming(document.path):
                cx, cy = full.cx - left, full.cy - top
                part = replace(full, width=size[0] * across, height=size[1] * down, cx=cx, cy=cy)
                return part.resized(*size)

        return replace(camera, size=(cut[0] // across, cut[1] // down), lens=lens)

    return [published(camera) for camera in opencv.read_cameras(document)]


def _count(keys: Keys, key: str) -> int:
    return pixels(value) if (value := keys.get(key)) else 0


def read_ost(path: Path, text: str) -> list[CalibratedCamera]:
    """For each camera, `[image]` and `[its name]`, with lines of words above lines of numbers."""
    blocks: list[tuple[list[str], list[tuple[int, str, list[str]]]]] = []
    for number, written in enumerate(text.split("\n"), 1):
        line = written.partition("#")[0].strip()
        if OST_START.match(line):
            blocks.append(([], []))
        elif line and blocks:
            names, entries = blocks[-1]
            if line.startswith("["):
                names.append(line.strip("[]"))
            elif line[0].isalpha() or not entries:
                entries.append((number, line, []))
            else:
                entries[-1][2].append(line)
    cameras = []
    for names, entries in blocks:
        pairs: Pairs = [
            (yaml.ScalarNode("", key, at_line(number)), words_node(" ".join(rows), number))
            for number, key, rows in entries
        ]
        document = Value(path, "the file", yaml.MappingNode("", pairs))
        if not (found := opencv.read_cameras(document)):
            raise document.error("a camera has no camera matrix")
        name = names[0] if names and len(blocks) > 1 else None
        cameras.append(replace(found[0], name=name))
    return cameras


def camera_info(lens: Lens) -> dict[str, Any]:
    """The content of a complete camera_info file."""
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
