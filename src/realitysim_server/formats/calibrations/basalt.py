"""Basalt's calibration.json, which is read only far enough to say what it holds."""

from realitysim_server.formats.calibrations.camera import CalibratedCamera, Size, unsupported
from realitysim_server.formats.calibrations.values import Keys, image_size
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.yaml_file import Value

_WITH_EQUIVALENT = {"kb4": "equidistant", "pinhole": "plumb_bob"}


def read_cameras(document: Value) -> list[CalibratedCamera]:
    mount_prior = Keys(document, {"value0": ()}).require("value0")
    keys = Keys(mount_prior, {"intrinsics": (), "resolution": ()})
    entries = zip(
        keys.require("intrinsics").items(), keys.require("resolution").items(), strict=False
    )
    return [_camera(str(index), *entry) for index, entry in enumerate(entries)]


def _camera(name: str, entry: Value, resolution: Value) -> CalibratedCamera:
    model = Keys(entry, {"camera_type": ()}).require("camera_type").text()

    def lens(_: Size) -> Lens:
        if model not in _WITH_EQUIVALENT:
            raise unsupported(entry.place, model)
        raise entry.error(
            f"Basalt's files are not supported; copy the {model} camera's values to a "
            f"camera_info file with `distortion_model: {_WITH_EQUIVALENT[model]}`"
        )

    return CalibratedCamera(name, model, image_size(resolution), lens)
