"""A short synthetic walk with exact truth, rendered once for each test process."""

from functools import cache

import numpy as np

from realitysim_server.geometry.pose import pose_difference
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.localization.options import Setup
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.simulation.paths import swaying_walk
from realitysim_server.simulation.synthetic_recording import DEMO_LENS, DEMO_MOUNT

FIELD, LENS, MOUNT = PRESETS["kidsize"], DEMO_LENS.resized(400, 300), DEMO_MOUNT
POSES = swaying_walk(FIELD, MOUNT, 90)
SETUP = Setup(FIELD, LENS, MOUNT, (POSES[0].x + 0.2, POSES[0].y - 0.1, POSES[0].yaw + 0.1))


@cache
def render(pose):
    return _venue().render(LENS, pose, noise_seed=round(abs(pose.x) * 1e6))


@cache
def _venue():
    return SyntheticVenue(FIELD, 0)


def errors(found, true):
    """Meters (n,) and degrees (n,) between two lists of poses."""
    arrays = (np.array([pose.as_array() for pose in poses]) for poses in (found, true))
    difference = pose_difference(*arrays)
    angles = np.degrees(np.linalg.norm(difference[:, 3:], axis=1))
    return np.linalg.norm(difference[:, :3], axis=1), angles
