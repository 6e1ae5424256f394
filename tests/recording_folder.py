import cv2
import numpy as np
import pytest

from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.geometry.lens import Lens

SETTINGS = """\
camera: camera.yaml
field: kidsize-2011
mount: {height: 0.5, pitch: 0.3, roll: 0.01}
start: {x: -2, y: 1, yaw: 0.5}
"""


@pytest.fixture
def folder(tmp_path):
    """A recording of frame1.png, frame2.png and frame10.png, each as bright as its number."""
    folder = tmp_path / "walk"
    (folder / "images").mkdir(parents=True)
    for number in (1, 2, 10):
        image = np.full((48, 64, 3), number, np.uint8)
        cv2.imwrite(str(folder / "images" / f"frame{number}.png"), image)
    write_calibration(folder / "camera.yaml", Lens(64, 48, 50.0, 51.0, 31.5, 23.5))
    (folder / "recording.yaml").write_text(SETTINGS)
    return folder
