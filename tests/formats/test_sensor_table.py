import math

import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import COORDINATES
from realitysim_server.geometry.tags import Sensors
from realitysim_server.ingest.recording.opening import open_recording


def part(name, *values):
    return {f"{name}_{each}": value for each, value in zip(COORDINATES, values, strict=True)}


BODY = {
    **part("camera", 0.1, 0, 0.2, 0.5, 0.3, 0),
    **part("left_foot", 0, 0.05, -0.25, 0, 0, 0),
    **part("right_foot", 0, -0.05, -0.2, 0, 0, 0),
    "left_pressure": 4,
    "right_pressure": 0,
}
ODOMETRY = {"odom_x": 1, "odom_y": 2, "odom_yaw": math.pi / 2}


def opened(folder, *rows):
    columns = list({name: None for row in rows for name in row})
    lines = [["file", *columns]]
    lines += [
        [f"frame{n}.png", *(row.get(c, "") for c in columns)] for n, row in enumerate(rows, 1)
    ]
    (folder / "frames.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    return open_recording(folder)


def test_the_body_gives_height_tilt_and_the_camera_s_odometry(folder):
    first, second, _ = opened(folder, BODY | ODOMETRY, BODY | {"pitch": 0.35}).sensors
    assert (first.z, first.pitch, first.roll) == pytest.approx((0.45, 0.3, 0))
    assert first.in_base.as_array() == pytest.approx([0.1, 0, 0.45, 0.5, 0.3, 0])
    assert first.odometry == pytest.approx((1, 2.1, math.pi / 2 + 0.5))
    assert (second.z, second.pitch, second.in_base.pitch) == pytest.approx((0.45, 0.35, 0.35))


def test_a_torso_in_centimeters_moves_the_base(folder):
    torso = part("torso", 0, 0, 0, 0.5, 0, 0)
    del torso["torso_x"]
    camera = opened(folder, BODY | torso | {"torso_x_cm": 10}).sensors[0].in_base
    assert camera.as_array() == pytest.approx([0, 0, 0.45, 0, 0.3, 0])


def test_a_robot_that_is_picked_up_loses_only_that_row(folder):
    recording = opened(folder, BODY | ODOMETRY, BODY | ODOMETRY | {"left_pressure": 0, "t": 1})
    assert recording.sensors[0].in_base and recording.sensors[1] == Sensors(t=1)
    assert "line 3: both pressures are 0" in recording.notices[0]


def test_a_camera_given_as_an_optical_frame_is_noticed(folder):
    optical = part("camera", 0.1, 0, 0.2, -1.57, 0, -1.87)
    assert "optical frame" in opened(folder, BODY | optical).notices[0]


def test_without_a_body_similar_columns_are_only_unused(folder):
    recording = opened(folder, ODOMETRY | {"camera": "top", "torso_pitch": 0.1})
    assert recording.sensors[0] == Sensors(odometry=(1, 2, math.pi / 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"camera_roll": ""}, "line 2: the virtual base also needs camera_roll"),
        ({"torso_z": 0.3}, "also needs torso_x, torso_y, torso_yaw"),
        ({"camera_pitch": 17}, "camera_pitch_deg"),
        ({"camera_z": 200}, "meters"),
        ({"right_pressure": -1}, "negative"),
        ({"left_pressure": 0}, "line 2: both pressures are 0"),
    ],
)
def test_a_bad_body_is_named(folder, change, message):
    with pytest.raises(InputError, match=message):
        opened(folder, BODY | change)
