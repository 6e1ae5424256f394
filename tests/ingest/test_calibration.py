import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.calibration import read_calibration, write_calibration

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
        ("image_width", "cam0", "Kalibr calibrations are not supported"),
    ],
)
def test_a_bad_calibration_is_refused_with_the_cause(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_calibration(write(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("name", "model", "width", "fx", "cy", "last_term"),
    [
        ("ctu_rational_polynomial", "rational_polynomial", 2048, 907.50587, 818.93222, -0.1220751),
        ("raspicam_v2_410x308", "plumb_bob", 410, 322.07041, 155.25331, 0.0),
        ("raspicam_v2_plumb_bob", "plumb_bob", 1280, 999.46117, 474.14719, 0.0),
        ("rovio_equidistant", "equidistant", 752, 470.34924, 243.73899, 0.01198287),
    ],
)
def test_real_calibrations(shared_data, name, model, width, fx, cy, last_term):
    lens = read_calibration(shared_data / "formats" / "camera_info" / f"{name}.yaml")
    assert (lens.model, lens.width) == (model, width)
    assert (lens.fx, lens.cy, lens.distortion[-1]) == pytest.approx((fx, cy, last_term))
