"""Reads and builds the cameras of a transforms.json from nerfstudio, Instant NGP or NeRF."""

import math
import re
from dataclasses import replace
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.camera import (
    HALF_PIXEL,
    CalibratedCamera,
    Size,
    make_lens,
    unsupported,
)
from realitysim_server.formats.calibrations.values import Keys, matrix, pixels
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.yaml_file import Value

MARKERS = {"fl_x", "fl_y", "camera_angle_x", "camera_angle_y"}
_TERMS = ("k1", "k2", "k3", "k4", "p1", "p2")
_PINHOLE_ORDER = ("k1", "k2", "p1", "p2", "k3")
_FISHEYE_ORDER = ("k1", "k2", "k3", "k4")
_PINHOLES = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV")
_KEYS = (
    *(*sorted(MARKERS), "cx", "cy", "w", "h", *_TERMS),
    *("distortion_params", "camera_model", "is_fisheye"),
)
# These keys are too short for a similarity test to detect a misspelling.
_SHORT_KEY = re.compile(r"[kpcf]\w|s[xy]?\d")

Entries = dict[str, Value]


def are_frames(value: Value | None) -> bool:
    """Return whether the value is the list of frames of a transforms.json."""
    frames = [each for each in value.items() if each.is_mapping] if value and value.is_list else []
    known = {*MARKERS, "file_path", "transform_matrix"}
    return any(entry.name in known for frame in frames for _, entry in frame.pairs())


def read_cameras(document: Value) -> list[CalibratedCamera]:
    """Return one camera for each distinct set of intrinsics.

    A frame's own values override those at the top level. If there are several cameras, each is
    named after its frames.
    """
    shared = _entries(document)
    frames = Keys(document, {"frames": ()}).get("frames")
    groups: dict[str, tuple[Entries, list[str]]] = {}
    for number, frame in enumerate(frames.items() if frames else [], 1):
        own = _entries(frame)
        content = [
            (key, value.text() if value.is_single else matrix(value)) for key, value in own.items()
        ]
        name = next((v.text() for _, v in frame.pairs() if v.name == "file_path"), str(number))
        groups.setdefault(repr(content), (shared | own, []))[1].append(name)
    if len(groups) < 2:
        return [_camera(document, next((entries for entries, _ in groups.values()), shared))]
    return [
        replace(_camera(document, entries), name=names[0], other_names=tuple(names[1:]))
        for entries, names in groups.values()
    ]


def _entries(mapping: Value) -> Entries:
    keys = Keys(mapping, dict.fromkeys(_KEYS, ()))
    for key, value in mapping.pairs():
        if value.name in ("fl_x", "fl_y", "cx", "cy") and value.is_null:
            raise key.error(f"{value.name} is null, but must be a number")
        if value.name not in _KEYS and _SHORT_KEY.fullmatch(value.name) and value.number():
            raise key.error(
                f"the key {quoted(key.text())} is unknown; "
                f"use one of fl_x, fl_y, cx, cy, {', '.join(_TERMS)}"
            )
    return {key: found for key in _KEYS if (found := keys.get(key))}


def _camera(document: Value, entries: Entries) -> CalibratedCamera:
    model = entries["camera_model"].text().upper() if "camera_model" in entries else "OPENCV"
    if "is_fisheye" in entries and entries["is_fisheye"].boolean():
        model = "OPENCV_FISHEYE"
    if ("w" in entries) != ("h" in entries):
        raise document.error("it has only one of w and h")

    def lens(size: Size) -> Lens:
        if model not in (*_PINHOLES, "OPENCV_FISHEYE"):
            raise unsupported(document.path, model)
        fx, fy = _focal(entries, "x", size[0]), _focal(entries, "y", size[1])
        if not (focals := [focal for focal in (fx, fy) if focal is not None]):
            raise document.error("it has neither fl_x nor camera_angle_x")
        cx, cy = (
            (entries[key].number() if key in entries else side / 2) - HALF_PIXEL
            for key, side in zip(("cx", "cy"), size, strict=True)
        )
        kind = "plumb_bob" if model in _PINHOLES else "equidistant"
        distortion = _distortion(document, entries, model)
        return make_lens(document.path, size, (focals[0], focals[-1], cx, cy), kind, distortion)

    size = (pixels(entries["w"]), pixels(entries["h"])) if "w" in entries else None
    angle = entries["camera_angle_x"].number() if "camera_angle_x" in entries else None
    return CalibratedCamera(None, model, size, lens, size_keys="w and h", field_of_view=angle)


def _focal(entries: Entries, axis: str, side: int) -> float | None:
    if focal := entries.get(f"fl_{axis}"):
        return focal.number()
    if (angle := entries.get(f"camera_angle_{axis}")) is None:
        return None
    if not 1e-6 < angle.number() < math.pi:
        raise angle.error(f"{angle.name} is {angle.number():g}, but must be in radians, below π")
    return side / 2 / math.tan(angle.number() / 2)


def _distortion(document: Value, entries: Entries, model: str) -> list[float]:
    """Return the distortion coefficients in OpenCV's order.

    A pinhole lens with k4 is refused: nerfstudio's k4 multiplies r⁸, but OpenCV's k4 is in the
    denominator.
    """
    terms = {key: entries[key].number() for key in _TERMS if key in entries}
    if listed := entries.get("distortion_params"):
        if len(numbers := matrix(listed)) != len(_TERMS):
            raise listed.error(f"distortion_params must be [{', '.join(_TERMS)}]")
        terms = dict(zip(_TERMS, numbers, strict=True))
    order = _PINHOLE_ORDER if model in _PINHOLES else _FISHEYE_ORDER
    if extra := [key for key in terms if terms[key] and key not in order]:
        raise document.error(f"an {model} lens with {extra[0]} other than 0 is not supported")
    return [terms.get(key, 0.0) for key in order]


def nerfstudio_camera(lens: Lens) -> dict[str, Any]:
    """Return the lens as the top-level keys of a transforms.json."""
    if any(lens.distortion[5:]):
        raise InputError(
            "nerfstudio's format cannot hold a rational_polynomial lens; export to COLMAP instead"
        )
    order = _FISHEYE_ORDER if lens.is_fisheye else _PINHOLE_ORDER
    return {
        "camera_model": "OPENCV_FISHEYE" if lens.is_fisheye else "OPENCV",
        "w": int(lens.width),
        "h": int(lens.height),
        "fl_x": float(lens.fx),
        "fl_y": float(lens.fy),
        "cx": float(lens.cx + HALF_PIXEL),
        "cy": float(lens.cy + HALF_PIXEL),
        **dict(zip(order, lens.distortion, strict=False)),
    }
