import json
import math
import random
import struct

import cv2
import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import (
    colmap_camera,
    describe_calibration,
    nerfstudio_camera,
    read_calibration,
)
from realitysim_server.geometry.lens import Lens
from tests.formats.test_damaged_files import damaged

INTRINSICS = (640, 480, 500, 501, 317.5, 246)
K = [500, 0, 317.5, 0, 501, 246, 0, 0, 1]
D = [0.1, -0.05, 0.001, 0.002, 0]
LENS = Lens(*INTRINSICS, "plumb_bob", D)
RATIONAL = Lens(*INTRINSICS, "rational_polynomial", (*D[:4], 0.01, 0.02, 0.03, 0.004))
FISHEYE = Lens(*INTRINSICS, "equidistant", D[:4])
WITH_K3 = Lens(*INTRINSICS, "plumb_bob", (*D[:4], 0.03))

MESSAGE = f"""\
header:
  seq: 1
  frame_id: "camera"
height: 480
width: 640
distortion_model: "plumb_bob"
D: {D}
K: {K}
P: [1, 2]
binning_x: 0
binning_y: 0
roi: {{x_offset: 0, y_offset: 0, height: 0, width: 0, do_rectify: False}}
---
"""
EUROC = f"""\
camera_model: pinhole
intrinsics: [500, 501, 317.5, 246]
distortion_model: radtan
distortion_coeffs: {D[:4]}
resolution: [640, 480]
rostopic: /left/image
"""
KALIBR = "cam0:\n  " + EUROC.replace("\n", "\n  ").rstrip(" ")
NERF = {"fl_x": 500, "fl_y": 501, "cx": 318, "cy": 246.5, "w": 640, "h": 480}
NERF |= {"k1": 0.1, "k2": -0.05, "p1": 0.001, "p2": 0.002}
FILES = {
    "echo": "Is /clock on?\n" + MESSAGE + MESSAGE.replace("seq: 1", "seq: 2") + MESSAGE[:130],
    "echo 2": MESSAGE.replace(f"D: {D}", "d:" + "".join(f"\n- {term}" for term in D)).lower(),
    "ost": "# oST\n[image]\n\nwidth\n640\nheight\n480\n[narrow_stereo]\ncamera matrix\n"
    "500 0 317.5\n0 501 246\n0 0 1\n\ndistortion\n0.1 -0.05 0.001 0.002 0\n",
    "euroc": EUROC,
    "kalibr": KALIBR,
    "colmap": "# cameras\n7 OPENCV 640 480 500 501 318 246.5 0.1 -0.05 0.001 0.002\n",
    "nerfstudio": "// a note\n" + json.dumps(NERF | {"frames": [{"file_path": "a"}]}),
    "nerfstudio by frame": json.dumps({"frames": [NERF, NERF]}),
    "json": json.dumps({"mtx": [K[:3], K[3:6], K[6:]], "dist": [D], "imageSize": [640, 480]}),
    "xml": "<s><image_Width>640</image_Width><image_Height>480</image_Height>\n"
    "<Camera_Matrix><rows>3</rows><cols>3</cols><data>500 0 317.5 0 501 246 0 0 1</data>\n"
    "</Camera_Matrix><distCoeffs>0.1 -0.05 0.001 0.002 0.</distCoeffs></s>",
}
BINARY = struct.pack("<QIiQQ8d", 1, 7, 4, 640, 480, 500, 501, 318, 246.5, *D[:4])


def opencv_text(distortion, **others):
    return json.dumps({"K": K, "D": distortion, "width": 640, "height": 480, **others})


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_known_by_its_content(write, name):
    assert read_calibration(write(FILES[name], "file")) == LENS
    assert read_calibration(write(FILES[name].replace("\n", "\r\n").encode("utf-16"))) == LENS


def test_a_colmap_project_with_a_binary_model(tmp_path, write):
    (tmp_path / "sparse" / "0").mkdir(parents=True)
    write(BINARY, "sparse/0/cameras.bin")
    assert read_calibration(tmp_path) == LENS


@pytest.mark.parametrize("ending", ["yml", "xml", "json"])
@pytest.mark.parametrize("count", [4, 5, 8, 12, 14])
def test_what_opencv_writes_projects_as_in_opencv(tmp_path, ending, count):
    matrix = np.reshape(K, (3, 3)).astype(float)
    terms = np.array((*RATIONAL.distortion, *[0] * 6)[:count])
    storage = cv2.FileStorage(path := tmp_path / f"camera.{ending}", cv2.FILE_STORAGE_WRITE)
    storage.write("camera_matrix", matrix)
    storage.write("distortion_coefficients", terms)
    storage.write("fisheye_model", int(count == 4))
    storage.release()
    optical = np.random.default_rng(0).uniform((-0.6, -0.5, 1), (0.6, 0.5, 2), (20, 1, 3))
    project = cv2.fisheye.projectPoints if count == 4 else cv2.projectPoints
    expected = project(optical, np.zeros(3), np.zeros(3), matrix, terms)[0]
    lens = read_calibration(path, size=(640, 480))
    assert lens.project(optical[..., [2, 0, 1]] * (1, -1, -1)) == pytest.approx(expected)


@pytest.mark.parametrize("lens", [Lens(*INTRINSICS), LENS, WITH_K3, RATIONAL, FISHEYE])
def test_exported_cameras_read_back(write, lens):
    model, parameters = colmap_camera(lens)
    assert parameters[2:4] == (318, 246.5)
    assert read_calibration(write(f"1 {model} 640 480 {' '.join(map(str, parameters))}")) == lens
    if lens is RATIONAL:
        with pytest.raises(InputError, match="cannot hold a rational_polynomial"):
            nerfstudio_camera(lens)
    else:
        assert read_calibration(write(json.dumps(nerfstudio_camera(lens)))) == lens


def test_a_binned_region_of_interest_is_what_the_images_show(write):
    text = MESSAGE.replace("_x: 0", "_x: 2").replace("_y: 0", "_y: 2")
    text = text.replace("0, y_offset: 0, height: 0, width: 0", "100, height: 480, width: 400")
    assert read_calibration(write(text)) == Lens(200, 240, 250, 250.5, 108.5, 122.75, distortion=D)


def test_one_of_several_cameras_is_chosen_by_name(write):
    second = KALIBR.replace("cam0", "cam1").replace("left", "right").replace("radtan", "equi")
    path = write(KALIBR + second + KALIBR.replace("cam0", "cam2").replace("pinhole", "eucm"))
    assert read_calibration(path, "CAM0") == LENS
    assert read_calibration(path, "/right/image") == FISHEYE
    assert "'eucm' (extended unified) is not supported" in describe_calibration(path)["camera cam2"]
    with pytest.raises(InputError, match=r"3 cameras: 'cam0' .*'cam1' .*--camera-name"):
        read_calibration(path)
    with pytest.raises(InputError, match="no camera 'cam3'; it holds 'cam0'"):
        read_calibration(path, "cam3")


def test_a_stereo_pair_and_frames_with_their_own_cameras(write):
    pair = {"K_left": K, "D_left": D, "K_right": K, "D_right": [0] * 5, "resolution": [640, 480]}
    assert read_calibration(write(json.dumps(pair)), "left") == LENS
    assert read_calibration(write(json.dumps(pair)), "K_right") == Lens(*INTRINSICS)
    frames = [{"file_path": "a"}, {"file_path": "b", "k3": 0.03}, {"file_path": "c", "k3": 0.03}]
    assert read_calibration(write(json.dumps(NERF | {"frames": frames})), "c") == WITH_K3


def test_the_images_size_serves_only_a_file_without_one(write):
    assert read_calibration(write(EUROC), size=(320, 240)) == LENS
    path = write(json.dumps({"camera_angle_x": math.pi / 2}))
    assert read_calibration(path, size=(64, 48)) == Lens.from_field_of_view(64, 48, math.pi / 2)
    path = write(json.dumps({"K": K, "D": D}))
    for size in (None, (1280, 960), (800, 600), (320, 240)):
        with pytest.raises(InputError, match=r"add (the )?image_width and image_height"):
            read_calibration(path, size=size)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (opencv_text(D[:4]), "four coefficients fit two"),
        (opencv_text([*D, 0, 0, 0, 0.1, 0, 0, 0]), "'thin prism' is not supported"),
        (opencv_text([*D, *[0] * 8, 0.1]), "'tilted sensor' is not supported"),
        (opencv_text(D[:4], xi=1.2), "'omni'"),
        (opencv_text(D[:4], fisheye_modle=1), "did you mean 'fisheye_model'"),
        (opencv_text(D, image_width=320), "image_width is given twice"),
        (MESSAGE.replace(str(K), str([0] * 9)), "has not been calibrated"),
        (MESSAGE + MESSAGE.replace("501", "502"), "different calibrations"),
        (KALIBR.replace("pinhole", "ds"), "'ds' .double sphere. is not supported"),
        (KALIBR.replace("radtan", "fov"), "'fov' .* is not supported"),
        (KALIBR.replace("radtan", "none"), "are not zero"),
        (KALIBR.replace("intrinsics", "intrinsic"), "line 3: .*did you mean 'intrinsics'"),
        (EUROC.replace("resolution", "resoluton"), "did you mean 'resolution'"),
        (EUROC.replace("0.", "0,"), "decimal points, not commas"),
        ("1 THIN_PRISM_FISHEYE 640 480 1", "line 1: .*'THIN_PRISM_FISHEYE' is not supported"),
        ("1 PINHOLE 640 480 500 320 240", "fx fy cx cy, but there are 3"),
        (json.dumps(NERF | {"k4": 0.1}), "k4 other than 0"),
        (json.dumps(NERF | {"kl": 0.1}), "'kl' is unknown"),
        (json.dumps(NERF | {"fl_x": None}), "fl_x is null"),
        (json.dumps(NERF | {"camera_modle": "OPENCV_FISHEYE"}), "did you mean 'camera_model'"),
        (json.dumps(NERF | {"camera_model": "OPENCV_FISHEYE"}), "p1 other than 0"),
        (json.dumps(NERF | {"camera_model": "EQUIRECTANGULAR"}), "'EQUIRECTANGULAR' is not"),
        ('{"camera_angle_x": 60, "w": 64, "h": 48}', "radians"),
        ('{"K": [1, 2', "not valid JSON"),
        ('<!DOCTYPE s [<!ENTITY a "640">]><s>&a;</s>', "entities"),
        ("\n<s>\n<K></s>", "line 3: this is not valid XML"),
        ("length: 9\n", "not recognized as a calibration: it is YAML with the keys 'length'"),
        ("sensor_type: imu\n", "not recognized as a calibration"),
        ('{"frames": [{"id": 1}]}', "not recognized as a calibration: it is JSON with the keys"),
        ("<launch><node/></launch>", "not recognized .* XML with the root 'launch'"),
        ("Dear all: see this: ok", "not recognized .* first line is 'Dear all"),
        ("distortion_coefficients: [0, 0, 0, 0, 0]", "has no camera_matrix"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_or_unsupported_calibration_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_calibration(write(content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*FILES, "cameras.bin"])
def test_damage_never_gives_a_traceback(write, name):
    generator, refused = random.Random(0), 0
    for _ in range(60):
        path = write(damaged(FILES[name].encode() if name in FILES else BINARY, generator), name)
        try:
            describe_calibration(path)
            read_calibration(path, size=(640, 480))
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
    assert refused
