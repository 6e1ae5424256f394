import json
import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import (
    describe_calibration,
    read_calibration,
    write_calibration,
)
from realitysim_server.geometry.lens import Lens

CLEAN = """\
image_width: 640
image_height: 480
camera_matrix:
  rows: 3
  cols: 3
  data: [290, 0, 317.5, 0, 291, 246, 0, 0, 1]
distortion_model: equidistant
distortion_coefficients: {rows: 1, cols: 4, data: [0.001, -0.003, 0, 0]}
"""
LENS = Lens(640, 480, 290, 291, 317.5, 246, "equidistant", (0.001, -0.003))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("equidistant", "fisheye"),
        CLEAN.replace("0.001", "1e-3").replace("640", "640.0"),
        CLEAN.replace("  ", "\t").replace("\n", "\r\n").encode("utf-16"),
        "%YAML:1.0\n---\n" + CLEAN.replace("matrix:", "matrix: !!opencv-matrix") + "---\n",
        CLEAN.upper() + "operator: someone\n",
    ],
)
def test_a_calibration_saved_another_way_reads_the_same(write, content):
    assert read_calibration(write(content)) == LENS


@pytest.mark.parametrize(
    "lens", [LENS, Lens(64, 48, 50.1, 50, 32, 24, "rational_polynomial", (1e-7,) * 8)]
)
def test_write_then_read(tmp_path, lens):
    write_calibration(tmp_path / "camera.yaml", lens)
    assert read_calibration(tmp_path / "camera.yaml") == lens


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distortion_model", "distorsion_model", "line 7: .*did you mean 'distortion_model'"),
        ("distortion_model: equidistant", "", "four coefficients fit two"),
        ("equidistant", "double_sphere", "'double_sphere' is not supported"),
        ("image_height", "image_width", "line 2: image_width is given twice"),
        ("640", "640.5", "whole number"),
        ("290,", "0,", "file.txt: the focal length"),
        ("290,", ".nan,", "not a finite number"),
        ("290, 0", "290, 4", "skew"),
        ("317.5, 0, 291, 246, 0, 0", "0, 0, 291, 0, 317.5, 246", "row by row"),
        ("0.001", "0,001", "5 numbers, but says it is 1×4"),
        ("  rows: 3", "\trows: 3", "spaces, not tabs"),
        ("camera_matrix", "camera_matirx", "line 3: .*did you mean 'camera_matrix'"),
        ("image_width", "image_widht", "line 1: .*did you mean 'image_width'"),
        ("image_width: 640", "", "has no image_width"),
    ],
)
def test_a_bad_calibration_is_refused_with_the_cause(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_calibration(write(CLEAN.replace(old, new)))


def test_a_description_has_the_format_and_the_field_of_view(tmp_path):
    write_calibration(tmp_path / "a", Lens.from_field_of_view(640, 480, math.pi / 2))
    assert describe_calibration(tmp_path / "a") == {
        "format": "ROS camera_info",
        "camera": "plumb_bob, 640×480, field of view 90°×74°",
    }


def test_every_real_calibration_gives_its_listed_values(shared_data):
    folder, seen = shared_data / "formats", set()
    listing = (folder / "README.md").read_text().partition("## Values a correct reader")[2]
    for line in listing.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if not cells or not cells[0].endswith((".yaml", ".yml", ".xml", ".json", ".txt")):
            continue
        name, camera, model, width, height, *numbers, distortion, note = cells
        seen.add(path := folder / name)
        assert len(describe_calibration(path)) > 1
        if "UNSUPPORTED" in note:
            for choice in (camera, None):
                with pytest.raises(InputError, match=f"'{model.split('-')[0]}' .*not supported"):
                    read_calibration(path, choice)
            continue
        lens = read_calibration(path, camera, (640, 480))
        if "camera_angle_x" in note:
            focal = 320 / math.tan(0.6911112070083618 / 2)
            assert lens == Lens(640, 480, focal, focal, 319.5, 239.5)
            continue
        size = (640, 480) if width == "absent" else (int(width), int(height))
        shift = 0.5 if name.startswith(("colmap", "nerfstudio")) else 0
        fx, fy, cx, cy = map(float, numbers)
        terms = json.loads(distortion)
        kind = "rational_polynomial" if len(terms) == 8 else "plumb_bob"
        kind = "equidistant" if "equi" in model or "FISHEYE" in model else kind
        assert lens == Lens(*size, fx, fy, cx - shift, cy - shift, kind, terms), name
    patterns = ["camera_info/*", "opencv/*", "kalibr/*", "nerfstudio/*", "other_calib/*"]
    patterns += ["euroc/*.yaml", "colmap/*/cameras.txt"]
    assert seen == {path for pattern in patterns for path in folder.glob(pattern)}
