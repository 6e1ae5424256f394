"""A short synthetic walk with exact truth, rendered once for each test process."""

from dataclasses import replace
from functools import cache

import cv2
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
DARK = np.full((LENS.height, LENS.width, 3), 12, np.uint8)
# The same hall and carpet, with no goal and no line that shows.
UNPAINTED = replace(FIELD, line_width=0.001, goal=None)


@cache
def render(pose, field=FIELD, lens=LENS):
    return _venue(field).render(lens, pose, noise_seed=round(abs(pose.x) * 1e6))


@cache
def _venue(field):
    return SyntheticVenue(field, 0)


def scribbled(seed):
    """A carpet with long white lines that belong to no field."""
    image = np.full_like(DARK, (40, 120, 50))
    for u0, v0, u1, v1 in np.random.default_rng(seed).integers(0, [400, 300] * 2, (14, 4)).tolist():
        cv2.line(image, (u0, v0), (u1, v1), (235, 235, 235), 3, cv2.LINE_AA)
    return image


def errors(found, true):
    """Meters (n,) and degrees (n,) between two lists of poses."""
    arrays = (np.array([pose.as_array() for pose in poses]) for poses in (found, true))
    difference = pose_difference(*arrays)
    angles = np.degrees(np.linalg.norm(difference[:, 3:], axis=1))
    return np.linalg.norm(difference[:, :3], axis=1), angles


def under_sodium_lamps(image):
    """The image of a camera that sees no blue, so that white lines are yellow."""
    return cv2.transform(image, np.array([[0, 0, 0, 30], [0, 0.8, 0, 0], [0, 0, 0.9, 0]]))
