"""Reads Kalibr's camera chain, and EuRoC's sensor.yaml, which is one camera with the same keys."""

import re

from realitysim_server.formats.calibrations.camera import (
    CalibratedCamera,
    Size,
    lens_model,
    make_lens,
    pinhole_model,
    unsupported,
)
from realitysim_server.formats.calibrations.values import Keys, coefficients, image_size, matrix
from realitysim_server.geometry.lens import Lens
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.yaml_file import Value

_CAMERA_KEY = re.compile(r"cam(era)?_?\d+")
_SPELLINGS = {
    "camera_model": (),
    "intrinsics": (),
    "distortion_model": (),
    "distortion_coeffs": ("distortion_coefficients",),
    "resolution": (),
    "rostopic": (),
}


def read_chain(document: Value) -> list[CalibratedCamera]:
    """Return the cameras under keys such as `cam0`, or under any key that holds a sensor."""
    cameras: dict[str, CalibratedCamera] = {}
    for key, value in document.pairs():
        if value.is_mapping and (_CAMERA_KEY.fullmatch(value.name) or is_sensor(value)):
            if value.name in cameras:
                raise key.error(f"{quoted(key.text())} is given twice")
            cameras[value.name] = read_sensor(value, key.text())
    return list(cameras.values())


def is_sensor(value: Value) -> bool:
    """Return whether a mapping has a flat list of `intrinsics`, or the `sensor_type` camera."""
    entries = {entry.name: entry for _, entry in value.pairs()}
    if intrinsics := entries.get("intrinsics"):
        items = intrinsics.items() if intrinsics.is_list else []
        return 0 < len(items) < 9 and all(item.is_single for item in items)
    kind = entries.get("sensor_type")
    return kind is not None and kind.is_single and kind.text().casefold().startswith("cam")


def read_sensor(value: Value, name: str | None = None) -> CalibratedCamera:
    """Return the camera that one sensor's mapping describes."""
    keys = Keys(value, _SPELLINGS)
    intrinsics = keys.require("intrinsics")
    projection = keys.text("camera_model") or "pinhole"
    named = keys.text("distortion_model")

    def lens(size: Size) -> Lens:
        if projection.casefold() != "pinhole":
            raise unsupported(value.place, projection)
        if len(numbers := matrix(intrinsics)) != 4:
            raise intrinsics.error(f"intrinsics has {len(numbers)} numbers, but needs 4")
        if (named or "").casefold() == "none":
            if (given := keys.get("distortion_coeffs")) and any(matrix(given)):
                raise given.error(f"distortion_model is none, but {given.name} are not zero")
            return make_lens(value.place, size, numbers, "plumb_bob", ())
        model = lens_model(keys.require("distortion_model").text())
        distortion = coefficients(keys.require("distortion_coeffs"))
        model = pinhole_model(distortion) if model == "plumb_bob" else model
        return make_lens(value.place, size, numbers, model, distortion)

    size = image_size(resolution) if (resolution := keys.get("resolution")) else None
    model = f"{projection}-{named}" if named else projection
    return CalibratedCamera(name, model, size, lens, (keys.text("rostopic") or "",), "resolution")
