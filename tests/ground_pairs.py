"""Point pairs of a known camera."""

import numpy as np

from realitysim_server.geometry.ground.tsai import TsaiCamera
from realitysim_server.geometry.pose import Pose

CAMERA = TsaiCamera(640, 480, 520.0, 319.5, 239.5, 0.15, Pose(0.05, 0.0, 0.5, 0.02, 0.45, 0.01))


def pairs(camera=CAMERA, count=40, noise=0.0, seed=0):
    """Pixels, and their ground points within 6 m."""
    rng = np.random.default_rng(seed)
    pixels = rng.uniform(6, (camera.width - 7, camera.height - 7), (count * 20, 2))
    points = camera.to_ground(pixels)
    kept = np.flatnonzero(np.hypot(*(points - camera.viewpoint[:2]).T) < 6)[:count]
    return rng.normal(pixels[kept], noise), points[kept]


def write_pairs(path, pixels, points, header="u,v,x,y"):
    np.savetxt(path, np.hstack([pixels, points]), "%.5f", ",", header=header, comments="")
    return path
