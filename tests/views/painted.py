"""Venues of plainly painted frames, so that the right value of each pixel of a view is known."""

import cv2
import numpy as np

from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views
from tests.db.recordings import FIELD, LENS, add, frame, tag

CARPET, LINE, WALL, RED = (50, 120, 50), (200, 200, 200), (130, 130, 130), (30, 30, 170)


def picture(pose):
    """The carpet and its lines, in gray surroundings."""
    ground = ray_to_ground(pose, LENS.rays)
    image = np.full((LENS.height, LENS.width, 3), WALL, np.uint8)
    image[np.all(np.abs(ground) < FIELD.half_carpet, axis=-1)] = CARPET
    image[FIELD.distance_to_markings(ground) < FIELD.line_width / 2] = LINE
    return image


def lit(image, gain):
    """Times a number, or times a gain (height, width) for each pixel."""
    return np.rint(image * np.atleast_3d(gain)).clip(0, 255).astype(np.uint8)


def grain(contrast, blur=0.7):
    """A gain (height, width) whose deviation is `contrast`."""
    noise = np.random.default_rng(0).normal(size=(LENS.height, LENS.width))
    noise = cv2.GaussianBlur(noise, (0, 0), blur)
    return 1 + contrast * noise / noise.std()


def bare(pose):
    """The pixels that show carpet, well clear of its lines and its edge."""
    is_carpet = np.all(picture(pose) == CARPET, axis=-1)
    return cv2.erode(is_carpet.view(np.uint8), np.ones((11, 11))) > 0


def is_like(image, color):
    return np.abs(image.astype(int) - color).max(axis=-1) < 40


def overlap(mask, other):
    """The intersection over the union."""
    return np.sum(mask & other) / np.sum(mask | other)


def record(store, *recordings):
    """The views of a venue with these recordings, each a dict from poses to images."""
    for name, images in enumerate(recordings):
        frames = [
            frame(store, cv2.imencode(".png", image)[1].tobytes(), tag(number, pose=pose))
            for number, (pose, image) in enumerate(images.items())
        ]
        add(store, frames, name=f"walk-{name}")
    return Views(store)


def look(views, pose, **options):
    request = ViewRequest(pose.x, pose.y, pose.yaw, pose.z, pose.pitch, pose.roll, **options)
    return views.render(views.catalog.venue("lab"), request)[0]
