import io
import json
import tempfile
import zipfile

import cv2
import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from realitysim_server.app.cli import run
from realitysim_server.formats.bags.reader import open_bag
from realitysim_server.imaging.decoding import decode_image
from tests.app.test_routes import IMAGE, client, store
from tests.db.recordings import LENS

__all__ = ["client", "store"]
HERE = {"x": -1.5, "y": 0, "z": 0.5, "yaw": 0, "pitch": 0.4, "roll": 0}
NEAR = {"x": -1.45, "y": 0.05, "z": 0.48, "yaw": 0.1, "pitch": 0.35, "roll": -0.05}


def post(client, **body):
    return client.post(
        "/v1/venues/lab/path", json={"poses": [HERE, NEAR], "container": "mcap"} | body
    )


def test_a_served_bag_reads_back_to_the_same_lens_pixels_and_poses(client, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    (file := tmp_path / "path.mcap").write_bytes(post(client, times=[0, 2.5]).content)
    opened = open_bag(file)
    assert (opened.lens, opened.notices, [s.t for s in opened.sensors]) == (LENS, [], [1, 3.5])
    for index, (pose, found) in enumerate(zip((HERE, NEAR), opened.sensors, strict=True)):
        served = client.get("/v1/venues/lab/image", params=pose | {"format": "png"}).content
        assert np.array_equal(opened.frames.image(index), decode_image(served))
        x, y, yaw = found.odometry
        assert [x, y, found.z, yaw, found.pitch, found.roll] == pytest.approx(list(pose.values()))
    assert post(client, poses=[HERE, HERE | {"z": -1}]).json()["detail"].startswith("poses[1]: z")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("image_format", ["jpeg", "png", "bgr", "yuyv"])
def test_each_format_holds_the_picture(client, tmp_path, image_format):
    (file := tmp_path / "a.mcap").write_bytes(
        post(client, poses=[HERE], format=image_format).content
    )
    assert cv2.PSNR(open_bag(file).frames.image(0), IMAGE) > 28


def test_the_format_s_own_library_reads_it_by_its_own_definitions(client):
    reader = make_reader(io.BytesIO(post(client, rate=10).content), validate_crcs=True)
    assert (reader.get_header().profile, reader.get_summary().statistics.message_count) == (
        "ros2",
        8,
    )
    types, last = get_typestore(Stores.EMPTY), {}
    for schema, channel, message in reader.iter_messages():
        assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
        if schema.name not in types.types:
            types.register(get_types_from_msg(schema.data.decode(), schema.name))
        last[channel.topic] = types.deserialize_cdr(message.data, schema.name)
    image, truth = last["/camera/image_raw"], last["/camera/pose"].pose
    assert (image.encoding, image.step, image.header.stamp.nanosec) == ("rgb8", 960, 10**8)
    assert last["/camera/camera_info"].header == image.header
    assert (truth.position.x, truth.position.z) == (NEAR["x"], NEAR["z"])
    body, optical = (
        Rotation.from_quat([q.x, q.y, q.z, q.w])
        for q in (truth.orientation, last["/tf"].transforms[2].transform.rotation)
    )
    assert body.as_euler("ZYX") == pytest.approx([0.1, 0.35, -0.05])
    assert optical.as_euler("xyz", degrees=True) == pytest.approx([-90, 0, -90])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"rate": 0}, "rate is 0"),
        ({"rate": 1e-320}, "not a finite number"),
        ({"rate": 5, "times": [1, 2]}, "pass only one"),
        ({"times": [1]}, "1 times for 2 poses"),
        ({"times": [2, 2]}, "times must rise"),
        ({"times": [1e18, 2e18]}, "times are seconds"),
        ({"container": "bag"}, "container"),
    ],
)
def test_bad_times_are_refused(client, body, cause):
    reply = post(client, **body)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]


def test_the_command_writes_a_table_s_path(store, tmp_path, capsys):
    def call(rows, out, *more):
        (table := tmp_path / "poses.csv").write_text(rows)
        words = ["path", "lab", table, "--out", tmp_path / out, "--data", store.directory, *more]
        return run(list(map(str, words))), capsys.readouterr().err

    assert (
        call("x,y,yaw_deg\n-1.5,0,0\n-,-,-\n-1.4,0,5", "a.mcap", "--rate=4", "--width=160")[0] == 0
    )
    opened, written = open_bag(tmp_path / "a.mcap"), (tmp_path / "a.mcap").read_bytes()
    assert (opened.lens, [each.t for each in opened.sensors]) == (LENS.resized(160, 120), [1, 1.5])
    assert opened.sensors[1].odometry == pytest.approx((-1.4, 0, np.radians(5)))
    assert call("file,t,x,y,yaw\na.png,7,-1.5,0,0", "a.zip")[0] == 0
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert json.loads(archive.read("views.json"))[0]["t"] == 7
    before = set(tmp_path.iterdir())
    for rows, out, cause in (
        ("x,y,yaw\n-1.5,0,0\n99,0,0", "a.mcap", "poses.csv, line 3: x"),
        ("t,x,y,yaw\n2,0,0,0\n1,0,0,0", "a.mcap", "line 3: t must rise"),
        ("x,y,yaw\n0,0,", "a.mcap", "line 2: yaw is empty"),
        ("x,y,yaw\n0,0,0", "a.bag", "must end in .mcap or .zip"),
    ):
        status, said = call(rows, out)
        assert (status, cause in said) == (2, True), said
    assert (set(tmp_path.iterdir()), (tmp_path / "a.mcap").read_bytes()) == (before, written)
