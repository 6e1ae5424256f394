import math

import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, pose_difference
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.simulation.paths import swaying_walk

FIELD = PRESETS["kidsize"]
MOUNT = Mount(0.7, 0.4, 0.05)


@pytest.mark.parametrize("name", PRESETS)
def test_a_long_walk_stays_on_the_field_at_a_robots_pace(name):
    field = PRESETS[name]
    poses = np.array([pose.as_array() for pose in swaying_walk(field, MOUNT, 2000, seed=3)])
    steps = pose_difference(poses[1:], poses[:-1])
    assert (np.abs(poses[:, :2]) < [field.length / 2, field.width / 2]).all()
    assert np.hypot(steps[:, 0], steps[:, 1]) == pytest.approx(0.035, abs=0.005)
    assert math.radians(7) < np.abs(steps[:, 3]).max() < math.radians(10.01)
    assert poses[:, [2, 4, 5]].mean(axis=0) == pytest.approx([0.7, 0.4, 0.05], abs=0.003)
    assert (poses[:, [2, 4, 5]].std(axis=0) > [0.003, 0.02, 0.02]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_short_walk_sees_every_post(seed):
    lens = Lens.from_field_of_view(640, 480, math.radians(150), "equidistant")
    poses = swaying_walk(FIELD, MOUNT, 30, seed)
    seen = [lens.contains(field_to_pixel(lens, pose, FIELD.posts)) for pose in poses]
    assert np.any(seen, axis=0).all()


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_a_walk_is_the_beginning_of_a_longer_one_with_its_seed(count):
    assert swaying_walk(FIELD, MOUNT, count, 1) == swaying_walk(FIELD, MOUNT, 90, 1)[:count]


def test_seeds_give_different_walks():
    assert swaying_walk(FIELD, MOUNT, 5, 1) != swaying_walk(FIELD, MOUNT, 5, 2)
