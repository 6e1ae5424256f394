"""Reads and writes calibration files. The format is detected from the file's content."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from realitysim_server.errors import InputError, UnrecognizedError
from realitysim_server.formats.calibrations import basalt, colmap, kalibr, nerfstudio, opencv, ros
from realitysim_server.formats.calibrations.camera import CalibratedCamera, Size
from realitysim_server.formats.calibrations.colmap import colmap_camera
from realitysim_server.formats.calibrations.documents import json_document, xml_document
from realitysim_server.formats.calibrations.nerfstudio import nerfstudio_camera
from realitysim_server.formats.calibrations.values import MATRIX_KEYS
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.folders import composed
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.sniffing import describe_content
from realitysim_server.parsing.text_file import read_text
from realitysim_server.parsing.yaml_file import Value, parse_yaml, write_yaml

__all__ = [
    "colmap_camera",
    "describe_calibration",
    "nerfstudio_camera",
    "read_calibration",
    "write_calibration",
]

_ADVICE = (
    "use a ROS, OpenCV, Kalibr, EuRoC, COLMAP or nerfstudio calibration (see docs/calibrations.md)"
)
OTHER_FILES = {".npz": "NumPy", ".npy": "NumPy", ".mat": "MATLAB", ".pkl": "Pickled"}
_ROS_KEYS = {"camera_name", "projection_matrix", "header", "binning_x", "binning_y", "roi"}
# A file with such a key at the start of a line was meant as a calibration.
_CALIBRATION_KEY = re.compile(
    r"""(?im)(^|[{,])[ \t]*["'<]?(camera_?matrix|intrinsics?|dist(ortion(_?\w+)?|_?coef\w+)"""
    r"""|(projection|rectification)_matrix|[dk])["']?[ \t]*[:>]"""
)
_JSON_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_MAX_LISTED = 8
# This is a fraction of the image's side. Assuming the next common size, such as 800 for 640, moves
# the principal point by 0.1.
_MAX_OFF_CENTER = 0.08


def read_calibration(path: Path, camera: str | None = None, size: Size | None = None) -> Lens:
    """Return the lens of the raw images. Rectification and projection matrices are not used.

    `camera` selects one of several cameras. `size` is the images' (width, height), and is used if
    the file states none.
    """
    _, cameras = _read_cameras(path)
    if camera is not None and any(entry.name for entry in cameras):
        cameras = _named(path, cameras, camera)
    lenses, errors = set[Lens](), []
    for entry in cameras:
        try:
            lenses.add(_lens(path, entry, size))
        except InputError as error:
            errors.append(error)
        if len(lenses) + bool(errors) > 1:
            raise InputError(
                f"{path} holds {len(cameras)} cameras: {_listed(cameras)}; "
                "choose one with --camera-name"
            )
    if errors:
        raise errors[0]
    return lenses.pop()


def describe_calibration(path: Path) -> dict[str, str]:
    """Describe the format, and each camera's model, size, and field of view or error."""
    format_name, cameras = _read_cameras(path)
    facts = {"format": format_name}
    for camera in cameras[:_MAX_LISTED]:
        label = f"camera {_printable(camera.name)}" if camera.name else "camera"
        facts[label] = f"{_summary(camera)}{_describe_field_of_view(path, camera)}"
    if len(cameras) > _MAX_LISTED:
        facts["more cameras"] = str(len(cameras) - _MAX_LISTED)
    return facts


def write_calibration(path: Path, lens: Lens) -> None:
    """Write a complete camera_info file, which ROS can read too."""
    write_yaml(path, ros.camera_info(lens))


def _read_cameras(path: Path) -> tuple[str, list[CalibratedCamera]]:
    if other := OTHER_FILES.get(path.suffix.lower()):
        raise InputError(f"{path}: {other} calibrations are not supported; {_ADVICE}")
    with suppress(OSError):  # Reading the file below will report the cause.
        path = colmap.find_cameras_file(path) if path.is_dir() else path
    if path.suffix.lower() == ".bin":
        text, format_name, cameras = "", "COLMAP", colmap.read_binary_cameras(path)
    else:
        text = read_text(path, mark_unreadable=True)
        format_name, cameras = _read_text_cameras(path, text)
    if cameras:
        return format_name, cameras
    if format_name == "COLMAP":
        raise InputError(f"{path} lists no camera")
    if _CALIBRATION_KEY.search(text):
        raise InputError(
            f"{path} has no camera_matrix with nine numbers at its top level: "
            f"{describe_content(path)}; {_ADVICE}"
        )
    raise UnrecognizedError(
        f"{path} is not recognized as a calibration: {describe_content(path)}; {_ADVICE}"
    )


def _read_text_cameras(path: Path, text: str) -> tuple[str, list[CalibratedCamera]]:
    if text.lstrip().startswith("<"):
        return _read_document(xml_document(path, text), "XML")
    if (uncommented := _JSON_COMMENT.sub("", text)).lstrip().startswith("{"):
        return _read_document(json_document(path, uncommented), "JSON")
    if ros.OST_START.search(text):
        return "ROS ost.txt", ros.read_ost(path, text)
    if colmap.is_cameras_text(text) or (path.name.lower() == "cameras.txt" and ": " not in text):
        return "COLMAP", colmap.read_text_cameras(path, text)
    try:
        document = parse_yaml(path, ros.first_message(path, text))
    except InputError:
        if path.suffix.lower() in (".yaml", ".yml") or _CALIBRATION_KEY.search(text):
            raise
        return "text", []
    return _read_document(document, "YAML")


def _read_document(document: Value, syntax: str) -> tuple[str, list[CalibratedCamera]]:
    if not document.is_mapping:
        return syntax, []
    # Text that is copied from a web page or a chat often loses its indentation.
    document = document.nested(MATRIX_KEYS)
    entries = {value.name: value for _, value in document.pairs()}
    if "value0" in entries:
        return "Basalt", basalt.read_cameras(document)
    if entries.keys() & nerfstudio.MARKERS or nerfstudio.are_frames(entries.get("frames")):
        return "nerfstudio", nerfstudio.read_cameras(document)
    if kalibr.is_sensor(document):
        return "EuRoC", [kalibr.read_sensor(document)]
    if chain := kalibr.read_chain(document):
        return "Kalibr", chain
    if entries.keys() & _ROS_KEYS:
        return "ROS camera_info", ros.read_cameras(document, syntax)
    return f"OpenCV {syntax}", opencv.read_cameras(document, syntax)


def _named(path: Path, cameras: list[CalibratedCamera], name: str) -> list[CalibratedCamera]:
    for normalize in (str, lambda text: composed(text).strip("/ ").casefold()):
        found = [
            camera
            for camera in cameras
            if normalize(name) in map(normalize, filter(None, (camera.name, *camera.other_names)))
        ]
        if found:
            return found
    raise InputError(f"{path} has no camera {quoted(name)}; it holds {_listed(cameras)}")


def _lens(path: Path, camera: CalibratedCamera, size: Size | None) -> Lens:
    if camera.size is not None:
        return camera.lens(camera.size)
    if size is None:
        raise InputError(f"{path} does not state the size of its images; add {camera.size_keys}")
    advice = f"the file states no image size, so add the {camera.size_keys} that it was made for"
    try:
        lens = camera.lens(size)
    except InputError as error:
        if "principal point" not in str(error):
            raise
        raise InputError(f"{error}; {advice}") from error
    if max(abs(lens.cx / lens.width - 0.5), abs(lens.cy / lens.height - 0.5)) > _MAX_OFF_CENTER:
        raise InputError(
            f"{path}: the principal point ({lens.cx:g}, {lens.cy:g}) is far from the center of "
            f"the {lens.width}×{lens.height} images; {advice}"
        )
    return lens


def _listed(cameras: list[CalibratedCamera]) -> str:
    texts = [f"{quoted(entry.name or '')} ({_summary(entry)})" for entry in cameras[:_MAX_LISTED]]
    more = f" and {len(cameras) - len(texts)} more" if len(cameras) > len(texts) else ""
    return ", ".join(texts) + more


def _printable(text: str) -> str:
    return text if text.isprintable() and len(text) <= 80 else quoted(text)


def _summary(camera: CalibratedCamera) -> str:
    size = "{}×{}".format(*camera.size) if camera.size else "no size stated"
    return f"{_printable(camera.model)}, {size}"


def _describe_field_of_view(path: Path, camera: CalibratedCamera) -> str:
    if camera.size is None:
        angle = camera.field_of_view
        return f", field of view {math.degrees(angle):.0f}° across" if angle else ""
    try:
        lens = camera.lens(camera.size)
    except InputError as error:
        return f"; {str(error).removeprefix(str(path)).lstrip(',: ')}"
    right, bottom = lens.width - 0.5, lens.height - 0.5
    edges = [[(-0.5, lens.cy), (right, lens.cy)], [(lens.cx, -0.5), (lens.cx, bottom)]]
    angles = np.arccos(lens.unproject(np.array(edges))[..., 0].clip(-1, 1))
    horizontal, vertical = np.degrees(np.nan_to_num(angles, nan=lens.max_angle).sum(axis=1))
    return f", field of view {horizontal:.0f}°×{vertical:.0f}°"
