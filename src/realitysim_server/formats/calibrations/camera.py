"""Describes a camera as a calibration file states it, whether or not its lens is supported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import COEFFICIENT_COUNTS, Lens
from realitysim_server.parsing.quantities import plain_name, quoted
from realitysim_server.parsing.text_file import naming

Size = tuple[int, int]

# COLMAP and nerfstudio put the center of the top-left pixel at 0.5, but `Lens` puts it at 0.
HALF_PIXEL = 0.5
_MODELS = {
    **dict.fromkeys(("plumb_bob", "radtan", "radial_tangential", "brown_conrady"), "plumb_bob"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt"), "equidistant"),
    "rational_polynomial": "rational_polynomial",
}
_FULL_NAMES = {
    "omni": "omnidirectional",
    "ds": "double sphere",
    "ucm": "unified",
    "eucm": "extended unified",
    "fov": "field of view",
}


@dataclass(frozen=True)
class CalibratedCamera:
    """One camera of a calibration file.

    `lens` builds the lens for an image size, or raises InputError. It is called only on demand, so
    that a bad camera does not block the others. `size_keys` names the file's keys for the image
    size, for messages. `field_of_view` is horizontal, in radians.
    """

    name: str | None
    model: str
    size: Size | None
    lens: Callable[[Size], Lens]
    other_names: tuple[str, ...] = ()
    size_keys: str = "image_width and image_height"
    field_of_view: float | None = None


def unsupported(place: object, model: str) -> InputError:
    """Return the error for an unsupported lens model. `place` is the file or line."""
    full_name = _FULL_NAMES.get(plain_name(model))
    return InputError(
        f"{place}: the lens model {quoted(model)}{f' ({full_name})' if full_name else ''} "
        f"is not supported; calibrate with one of {', '.join(COEFFICIENT_COUNTS)}"
    )


def pinhole_model(distortion: Sequence[float]) -> str:
    """Return the smallest model that holds these coefficients, which are in OpenCV's order."""
    if len(distortion) in (12, 14) and any(distortion[8:]):
        return "tilted sensor" if any(distortion[12:]) else "thin prism"
    return "rational_polynomial" if any(distortion[5:]) else "plumb_bob"


def lens_model(name: str) -> str:
    """Return this project's name for a lens model, or `name` itself if the model is unknown."""
    return _MODELS.get(plain_name(name), name)


def make_lens(
    place: object, size: Size, intrinsics: Sequence[float], model: str, distortion: Sequence[float]
) -> Lens:
    """Return the lens with the `intrinsics` fx, fy, cx and cy. Errors start with `place`."""
    if model not in COEFFICIENT_COUNTS:
        raise unsupported(place, model)
    fx, fy, cx, cy = intrinsics
    with naming(place):
        return Lens(*size, fx, fy, cx, cy, model, tuple(distortion))
