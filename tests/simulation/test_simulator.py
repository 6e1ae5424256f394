import math
from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.behavior.commands import MotionCommand
from realitysim_server.geometry.planar import PLANAR_AXES, relative
from realitysim_server.geometry.pose import Mount, wrap_angle
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.simulation.scenario import (
    BallPlan,
    Fall,
    Head,
    Kick,
    Kidnapping,
    Move,
    Odometry,
    RobotPlan,
    Scenario,
    Tilt,
)
from realitysim_server.simulation.scenario_file import load_scenario, read_scenario
from realitysim_server.simulation.simulator import Simulator

FIELD, MOUNT = PRESETS["kidsize"], Mount(0.8, 0.5)
WALKER = RobotPlan("a", ((-2, 0), (0, 0), (0, 1)), speed=0.5)
WALK = Scenario("own", 9, (WALKER,), odometry=Odometry(0, (1, 1, 1), 0))


def played(scenario, seed=0, field=FIELD, command=lambda simulator: {}):
    simulator = Simulator(scenario, field, MOUNT, seed)
    states = [simulator.states]
    while simulator.frame + 1 < scenario.frames:
        simulator.advance(command(simulator))
        states.append(simulator.states)
    return simulator, [each[scenario.robots[0].name] for each in states]


def planar(state):
    return state.camera.as_array()[PLANAR_AXES]


def test_a_robot_reaches_its_last_waypoint_and_exact_odometry_follows_the_camera():
    _, states = played(WALK)
    assert math.dist(planar(states[-1])[:2], (0, 1)) < 0.2
    first = np.array(states[0].sensors.odometry)
    for each in states:
        read = relative(first, np.array(each.sensors.odometry))
        assert read == pytest.approx(relative(planar(states[0]), planar(each)), abs=0.045)
    headings = [each.camera.yaw - each.sensors.in_base.yaw for each in states]
    assert np.abs(wrap_angle(np.diff(headings))).max() < WALKER.turn_rate / 10 + 0.015


def test_the_scale_error_is_the_bases_and_leaves_the_head_alone():
    straight = replace(WALKER, waypoints=((-2, 0), (3, 0)))
    _, states = played(Scenario("own", 4.1, (straight,), odometry=Odometry(0, (1.2, 1, 2), 0)))
    last = states[-1].sensors
    assert last.odometry == pytest.approx((1.2 * 2, 0, last.in_base.yaw))


def test_sensors_that_are_off_tell_nothing():
    last = played(WALK)[1][-1].sensors
    assert (last.z, last.pitch, last.in_base.z, last.in_base.pitch) == (None, None, 0.8, 0.5)
    state = played(replace(WALK, odometry=None, tilt=Tilt(0, 0.1)))[1][-1]
    assert (state.sensors.odometry, state.sensors.in_base) == (None, None)
    assert state.sensors.pitch == pytest.approx(state.camera.pitch + 0.1)


def test_a_seed_decides_everything():
    scenario = replace(load_scenario("kidnap"), duration=3)
    (one, first), (again, second), (_, other) = (played(scenario, seed) for seed in (1, 1, 2))
    assert (first, one.starts) == (second, again.starts)
    assert math.dist(planar(first[-1])[:2], planar(other[-1])[:2]) > 0.1
    told = relative(planar(first[0]), np.array(one.starts["walker"]))
    assert (math.hypot(*told[:2]), abs(told[2])) == pytest.approx((0.2, math.radians(6)))


@pytest.mark.parametrize("seed", range(8))
def test_a_kidnapping_is_far_up_to_symmetry_and_the_odometry_does_not_tell(seed):
    robot = replace(WALKER, kidnappings=(Kidnapping(0.5),))
    before, after = played(replace(WALK, duration=0.6, robots=(robot,)), seed)[1][-2:]
    assert min(math.dist(s * planar(before)[:2], planar(after)[:2]) for s in (1, -1)) > 1.3
    assert math.dist(before.sensors.odometry[:2], after.sensors.odometry[:2]) < 0.06


def test_the_camera_tips_before_the_fall_is_reported():
    robot = replace(WALKER, head=Head.AHEAD)
    _, steady = played(replace(WALK, duration=3, robots=(robot,)))
    simulator, states = played(
        replace(WALK, duration=3, robots=(replace(robot, falls=(Fall(1, 1),)),))
    )
    tips = [a.camera.pitch - b.camera.pitch for a, b in zip(states, steady, strict=True)]
    assert tips[6] == pytest.approx(0) and 0.01 < tips[7] < tips[8] < tips[9]
    assert [n for n, each in enumerate(states) if not each.is_upright] == list(range(10, 20))
    assert [(event.frame, event.kind) for event in simulator.events] == [(6, "fall"), (20, "up")]


def test_a_kicked_ball_stops_at_the_same_spot_of_any_field():
    ball = BallPlan((1, 1), friction=0.5, kicks=(Kick(0.5, 0.6, -0.8),))
    for field in (FIELD, PRESETS["adultsize"]):
        simulator, _ = played(replace(WALK, duration=4, field_size=(9, 6), ball=ball), field=field)
        assert simulator.ball == pytest.approx(
            [1.6 * field.length / 9, 0.2 * field.width / 6, 0, 0]
        )


def test_the_referee_keeps_away_from_the_robots_which_see_each_other():
    robots = tuple(RobotPlan(name, ((x, 0),)) for name, x in (("a", -1), ("b", 0)))
    scenario = Scenario("own", 0.2, robots, ball=BallPlan((0, 1), moves=(Move(0.1, away=3),)))
    for seed in range(8):
        ball, other = played(scenario, seed)[1][-1].objects
        assert min(math.dist((ball.x, ball.y), (x, 0)) for x in (-1, 0)) >= 3
        assert (other.x, other.y, other.height) == (0, 0, pytest.approx(0.96))


def test_a_searching_robot_walks_around_another():
    robots = RobotPlan("a", ((-1.5, 0),), yaw=0), RobotPlan("b", ((0, 0),))

    def command(simulator):
        return {
            "a": MotionCommand(
                True, relative(planar(simulator.states["a"]), np.array([1.5, 0, 0]))[:2]
            )
        }

    path = np.array(
        [planar(m)[:2] for m in played(Scenario("own", 18, robots), command=command)[1]]
    )
    assert math.dist(path[-1], (1.5, 0)) < 0.2
    assert np.hypot(*path.T).min() > 0.35


def test_a_camera_s_velocity_follows_its_poses_but_not_a_kidnapping(write):
    text = """
duration: 1
robots: [{waypoints: [[0, 0], [2, 0]], kidnappings: [{t: 0.3, x: 0.5, y: 0, yaw: 0}]}]
"""
    plain = read_scenario(write(text, "plain.yaml"))
    camera = "camera: {motion_blur: true, noise: true, exposure_time: 0.02}"
    runs = []
    for scenario in (plain, read_scenario(write(text + camera, "blurred.yaml"))):
        simulator = Simulator(scenario, FIELD, MOUNT, 0)
        runs.append([simulator.states["robot-1"]])
        for _ in range(4):
            simulator.advance({})
            runs[-1].append(simulator.states["robot-1"])
    assert [each.camera for each in runs[0]] == [each.camera for each in runs[1]]
    assert not any(each.effects for each in runs[0])
    effects = [each.effects for each in runs[1]]
    assert [each.velocity is None for each in effects] == [True, False, False, True, False]
    turn = runs[1][2].camera.yaw - runs[1][1].camera.yaw
    assert effects[2].velocity.yaw_rate == pytest.approx(10 * turn)
    assert (effects[4].seed - effects[0].seed, effects[4].exposure_time) == (4, 0.02)
