"""Calibration files: ROS camera_info YAML."""

from pathlib import Path
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.quantities import PLAIN, plain_name
from realitysim_server.ingest.text_file import naming
from realitysim_server.ingest.yaml_file import Section, Value, read_yaml, write_yaml

_KEYS = dict.fromkeys(
    (
        "image_width",
        "image_height",
        "camera_name",
        "camera_matrix",
        "distortion_model",
        "distortion_coefficients",
    ),
    PLAIN,
)
_MATRIX_KEYS = dict.fromkeys(("rows", "cols", "dt", "data"), PLAIN)
_OTHER_FILES = {".xml": "OpenCV XML", ".json": "JSON", ".npz": "NumPy", "cameras.txt": "COLMAP"}
_OTHER_KEYS = {"cam0": "Kalibr", "camera_0": "Kalibr", "intrinsics": "EuRoC", "m1": "OpenCV stereo"}
_ADVICE = "use a ROS camera_info YAML file (see docs/recordings.md)"
_MAX_SKEW = 1e-3


def read_calibration(path: Path) -> Lens:
    """The lens of the raw images: the rectification and projection matrices are not used."""
    other = _OTHER_FILES.get(path.name.lower()) or _OTHER_FILES.get(path.suffix.lower())
    if other is None:
        document = read_yaml(path)
        keys = {value.name for _, value in document.pairs()}
        other = next((name for key, name in _OTHER_KEYS.items() if key in keys), None)
        if other is None:
            return _read_camera_info(document)
    raise InputError(f"{path}: {other} calibrations are not supported; {_ADVICE}")


def _read_camera_info(document: Value) -> Lens:
    section = Section(document, _KEYS, open_ended=True)
    if "camera_matrix" not in section:
        raise InputError(f"{document.path} has no camera_matrix; {_ADVICE}")
    fx, fy, cx, cy = _intrinsics(section.require("camera_matrix"))
    width, height = (_pixels(section.require(key)) for key in ("image_width", "image_height"))
    distortion = tuple(_matrix(section.require("distortion_coefficients")))
    if named := section.get("distortion_model"):
        model = plain_name(named.text())
    elif len(distortion) == 4:
        raise InputError(
            f"{document.path} has no distortion_model, and four coefficients fit two; "
            "add `distortion_model: plumb_bob` or `distortion_model: equidistant`"
        )
    else:
        model = "rational_polynomial" if len(distortion) > 5 else "plumb_bob"
    model = "equidistant" if model == "fisheye" else model
    with naming(document.path):
        return Lens(width, height, fx, fy, cx, cy, model, distortion)


def _pixels(value: Value) -> int:
    if not (number := value.number()).is_integer():
        raise value.error(f"{value.name} is {number:g}, but must be a whole number of pixels")
    return int(number)


def _intrinsics(value: Value) -> tuple[float, float, float, float]:
    numbers = _matrix(value)
    if len(numbers) != 9:
        raise value.error(f"camera_matrix has {len(numbers)} numbers, but needs 9")
    fx, skew, cx, zero, fy, cy, *last_row = numbers
    if zero or last_row != [0, 0, 1]:
        raise value.error("camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row")
    if abs(skew) > _MAX_SKEW * abs(fx):
        raise value.error(f"a skew of {skew:g} is not supported; calibrate with the skew fixed")
    return fx, fy, cx, cy


def _matrix(value: Value) -> list[float]:
    """The numbers, row by row, of `{rows, cols, data}`, of a list, or of a list of rows."""
    shape = {}
    data = value
    if not value.is_list:
        section = Section(value, _MATRIX_KEYS)
        shape, data = section.numbers("rows", "cols"), section.require("data")
    rows = [item.items() if item.is_list else [item] for item in data.items()]
    numbers = [cell.number() for row in rows for cell in row]
    if len(shape) == 2 and shape["rows"] * shape["cols"] != len(numbers):
        raise data.error(
            f"{value.name} has {len(numbers)} numbers, "
            f"but says it is {shape['rows']:g}×{shape['cols']:g}"
        )
    return numbers


def write_calibration(path: Path, lens: Lens) -> None:
    """A complete camera_info file, which ROS reads too."""
    fx, fy, cx, cy = lens.fx, lens.fy, lens.cx, lens.cy

    def matrix(rows: int, *data: float) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(cell) for cell in data]}

    content = {
        "image_width": int(lens.width),
        "image_height": int(lens.height),
        "camera_name": "camera",
        "camera_matrix": matrix(3, fx, 0, cx, 0, fy, cy, 0, 0, 1),
        "distortion_model": lens.model,
        "distortion_coefficients": matrix(1, *lens.distortion),
        "rectification_matrix": matrix(3, 1, 0, 0, 0, 1, 0, 0, 0, 1),
        "projection_matrix": matrix(3, fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0),
    }
    write_yaml(path, content)
