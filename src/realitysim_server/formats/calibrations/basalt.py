"""Reads Basalt's calibration.json, but only far enough to say what it holds."""

from realitysim_server.formats.calibrations.camera import CalibratedCamera, Size, unsupported
from realitysim_server.formats.calibrations.values import Keys, image_size
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.yaml_file import Value

_EQUIVALENT_MODELS = {"kb4": "equidistant", "pinhole": "plumb_bob"}


def read_cameras(document: Value) -> list[CalibratedCamera]:
    """Return the file's cameras. Asking for a camera's lens always raises InputError."""
    calibration = Keys(document, {"value0": ()}).require("value0")
    keys = Keys(calibration, {"intrinsics": (), "resolution": ()})
    entries = zip(
        keys.require("intrinsics").items(), keys.require("resolution").items(), strict=False
    )
    return [_camera(str(index), *entry) for index, entry in enumerate(entries)]


def _camera(name: str, entry: Value, resolution: Value) -> CalibratedCamera:
    model = Keys(entry, {"camera_type": ()}).require("camera_type").text()

    def lens(_: Size) -> Lens:
        if model not in _EQUIVALENT_MODELS:
            raise unsupported(entry.place, model)
        raise entry.error(
            f"Basalt's files are not supported; copy the {model} camera's values to a "
            f"camera_info file with `distortion_model: {_EQUIVALENT_MODELS[model]}`"
        )

    return CalibratedCamera(name, model, image_size(resolution), lens)
