"""Opens a folder that is laid out like the EuRoC data set, with mav0/cam0/data and data.csv."""

from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import read_calibration
from realitysim_server.formats.sources.image_folder import ImageFolder
from realitysim_server.formats.sources.sensor_table import read_sensors
from realitysim_server.formats.sources.source import OpenedSource
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.parsing.folders import find_entry, list_folder
from realitysim_server.parsing.quantities import quoted


def euroc_cameras(folder: Path) -> list[Path]:
    """Return the cameras' folders. `folder` may hold mav0, be mav0, or be one camera's folder."""
    if _is_camera(folder):
        return [folder]
    body = find_entry(folder, "mav0") or folder
    entries = list_folder(body) if body.is_dir() else []
    return [each for each in entries if each.name.lower().startswith("cam") and _is_camera(each)]


def _is_camera(folder: Path) -> bool:
    if not folder.is_dir() or not (images := find_entry(folder, "data")):
        return False
    return images.is_dir() and find_entry(folder, "data.csv") is not None


def _choose_camera(folder: Path, topic: str | None) -> Path:
    """Return the folder of the camera that `topic` names, or of the first camera."""
    cameras = {each.name.lower(): each for each in euroc_cameras(folder)}
    name = next(iter(cameras)) if topic is None else topic.strip("/").lower()
    if name not in cameras:
        raise InputError(
            f"{folder} has no camera {quoted(topic or '')}; --topic takes {', '.join(cameras)}"
        )
    return cameras[name]


def open_euroc(folder: Path, topic: str | None) -> OpenedSource:
    """Open one camera, with the times in its data.csv and the lens in its sensor.yaml."""
    camera = _choose_camera(folder, topic)
    images = ImageFolder(find_entry(camera, "data") or camera)
    table = find_entry(camera, "data.csv") or camera
    sensors, notices = read_sensors(table, images.names, PRESETS["spl"])
    lens = None
    if calibration := find_entry(camera, "sensor.yaml"):
        try:
            lens = read_calibration(calibration)
        except InputError as error:
            notices.append(f"{error}; this calibration is not used")
    facts = {"camera": camera.name, "cameras": ", ".join(c.name for c in euroc_cameras(folder))}
    return OpenedSource("EuRoC folder", images, sensors, lens, images.notices + notices, facts)
