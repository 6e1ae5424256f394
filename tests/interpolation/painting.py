"""Plain pictures of a field, and a measure of where their lines are."""

import numpy as np

from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import PosedImage

CARPET, LINE, SKY = (40, 130, 40), (255, 255, 255), (200, 120, 60)


def paint(field, lens, pose):
    ground = ray_to_ground(pose, lens.rays)
    image = np.full((lens.height, lens.width, 3), SKY, np.uint8)
    image[np.isfinite(ground[..., 0])] = CARPET
    image[field.distance_to_markings(ground) < field.line_width / 2] = LINE
    return PosedImage(image, lens, pose)


def share_of_white_on_lines(image, field, lens, pose, minimum=100):
    """Of the white pixels within 2.5 m, those within 5 cm of a marking's center."""
    ground = ray_to_ground(pose, lens.rays[image.min(axis=-1) > 170])
    ground = ground[np.linalg.norm(ground - pose.position[:2], axis=1) < 2.5]
    assert len(ground) > minimum
    return np.mean(field.distance_to_markings(ground) < 0.05)
