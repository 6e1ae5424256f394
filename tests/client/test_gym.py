import warnings

import numpy as np
import pytest

from tests.client.conftest import needs


@pytest.fixture
def environment(live_server):
    gymnasium, name = needs("gymnasium"), "realitysim.gym:RealitySim/WalkToBall-v0"
    with gymnasium.make(name, url=live_server.url, venue="lab", render_mode="rgb_array") as made:
        yield made


def test_it_passes_gymnasiums_checker_without_a_warning(environment):
    from gymnasium.utils.env_checker import check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(environment.unwrapped)


def test_a_seed_fixes_the_episode_and_the_ball_shows(environment):
    (first, info), (other, _), (again, _) = (environment.reset(seed=n) for n in (1, 2, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert 1 <= info["distance"] <= 2 and info["ball_visible"] == 1


def test_walking_to_the_ball_is_rewarded_and_ends_the_episode(environment):
    environment.reset(options={"start": (0, -1, np.pi / 2), "ball": (0, -0.45)})
    steps = [environment.step(np.float32([1, 0, 0]))[1:3] for _ in range(3)]
    assert [has_ended for _, has_ended in steps] == [False, False, True]
    assert [reward for reward, _ in steps] == pytest.approx([0.05, 0.05, 1.05])


def test_the_robot_stays_on_the_carpet(environment):
    _, info = environment.reset(seed=0, options={"start": (5.5, 0, 0)})
    assert info["ball"][0] < 4.5
    assert environment.step(np.float32([1, 1, 0]))[4]["robot"] == pytest.approx([5.5, 0.03, 0])
