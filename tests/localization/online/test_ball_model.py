import math

import numpy as np
import pytest

from realitysim_server.localization.online.ball_model import BallModel, Feet, rolled

FRICTION, NOISE = 0.3, 0.02


def see(model, *places, feet=None, score=0.3):
    model.predict(0.1, feet)
    if places:
        model.correct(
            np.array(places, float),
            np.tile(np.eye(2) * NOISE**2, (len(places), 1, 1)),
            np.full(len(places), score),
        )
    return model.estimate[0]


def resting(place=(1, 0)):
    model = BallModel(FRICTION)
    for _ in range(10):
        see(model, place)
    return model


def test_a_ball_at_one_meter_a_second_stops_where_friction_says_and_stays():
    state = np.array([0.0, 0.0, 0.6, 0.8])
    assert rolled(state, 0.5, 1.0) == pytest.approx([0.45, 0.6, 0.3, 0.4])
    assert rolled(state, 0.5, math.inf) == pytest.approx([0.6, 0.8, 0, 0])


@pytest.mark.parametrize("seed", range(8))
def test_it_rests_then_follows_a_kick_then_knows_where_the_ball_stops(seed):
    random, model = np.random.default_rng(seed), BallModel(FRICTION)
    true = np.array([1.0, 0, 0, 0])
    states = np.array([see(model, true[:2] + random.normal(0, NOISE, 2)) for _ in range(30)])
    assert np.mean(states[:, 2:].any(axis=1)) <= 0.2 and np.abs(states[-1] - true)[:2].max() < 0.04
    heading = random.uniform(0, math.tau)
    true[2:] = math.cos(heading), math.sin(heading)
    for frame in range(1, 50):
        true = rolled(true, FRICTION, 0.1)
        state = see(model, true[:2] + random.normal(0, NOISE, 2))
        if frame == 4:
            assert math.dist(state[:2], true[:2]) < 0.06 and math.dist(state[2:], true[2:]) < 0.25
        if frame == 20:
            stops = rolled(np.array([state, true]), FRICTION, math.inf)
            assert math.dist(*stops) < 0.25
    assert math.dist(state[:2], true[:2]) < 0.05 and np.hypot(*state[2:]) < 0.1


def test_one_false_ball_is_ignored_but_a_moved_one_is_believed():
    model = resting()
    assert see(model, (3, 2)) == pytest.approx([1, 0, 0, 0])
    assert see(model, (1, 0)) == pytest.approx([1, 0, 0, 0])
    see(model, (3, 2))
    assert see(model, (3, 2)) == pytest.approx([3, 2, 0, 0])


def test_a_clear_ball_in_a_new_place_is_believed_at_once():
    assert see(resting(), (3, 2), score=0.8) == pytest.approx([3, 2, 0, 0])


def test_of_two_balls_it_keeps_to_its_own():
    model = resting()
    assert [see(model, (2, 1), (1, 0))[0] for _ in range(5)] == pytest.approx([1] * 5)


def test_a_fast_ball_bounces_off_a_foot_and_does_not_pass_through():
    model, true = BallModel(FRICTION), np.array([2.0, 0, -2.5, 0])
    for _ in range(5):
        see(model, (true := rolled(true, FRICTION, 0.1))[:2])
    feet = Feet(np.zeros((1, 2)), np.zeros((1, 2)), 0.1)
    states = np.array([see(model, feet=feet) for _ in range(8)])
    assert states[:, 0].min() == pytest.approx(0.1) and 0.2 < states[-1, 2] < 0.8


def test_a_walking_foot_pushes_a_resting_ball_along():
    state = see(resting(), feet=Feet(np.array([[0.93, 0]]), np.array([[0.3, 0]]), 0.1))
    assert state == pytest.approx([1.03, 0, 0.39, 0])
