import math

import numpy as np
import pytest

from benchmarks.packing import KINDS, odometry_message
from realitysim_server.errors import InputError
from realitysim_server.formats.bags.frame_tree import BODY_FROM_OPTICAL, is_optical
from realitysim_server.formats.bags.options import BagOptions
from realitysim_server.formats.bags.reader import open_bag
from realitysim_server.geometry.pose import Pose, wrap_angle
from tests.formats.bags.making import at, image, tf, write

HERE = Pose(0, 0, 0, 0)


def odometry(seconds, pose, topic="/odom", child="base_link"):
    return topic, seconds, odometry_message(at(seconds), "odom", child, pose)


def frames(*times, frame="camera_optical_frame"):
    return [("/image", time, image(time, frame=frame)) for time in times]


def humanoid(*, footprint=True):
    """The torso is 0.3 m up and walks along y. The head turns left; its camera is 0.1 m ahead."""
    yield "/tf_static", 0, tf(0, "head", "camera", Pose(0.1, 0, 0, 0, 0.4))
    yield "/tf_static", 0, tf(0, "/camera", "camera_optical_frame", HERE, optical=True)
    for time in (0, 0.5, 1):
        torso = Pose(0, time, 0.3, math.pi / 2)
        yield odometry(time, torso)
        yield "/tf", time, tf(time, "odom", "base_link", torso)
        yield "/tf", time, tf(time, "map", "odom", Pose(9 * time, 0, 0, 0))
        yield "/tf", time, tf(time, "base_link", "head", Pose(0, 0, 0.2, time))
        if footprint:
            yield "/tf", time, tf(time, "base_link", "base_footprint", Pose(0, 0, -0.3, 0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("source", [None, "tf"])
def test_a_turning_head_on_a_walking_torso(tmp_path, kind, source):
    file = write(tmp_path, [*humanoid(), *frames(0.2, 0.9)], kind)
    opened = open_bag(file, BagOptions(odometry=source))
    assert (opened.notices, opened.facts["odometry"]) == (
        [],
        "tf, from odom" if source else "/odom",
    )
    for time, sensors in zip((0.2, 0.9), opened.sensors, strict=True):
        ahead, left = 0.1 * math.cos(time), 0.1 * math.sin(time)
        assert sensors.odometry == pytest.approx((-left, time + ahead, math.pi / 2 + time))
        assert (sensors.z, sensors.pitch, sensors.roll) == pytest.approx((0.5, 0.4, 0))
        assert sensors.in_base.as_array() == pytest.approx([ahead, left, 0.5, time, 0.4, 0])


@pytest.mark.parametrize("options", [BagOptions(), BagOptions(None, "none", "base_link")])
def test_a_torso_gives_tilt_but_no_height(tmp_path, options):
    opened = open_bag(write(tmp_path, [*humanoid(footprint=False), *frames(0.2)]), options)
    (sensors,) = opened.sensors
    assert (sensors.z, sensors.in_base, sensors.pitch) == (None, None, pytest.approx(0.4))
    assert (sensors.odometry is None) == (options.odometry == "none")
    assert "but not its height" in opened.notices[0]


@pytest.mark.parametrize("is_z_forward", [False, True])
@pytest.mark.parametrize("name", ["camera", "camera_link"])
def test_axes_are_told_apart_without_the_name(name, is_z_forward):
    for yaw, pitch, roll in np.random.default_rng(0).uniform(
        (-3, -0.5, -0.2), (3, 1.1, 0.2), (99, 3)
    ):
        rotation = Pose(0, 0, 0, yaw, pitch, roll).field_from_camera
        rotation = rotation @ BODY_FROM_OPTICAL if is_z_forward else rotation
        assert is_optical(name, rotation[None]) == is_z_forward


def test_an_optical_frame_that_nobody_turned_has_body_axes(tmp_path):
    mount = tf(0, "base_footprint", "camera_optical_frame", Pose(0, 0, 0.4, 0, 0.3))
    (sensors,) = open_bag(write(tmp_path, [("/tf", 0, mount), *frames(60)])).sensors
    assert (sensors.z, sensors.pitch, sensors.roll) == pytest.approx((0.4, 0.3, 0))


def test_odometry_turns_the_short_way_and_is_not_carried_far(tmp_path):
    poses = {0: Pose(0, 0, 0, 3), 1: Pose(1, 0, 0, -3), 5: Pose(5, 0, 0, 0)}
    entries = [odometry(time, pose) for time, pose in poses.items()]
    opened = open_bag(write(tmp_path, [*entries, *frames(-1, 0.5, 1.04, 3, 5, 5.2)]))
    found = [each.odometry for each in opened.sensors]
    assert [each and each[0] for each in found] == [None, 0.5, 1, None, 5, None]
    assert wrap_angle(found[1][2] - math.pi) == pytest.approx(0)
    assert {each.pitch for each in opened.sensors} == {None}
    assert "/odom covers 3 of 6 frames; it runs from 1700000000.000" in opened.notices[1]


def test_interpolation_agrees_with_numpy_in_any_order_of_arrival(tmp_path):
    random = np.random.default_rng(2)
    times, x = np.arange(101) / 50, random.normal(size=101)
    wanted = np.sort(random.uniform(0, 2, 40))
    entries = [odometry(times[n], Pose(x[n], 0, 0, 0)) for n in random.permutation(101)]
    opened = open_bag(write(tmp_path, [*frames(*wanted), *entries]))
    found = [each.odometry[0] for each in opened.sensors]
    assert found == pytest.approx(np.interp(wanted, times, x), abs=1e-6)


def test_odometry_follows_the_clock_when_it_jumps_back(tmp_path):
    entries = []
    for step in range(40):
        time = step % 20 / 10
        entries += [odometry(time, Pose(step, 0, 0, 0)), *frames(time)]
    found = [each.odometry for each in open_bag(write(tmp_path, entries)).sensors]
    assert [each[0] for each in found] == pytest.approx(range(40))


def test_choices_that_the_bag_cannot_meet_are_named(tmp_path):
    entries = [odometry(0, Pose(x, 0, 0, 0), topic) for x, topic in enumerate(("/legs", "/fused"))]
    file = write(tmp_path, entries + frames(0))
    assert "choose one of /legs, /fused with --odometry" in open_bag(file).notices[0]
    assert open_bag(file, BagOptions(odometry="fused")).sensors[0].odometry == (1, 0, 0)
    for options, cause in (
        (BagOptions(odometry="/odom"), "no odometry on '/odom'.*/legs, /fused"),
        (BagOptions(odometry="tf"), "to an odom, map or world frame"),
        (BagOptions(base_frame="pelvis"), "does not join the base frame 'pelvis'"),
    ):
        with pytest.raises(InputError, match=cause):
            open_bag(file, options)


def robot(space, prefix, pitch, speed, footprint="base_footprint"):
    """A robot with its topics in `space`, and a `prefix` on its frames. It walks along x."""
    for time in (0, 1):
        here, base = Pose(speed * time, 0, 0, 0), prefix + footprint
        yield f"{space}/tf", time, tf(time, "map", f"{prefix}odom", HERE)
        yield f"{space}/tf", time, tf(time, f"{prefix}odom", base, here)
        yield f"{space}/tf", time, tf(time, base, f"{prefix}camera", Pose(0, 0, 0.5, 0, pitch))


def seen(opened):
    return opened.sensors[0].odometry[0], opened.sensors[0].pitch


@pytest.mark.parametrize(("own", "other"), [("/amy", "/rory"), ("", "/rory"), ("/amy", "")])
def test_robots_with_equal_frame_names_are_kept_apart_by_namespace(tmp_path, own, other):
    entries = [*robot(other, "", 0.8, 9), *robot(own, "", 0.3, 1)]
    entries.append((f"{own}/camera/image", 0.5, image(0.5, frame="camera")))
    if other:
        entries.append(odometry(0.5, Pose(7, 0, 0, 0), f"{other}/odom", "base_footprint"))
    opened = open_bag(write(tmp_path, entries))
    assert (seen(opened), opened.notices) == (pytest.approx((0.5, 0.3)), [])


def test_the_only_tf_is_used_unless_its_robot_has_the_same_camera(tmp_path):
    entries = [*robot("/rory", "", 0.8, 9), ("/amy/image", 0.5, image(0.5, frame="camera"))]
    assert seen(open_bag(write(tmp_path, entries))) == pytest.approx((4.5, 0.8))
    entries.append(("/rory/image", 0.5, image(0.5, frame="camera")))
    opened = open_bag(write(tmp_path, entries, name="both"), BagOptions("/amy/image"))
    assert opened.sensors[0].pitch is None and "tf is not used" in opened.notices[0]


def test_a_camera_in_no_robot_s_namespace_gets_the_choices(tmp_path):
    entries = [*robot("/amy", "", 0.3, 1), *robot("/rory", "", 0.8, 9)]
    file = write(tmp_path, [*entries, *frames(0.5, frame="camera")])
    assert open_bag(file).sensors[0].pitch is None
    assert "choose one of /amy/tf, /rory/tf with --odometry" in open_bag(file).notices[0]
    assert seen(open_bag(file, BagOptions(odometry="/rory/tf"))) == pytest.approx((4.5, 0.8))


@pytest.mark.parametrize("joint", ["/", "_"])
def test_another_robot_s_footprint_and_odometry_are_not_taken(tmp_path, joint):
    own, other = f"amy{joint}", f"rory{joint}"
    entries = [*robot("", own, 0.3, 1, "base_link"), *robot("", other, 0.8, 9)]
    entries.append(odometry(0.5, Pose(7, 0, 0, 0), "/rory/odom", f"{other}base_footprint"))
    opened = open_bag(write(tmp_path, [*entries, *frames(0.5, frame=f"{own}camera")]))
    assert (seen(opened), opened.sensors[0].z) == (pytest.approx((0.5, 0.3)), None)


@pytest.mark.parametrize("mount", ["camera_base_link", "zed2_base_link", "acme_base_link"])
@pytest.mark.parametrize("base", ["base_link", "pelvis"])
def test_a_camera_s_own_base_link_is_not_the_robot_s(tmp_path, mount, base):
    links = [tf(0, base, mount, Pose(0, 0, 0.2, 0, 0.4)), tf(0, mount, "camera", HERE)]
    file = write(
        tmp_path, [*(("/tf_static", 0, each) for each in links), *frames(0, frame="camera")]
    )
    if base == "pelvis":
        assert open_bag(file).sensors[0].pitch is None
        assert f"--base-frame, which takes {mount}, pelvis" in open_bag(file).notices[0]
    options = BagOptions(base_frame=base if base == "pelvis" else None)
    assert open_bag(file, options).sensors[0].pitch == pytest.approx(0.4)
