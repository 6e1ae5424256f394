"""Reads COLMAP's cameras.txt and cameras.bin, and converts a lens to COLMAP's form."""

import re
import struct
from collections.abc import Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.camera import (
    HALF_PIXEL,
    CalibratedCamera,
    Size,
    make_lens,
    pinhole_model,
    unsupported,
)
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.quantities import parse_number
from realitysim_server.parsing.text_file import cause, naming

# The models are in the order of their IDs in cameras.bin. A supported model lists its parameters,
# and an unsupported one has only their count.
_MODELS: dict[str, str | int] = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": 5,
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": 12,
    "RAD_TAN_THIN_PRISM_FISHEYE": 16,
    "SIMPLE_DIVISION": 4,
    "DIVISION": 5,
    "SIMPLE_FISHEYE": "f cx cy",
    "FISHEYE": "fx fy cx cy",
    "EUCM": 6,
    "EQUIRECTANGULAR": 2,
}
_LINE = re.compile(r"(\d{1,10})[\s,]+([A-Za-z]\w*)[\s,]+(\d{1,9})[\s,]+(\d{1,9})(?:[\s,]+(.*))?")
_RECORD = struct.Struct("<IiQQ")
_MAX_BYTES = 64 * 2**20


def find_cameras_file(folder: Path) -> Path:
    """Return the cameras file in a COLMAP model's folder, or below a project's folder."""
    for inner in (".", "0", "sparse", "sparse/0"):
        for name in ("cameras.txt", "cameras.bin"):
            if (path := folder / inner / name).is_file():
                return path
    raise InputError(f"{folder} is a folder without COLMAP's cameras.txt; name a calibration file")


def _lines(text: str) -> list[tuple[int, str]]:
    lines = (line.partition("#")[0].strip() for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def is_cameras_text(text: str) -> bool:
    """Return whether the text starts like a cameras.txt."""
    return any(_LINE.fullmatch(line) for _, line in _lines(text[:4000])[:3])


def read_text_cameras(path: Path, text: str) -> list[CalibratedCamera]:
    """Return the cameras of a cameras.txt, whose `text` was read from `path`."""
    cameras: dict[str, CalibratedCamera] = {}
    for number, line in _lines(text):
        place = f"{path}, line {number}"
        with naming(place):
            if not (found := _LINE.fullmatch(line)):
                raise InputError("a camera must be CAMERA_ID MODEL WIDTH HEIGHT PARAMS...")
            name, model, width, height, rest = found.groups("")
            if name in cameras:
                raise InputError(f"the camera {name} is given twice")
            words = re.findall(r"[^\s,]+", rest)
            parameters = [parse_number("a parameter", word) for word in words]
        cameras[name] = _camera(place, name, model.upper(), (int(width), int(height)), parameters)
    return list(cameras.values())


def read_binary_cameras(path: Path) -> list[CalibratedCamera]:
    """Return the cameras of a cameras.bin."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from error
    cameras, offset, models = [], 8, dict(enumerate(_MODELS.items()))
    try:
        for _ in range(struct.unpack_from("<Q", data)[0]):
            name, number, width, height = _RECORD.unpack_from(data, offset)
            if number not in models:
                raise InputError(f"{path}: COLMAP has no lens model {number}; is it cameras.bin?")
            model, names = models[number]
            count = names if isinstance(names, int) else len(names.split())
            parameters = struct.unpack_from(f"<{count}d", data, offset + _RECORD.size)
            offset += _RECORD.size + 8 * count
            cameras.append(_camera(str(path), str(name), model, (width, height), parameters))
    except struct.error as error:
        raise InputError(f"{path} is cut off, or is not COLMAP's cameras.bin") from error
    return cameras


def _camera(
    place: str, name: str, model: str, size: Size, parameters: Sequence[float]
) -> CalibratedCamera:
    def lens(size: Size) -> Lens:
        if not isinstance(names := _MODELS.get(model), str):
            raise unsupported(place, model)
        if len(parameters) != len(names.split()):
            raise InputError(
                f"{place}: {model} has the parameters {names}, but there are {len(parameters)}"
            )
        focal_count = 1 if names.startswith("f ") else 2
        cx, cy, *distortion = parameters[focal_count:]
        intrinsics = parameters[0], parameters[focal_count - 1], cx - HALF_PIXEL, cy - HALF_PIXEL
        kind = "equidistant" if "FISHEYE" in model else pinhole_model(distortion)
        return make_lens(place, size, intrinsics, kind, distortion)

    return CalibratedCamera(name, model, size, lens)


def colmap_camera(lens: Lens) -> tuple[str, tuple[float, ...]]:
    """Return the name and the parameters of the smallest COLMAP model that holds the lens."""
    if lens.is_fisheye:
        model, count = "OPENCV_FISHEYE", 4
    elif any(lens.distortion[4:]):
        model, count = "FULL_OPENCV", 8
    else:
        model, count = ("OPENCV", 4) if any(lens.distortion) else ("PINHOLE", 0)
    intrinsics = lens.fx, lens.fy, lens.cx + HALF_PIXEL, lens.cy + HALF_PIXEL
    return model, tuple(map(float, (*intrinsics, *(*lens.distortion, 0, 0, 0)[:count])))
