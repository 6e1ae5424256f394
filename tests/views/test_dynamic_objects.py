from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.frames import Method, Scene
from tests.db.recordings import LENS
from tests.views.painted import RED, is_like, look, overlap, picture, record

ACROSS = Pose(1.0, -0.5, 0.5, np.pi / 2, 0.15)


def with_a_person(pose):
    """A red board, 40 cm wide and 1 m high, that stands on the field."""
    corners = [[0.8, 1.2, 0], [1.2, 1.2, 0], [1.2, 1.2, 1], [0.8, 1.2, 1]]
    outline = np.rint(field_to_pixel(LENS, pose, corners)).astype(np.int32)
    return cv2.fillConvexPoly(picture(pose), outline, RED)


@pytest.mark.parametrize("y", [-0.5, 1.9], ids=["over the field", "over its border"])
def test_the_robot_s_own_shoulder_goes_with_the_camera(store, y):
    pose = Pose(1.0, y, 0.5, np.pi / 2, 0.65)
    image = cv2.ellipse(picture(pose), (110, 240), (50, 160), 0, 0, 360, RED, cv2.FILLED)
    # On the ground, it would move by 40 px.
    views, aside = record(store, {pose: image}), replace(pose, x=1.1)
    assert overlap(is_like(look(views, aside), RED), is_like(image, RED)) > 0.95
    assert not is_like(look(views, aside, scene=Scene.EMPTY), RED).any()


def test_a_person_is_removed_whole_also_above_the_carpet_s_edge(store):
    image, aside = with_a_person(ACROSS), replace(ACROSS, x=1.03)
    views = record(store, {ACROSS: image})
    for method in Method:
        assert not is_like(look(views, aside, scene=Scene.EMPTY, method=method), RED).any()
    assert overlap(is_like(look(views, aside), RED), is_like(with_a_person(aside), RED)) > 0.85
