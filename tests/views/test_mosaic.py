"""Views from where no frame was taken, which the mosaic alone has to make."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, ray_to_ground
from tests.db.recordings import FIELD, LENS
from tests.views.painted import (
    CARPET,
    LINE,
    RED,
    WALL,
    bare,
    grain,
    is_like,
    lit,
    look,
    overlap,
    picture,
    record,
)

YELLOW = (40, 190, 210)


def with_goals(pose):
    image = picture(pose)
    points = np.linspace(FIELD.goal_bars[:, 0], FIELD.goal_bars[:, 1], 200).reshape(-1, 3)
    radii = FIELD.goal.post_diameter / 2 * LENS.focal / pose.to_camera(points)[:, 0]
    for pixel, radius in zip(field_to_pixel(LENS, pose, points), radii, strict=True):
        if LENS.contains(pixel, 20):
            center = np.rint(16 * pixel).astype(int).tolist()
            cv2.circle(image, center, round(16 * radius), YELLOW, cv2.FILLED, shift=4)
    return image


def color_at(image, pose, point):
    u, v = np.rint(field_to_pixel(LENS, pose, point)).astype(int)
    return image[v, u].tolist()


def test_both_goals_stand_in_their_places_in_the_recorded_color(store):
    recorded, aside = Pose(0.8, 0.0, 0.5, 0.0, 0.1), Pose(1.4, -1.6, 0.6, 0.8, 0.1)
    views = record(store, {recorded: with_goals(recorded)})
    for pose in (aside, aside.mirrored()):
        found, true = (is_like(image, YELLOW) for image in (look(views, pose), with_goals(pose)))
        # A goal that stayed in the backdrop would show a second time, on the wall.
        assert found[cv2.dilate(true.view(np.uint8), np.ones((5, 5))) == 0].sum() < 60
        assert overlap(found, true) > 0.7


def test_lines_have_the_recorded_color(store):
    recorded, elsewhere = Pose(-1.0, 0.0, 0.5, 0.0, 0.5), Pose(0.6, 1.2, 0.5, np.pi, 0.7)
    image = look(record(store, {recorded: picture(recorded)}), elsewhere)
    assert color_at(image, elsewhere, [0, 1.2]) == pytest.approx(LINE, abs=6)


@pytest.mark.parametrize("contrast", [0.02, 0.1])
def test_unseen_carpet_has_the_recorded_grain(store, contrast):
    pose = Pose(-2.0, -1.0, 0.5, 0.0, 1.1)
    views = record(store, {pose: lit(picture(pose), grain(contrast))})
    green = look(views, pose.mirrored())[bare(pose), 1]
    assert green.mean() == pytest.approx(CARPET[1], rel=0.03)
    assert green.std() / green.mean() == pytest.approx(contrast, rel=0.25)


def test_carpet_that_was_hidden_goes_on_from_what_is_near(store):
    pose, spot = Pose(-2.0, -1.0, 1.5, 0.0, 1.2), np.array([-1.4, -0.45])
    ground = ray_to_ground(pose, LENS.rays)
    image = lit(picture(pose), np.where(ground[..., 1] > -0.85, 0.7, 1))
    image[np.linalg.norm(ground - spot, axis=-1) < 0.12] = RED
    back = Pose(-0.4, -0.45, 0.5, np.pi, 0.5)
    found = color_at(look(record(store, {pose: image}), back), back, spot)
    assert found == pytest.approx(0.7 * np.array(CARPET), rel=0.08)


def test_unseen_walls_are_like_the_seen_one(store):
    pose = Pose(0.0, 0.0, 0.9, np.pi / 2, 0.0)
    image = picture(pose)
    image[150:180] = RED
    image[60:100, 130:190] = YELLOW
    views = record(store, {pose: image})
    opposite, beside = look(views, pose.mirrored()), look(views, replace(pose, yaw=0.0, x=1.0))
    assert overlap(is_like(opposite, YELLOW), is_like(image, YELLOW)) > 0.8
    # No mirror image reaches this one, so it has the usual color at each height.
    assert beside[165, 160].tolist() == pytest.approx(RED, abs=30)
    assert beside[80, 160].tolist() == pytest.approx(WALL, abs=10)
