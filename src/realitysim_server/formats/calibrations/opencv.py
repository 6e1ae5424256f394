"""Reads a camera matrix and distortion coefficients under the keys of OpenCV's and ROS's tools."""

import re
from collections.abc import Mapping

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.camera import (
    CalibratedCamera,
    Size,
    lens_model,
    make_lens,
    pinhole_model,
)
from realitysim_server.formats.calibrations.values import (
    Keys,
    camera_matrix,
    coefficients,
    image_size,
    pixels,
    without_underscores,
)
from realitysim_server.geometry.lens import COEFFICIENT_COUNTS, Lens
from realitysim_server.parsing.yaml_file import Value

_SPELLINGS = {
    "camera_matrix": ("k", "m", "mtx", "intrinsic_matrix", "intrinsic", "intrinsics"),
    "distortion_coefficients": (
        *("d", "dist", "dist_coeffs", "dist_coeff", "dist_coefs"),
        *("distortion", "distortion_coeffs"),
    ),
    "image_width": ("width",),
    "image_height": ("height",),
    "image_size": ("resolution", "camera_resolution", "img_size", "dim"),
    "distortion_model": (),
    "camera_model": ("model", "model_type"),
    "fisheye_model": ("fisheye", "is_fisheye", "use_fisheye"),
    "xi": (),
}
_UNUSED = ("camera_name", "images", "mode", "extrinsic", "extrinsics", "extrinsic_matrix")
_MATRIX_NAMES = "|".join(map(without_underscores, ("camera_matrix", *_SPELLINGS["camera_matrix"])))
_MATRIX_KEY = re.compile(rf"(left|right|)(?:{_MATRIX_NAMES})(\d|left|right|l|r|)")
_MODEL_ENTRY = {
    "YAML": "distortion_model: {}",
    "JSON": '"distortion_model": "{}",',
    "XML": "<distortion_model>{}</distortion_model>",
}


def read_cameras(document: Value, syntax: str = "YAML") -> list[CalibratedCamera]:
    """Return one camera, or a stereo pair's cameras, with keys like `M1`, `D1` or `K_left`.

    `syntax` is YAML, JSON or XML, and decides how a message writes a line that is to be added.
    """
    sides: dict[tuple[str, str], str] = {}
    for key, value in document.pairs():
        if not value.is_single and (
            found := _MATRIX_KEY.fullmatch(without_underscores(value.name))
        ):
            sides.setdefault((found[1], found[2]), key.text())
    if not sides:
        # This raises for a misspelled key, which helps more than a message about a missing camera.
        Keys(document, {"camera_matrix": _SPELLINGS["camera_matrix"]})
    names = {without_underscores(value.name) for _, value in document.pairs()}
    cameras = []
    for (prefix, suffix), name in sides.items():
        spellings = _spellings(prefix, suffix, names)
        others = [
            spelling
            for side in sides
            for key, rest in _spellings(*side, names).items()
            for spelling in (key, *rest)
        ]
        keys = Keys(document, spellings, (*_UNUSED, *others))
        side_name = name if len(sides) > 1 else None
        cameras.append(_camera(document, keys, side_name, prefix + suffix, syntax))
    return cameras


def _spellings(prefix: str, suffix: str, present: set[str]) -> Mapping[str, tuple[str, ...]]:
    """Return the spellings of the keys for one camera of a stereo pair.

    The cameras may share every key except the matrix and the distortion coefficients.
    """
    spellings = {}
    for key, others in _SPELLINGS.items():
        own = tuple(f"{prefix}_{name}_{suffix}".strip("_") for name in (key, *others))
        is_own = key in ("camera_matrix", "distortion_coefficients")
        is_own = is_own or any(without_underscores(name) in present for name in own)
        spellings[key] = own if is_own else others
    return spellings


def _camera(
    document: Value, keys: Keys, name: str | None, side: str, syntax: str
) -> CalibratedCamera:
    matrix = keys.require("camera_matrix")
    distortion = coefficients(keys.require("distortion_coefficients"))
    model = _model(keys, distortion)

    def lens(size: Size) -> Lens:
        if model is None:
            pinhole, fisheye = map(_MODEL_ENTRY[syntax].format, ("plumb_bob", "equidistant"))
            raise InputError(
                f"{document.path} has no distortion_model, and four coefficients fit two; "
                f"add `{pinhole}` or `{fisheye}` above the camera matrix"
            )
        return make_lens(document.path, size, camera_matrix(matrix), model, distortion)

    return CalibratedCamera(name, model or "plumb_bob or equidistant", _size(keys), lens, (side,))


def _size(keys: Keys) -> Size | None:
    if keys.get("image_width") or keys.get("image_height"):
        return pixels(keys.require("image_width")), pixels(keys.require("image_height"))
    return image_size(size) if (size := keys.get("image_size")) else None


def _model(keys: Keys, distortion: list[float]) -> str | None:
    """Return the name of the lens model, or None if the file does not determine it."""
    if keys.get("xi"):
        return "omni"
    projection, named = (keys.get(key) for key in ("camera_model", "distortion_model"))
    implied = pinhole_model(distortion)
    if named and (model := lens_model(named.text())):
        is_extended = model == "rational_polynomial" and implied not in COEFFICIENT_COUNTS
        return implied if is_extended else model
    # The key for the camera model may also hold a product name, so only known models count.
    kind = lens_model(projection.text()).casefold() if projection else None
    if kind in (*COEFFICIENT_COUNTS, "omni", "mei", "ds", "eucm", "fov"):
        return kind
    fisheye = keys.get("fisheye_model")
    if fisheye and fisheye.boolean():
        return "equidistant"
    if len(distortion) == 4 and not fisheye:
        return None
    return "rational_polynomial" if implied == "plumb_bob" and len(distortion) > 5 else implied
