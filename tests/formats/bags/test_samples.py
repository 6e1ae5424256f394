import cv2
import numpy as np
import pytest

from benchmarks.packing import KINDS, pack_bag
from realitysim_server.errors import InputError
from realitysim_server.formats.bags.options import BagOptions
from realitysim_server.formats.bags.reader import describe_bag, open_bag
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.recording.opening import open_recording
from tests.formats.bags.making import LENS, picture

SPOT = {"hand_mono": (171, 224, 478.344), "frontleft": (480, 640, 479.289)}
SPOT["hand_color"] = 480, 640, 479.617


@pytest.fixture
def formats(shared_data):
    return shared_data / "formats"


@pytest.mark.parametrize(
    "name", ["ros1/aruco_images.bag", "derived/aruco_images_mcap", "derived/aruco_images_sqlite3"]
)
def test_a_raspberry_pi_s_camera(formats, name):
    opened = open_bag(formats / name)
    k = 1014.343103379204, 1011.69373183754, 637.2463708126373, 469.5663779911617
    d = 0.1570058008946036, -0.2862704919204555, -5.60164774255961e-05, 0.001586362091473342
    assert opened.lens == Lens(1280, 960, *k, "plumb_bob", d)
    assert [round(each.t, 3) for each in opened.sensors] == [1491682360.314]
    assert (len(opened.frames.read(0)), opened.frames.image(0).shape) == (593883, (960, 1280, 3))


@pytest.mark.parametrize(
    "name", ["ros1/ctu_raw.bag", "derived/ctu_raw_mcap", "derived/ctu_raw_sqlite3"]
)
def test_spot_s_raw_images_agree_with_its_compressed_ones(formats, name):
    with pytest.raises(InputError, match="3 camera topics"):
        open_bag(formats / name)
    for camera, (height, width, time) in SPOT.items():
        options = BagOptions(f"/spot/camera/{camera}/image")
        both = [open_bag(formats / each, options) for each in (name, "ros1/ctu_compressed.bag")]
        raw, compressed = (each.frames.image(0) for each in both)
        assert raw.shape == (height, width, 3)
        assert cv2.PSNR(raw, compressed) > 30
        if camera == "hand_color":
            assert cv2.PSNR(raw, compressed) > cv2.PSNR(raw[..., ::-1].copy(), compressed) + 3
        assert {round(each.sensors[0].t - 1648052000, 3) for each in both} == {time}


def test_a_ros2_folder_named_like_a_ros1_bag(formats):
    opened = open_bag(formats / "ros2_db3/ait_images.bag")
    assert [each.t for each in opened.sensors] == [0, 1, 2]
    assert opened.frames.image(2).shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("name", "topic", "cause"),
    [
        ("ros1/ctu_compressedDepth.bag", None, "no camera topic, only /spot/depth.*depth"),
        ("mcap/no_images_cmd_vel_only.mcap", None, "only /vehicle/cmd_vel.*51 messages"),
        ("mcap/rosbags_rs", "/test/sensor_msgs/image", "holds 30 bytes, which is not 640×480"),
        ("ros2_db3/rosbags_rs", "/test/sensor_msgs/compressed_image", "cannot be read.*JPEG"),
    ],
)
def test_bags_without_pictures_are_refused_but_described(formats, name, topic, cause):
    with pytest.raises(InputError, match=cause):
        open_bag(formats / name, BagOptions(topic))
    assert len(describe_bag(formats / name)) == (94 if topic else 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_packed_folder_keeps_its_files_and_odometry(tmp_path, kind):
    (folder := tmp_path / "walk").mkdir()
    for number in range(2):
        cv2.imwrite(str(folder / f"{number}.jpg"), picture(number))
    write_calibration(folder / "camera.yaml", LENS)
    (folder / "recording.yaml").write_text("camera: camera.yaml\nfield: spl\nmount: {height: 0.5}")
    (folder / "frames.csv").write_text("file,odom_x,odom_y,odom_yaw\n0.jpg,0,0,0\n1.jpg,1,2,0.5")
    opened = open_bag(pack_bag(folder, tmp_path / "walk.bag", kind, repeat=2))
    files = [frame.data for frame in open_recording(folder).frames()]
    assert (list(map(opened.frames.read, range(4))), opened.lens) == (files * 2, LENS)
    assert np.allclose([each.odometry for each in opened.sensors], [(0, 0, 0), (1, 2, 0.5)] * 2)
