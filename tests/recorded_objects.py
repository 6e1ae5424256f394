"""A small venue whose frames show a ball and a robot of known sizes."""

from functools import cache

import cv2
import numpy as np

from realitysim_server.geometry.pose import Pose
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Robot
from tests.db.recordings import FIELD, LENS, add, frame, tag
from tests.views.painted import picture

RADIUS, HEIGHT = 0.07, 0.5
POSES = [Pose(-1.9 + 0.06 * n, 0.9, 0.5, 0.03 * n, 0.3) for n in range(3)]


@cache
def scene(number, style="black-white", radius=RADIUS, with_robot=True):
    """The frame at one of the poses, with its true labels."""
    pose = POSES[number % len(POSES)]
    objects = [Ball(-0.9, 0.75, radius=radius, style=style, spin=0.8 * number)]
    objects += [Robot(-0.4, 1.4, yaw=3.0, height=HEIGHT)] * with_robot
    composite = draw_objects(picture(pose), LENS, pose, FIELD, objects)
    return cv2.GaussianBlur(composite.image, (0, 0), 0.5), composite.labels


def png(image):
    return cv2.imencode(".png", image)[1].tobytes()


def add_scenes(store, images=None, **options):
    images = [scene(n)[0] for n in range(len(POSES))] if images is None else images
    frames = [
        frame(store, png(image), tag(n, pose=POSES[n % len(POSES)]))
        for n, image in enumerate(images)
    ]
    return add(store, frames, **options)


def changed(image, before):
    return np.abs(image.astype(int) - before).max(axis=2)
