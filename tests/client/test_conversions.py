import math
from types import SimpleNamespace

import numpy as np
import pytest
from realitysim import (
    BadRequestError,
    Placement,
    camera_from_mujoco,
    camera_from_webots,
    pose_from_mujoco,
    pose_from_ros_body,
    pose_from_ros_optical,
    pose_from_webots,
)
from scipy.spatial.transform import Rotation

from realitysim_server.geometry.pose import Pose as ServerPose
from realitysim_server.views.requests import Camera
from tests.client.conftest import needs
from tests.walks import LENS

AT, QUARTER, IDENTITY = (1, 2, 0.5), math.pi / 2, np.eye(3)


def is_near(pose, *expected):
    return tuple(pose) == pytest.approx(expected, abs=1e-6)


def test_a_ros_link_turned_about_y_looks_down():
    assert is_near(pose_from_ros_body(AT, (0, math.sin(0.1), 0, math.cos(0.1))), *AT, 0, 0.2, 0)


def test_the_usual_optical_joint_looks_along_x_also_as_messages():
    point, turn = SimpleNamespace(x=1, y=2, z=0.5), SimpleNamespace(x=-0.5, y=0.5, z=-0.5, w=0.5)
    assert is_near(pose_from_ros_optical(point, turn), *AT, 0, 0, 0)


def test_an_unturned_mujoco_camera_looks_down_with_y_at_the_top():
    assert is_near(pose_from_mujoco(AT, IDENTITY), *AT, QUARTER, QUARTER, 0)


def test_a_webots_camera_turned_about_z_looks_left():
    assert is_near(pose_from_webots(AT, (0, 0, 1, QUARTER)), *AT, QUARTER, 0, 0)
    assert is_near(pose_from_webots(AT, (0, -1, 0, 1, 0, 0, 0, 0, 1)), *AT, QUARTER, 0, 0)


def test_an_unturned_old_webots_camera_looks_west_which_is_left_of_north():
    pose = pose_from_webots((1, 0.5, -2), (0, 1, 0, 0), axes="RUB", field=Placement(up="y"))
    assert is_near(pose, *AT, QUARTER, 0, 0)


def test_a_field_on_a_table_that_runs_along_the_worlds_y():
    field = Placement((10, 20, 1), yaw=QUARTER)
    assert is_near(pose_from_ros_body((8, 21, 1.5), (0, 0, 0, 1), field=field), *AT, -QUARTER, 0, 0)


@pytest.mark.parametrize("up", ["y", "z"])
def test_every_convention_comes_back_to_the_pose_that_the_server_means(up):
    rng = np.random.default_rng(0)
    for number in range(40):
        pitch = (QUARTER, -QUARTER)[number] if number < 2 else rng.uniform(-1.5, 1.5)
        true = ServerPose(*rng.uniform(-3, 3, 4), pitch, rng.uniform(-3, 3))
        field = Placement(rng.uniform(-9, 9, 3), rng.uniform(-3, 3), up)
        world_from_field = Rotation.from_euler("zx", [field.yaw, -QUARTER * (up == "y")])
        at = world_from_field.apply(true.position) + field.position
        forward, left, above = world_from_field.apply(true.field_from_camera.T.copy())
        body, optical, graphics = (
            Rotation.from_matrix(np.column_stack(axes))
            for axes in ([forward, left, above], [-left, -above, forward], [-left, above, -forward])
        )
        for pose in (
            pose_from_ros_body(at, body.as_quat(), field=field),
            pose_from_ros_optical(at, -2 * optical.as_quat(), field=field),
            pose_from_mujoco(at, graphics.as_matrix().ravel(), field=field),
            pose_from_mujoco(at, quat_wxyz=np.roll(graphics.as_quat(), 1), field=field),
            pose_from_webots(at, [*body.as_rotvec(), body.magnitude()], field=field),
            pose_from_webots(at, graphics.as_matrix(), axes="RUB", field=field),
        ):
            assert np.allclose(ServerPose(*pose).position, true.position)
            assert np.allclose(ServerPose(*pose).field_from_camera, true.field_from_camera)


def test_a_point_lands_on_the_pixel_that_mujocos_own_sensor_names():
    mujoco, rng = needs("mujoco"), np.random.default_rng(1)
    model = mujoco.MjModel.from_xml_string("""<mujoco><worldbody>
        <camera name="eye" fovy="70" resolution="640 360"/><body mocap="true"><site name="dot"/>
        </body></worldbody><sensor><camprojection site="dot" camera="eye"/></sensor></mujoco>""")
    data = mujoco.MjData(model)
    options = camera_from_mujoco(model.camera("eye").fovy, 640, 360)
    lens = Camera(model=options.pop("lens"), **options).lens(LENS)
    for _ in range(20):
        model.cam_pos[0], model.cam_quat[0] = rng.normal(size=3), Rotation.random(1, rng).as_quat()
        mujoco.mj_forward(model, data)
        pose = pose_from_mujoco(data.cam_xpos[0], data.cam_xmat[0])
        assert is_near(pose_from_mujoco(model.cam_pos[0], quat_wxyz=model.cam_quat[0]), *pose)
        ahead = np.array([2, *rng.uniform(-1, 1, 2)])
        data.mocap_pos[0] = ServerPose(*pose).to_field(ahead)
        mujoco.mj_forward(model, data)
        # MuJoCo counts from the first pixel's corner.
        assert lens.project(ahead) == pytest.approx(data.sensordata - 0.5, abs=1e-3)
        # Behind the camera a point has the same pixel, so ask the camera's own frustum too.
        scene, view = mujoco.MjvScene(model, 9), mujoco.MjvCamera()
        view.type, view.fixedcamid = mujoco.mjtCamera.mjCAMERA_FIXED, 0
        mujoco.mjv_updateScene(model, data, mujoco.MjvOption(), None, view, 0, scene)
        forward, _, up = ServerPose(*pose).field_from_camera.T
        assert np.allclose([scene.camera[0].forward, scene.camera[0].up], [forward, up], atol=1e-5)


def test_a_right_angle_makes_the_focal_length_half_the_side():
    assert camera_from_mujoco(90, 640, 480)["fx"] == pytest.approx(240)
    assert camera_from_webots(QUARTER, 640, 480)["fx"] == pytest.approx(320)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pose_from_ros_body(AT, (0, 0, 0, 0)), "quat_xyzw is zero"),
        (lambda: pose_from_ros_body((1, 2), (0, 0, 0, 1)), "position must be 3"),
        (lambda: pose_from_mujoco(AT, np.zeros(9)), "not a rotation"),
        (lambda: pose_from_mujoco(AT, -IDENTITY), "not a rotation"),
        (lambda: pose_from_mujoco(AT, (1, 0, 0, 0)), "xmat must be 9"),
        (lambda: pose_from_mujoco(AT), "either xmat or quat_wxyz"),
        (lambda: pose_from_webots(AT, [math.nan] * 9), "4 or 9 finite"),
        (lambda: pose_from_webots(AT, (0, 0, 0, 1)), "no axis"),
        (lambda: pose_from_webots(AT, IDENTITY, axes="NUE"), "'FLU' or 'RUB'"),
        (lambda: camera_from_webots(60, 640, 480), "between 0 and π"),
        (lambda: Placement(up="x"), "'y' or 'z'"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(BadRequestError, match=words):
        call()
