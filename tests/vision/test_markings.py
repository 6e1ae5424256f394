import math

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.vision.field.field_view import analyze_field
from realitysim_server.vision.field.junctions import find_junctions
from realitysim_server.vision.field.segments import RayPoints, find_segments
from realitysim_server.vision.stack import VisionStack
from tests.scenes import FIELD, LENS, scene

FISHEYE = Lens.from_field_of_view(640, 480, 2.4, "equidistant")


def markings(pose, lens=LENS, is_posed=True):
    image, camera, _ = scene(pose=pose, lens=lens)
    return VisionStack().perceive(image, camera if is_posed else None).markings


def kinds_at(found, x, y):
    places = [(each.kind, each.point.ground) for each in found.junctions]
    return [kind for kind, at in places if at and math.dist((at.x, at.y), (x, y)) < 0.08]


@pytest.mark.parametrize("lens", [LENS, FISHEYE])
def test_the_circle_has_its_place_and_radius_and_two_crossings(lens):
    found = markings(Pose(-1.9, 0.3, 0.7, -0.15, 0.4), lens)
    center = found.circle.center.ground
    assert (center.x, center.y, found.circle.radius) == pytest.approx((0, 0, 0.75), abs=0.03)
    assert kinds_at(found, 0, 0.75) == kinds_at(found, 0, -0.75) == ["X"]


def test_without_a_pose_the_center_is_still_where_perspective_puts_it():
    pose = Pose(-1.9, 0.3, 0.7, -0.15, 0.4)
    center = markings(pose, is_posed=False).circle.center
    assert center.pixel == pytest.approx(field_to_pixel(LENS, pose, np.zeros(2)), abs=3)
    assert center.ground is None


def test_the_fields_corner_is_an_l_and_the_halfway_line_ends_in_a_t():
    corner, side = markings(Pose(3.5, 2.2, 0.6, 0.7, 0.5)), markings(Pose(-0.9, 2, 0.6, 0.8, 0.5))
    assert (kinds_at(corner, 4.5, 3), kinds_at(side, 0, 3)) == (["L"], ["T"])
    assert corner.circle is None and side.circle is None


def test_a_short_arc_of_the_circle_has_no_corners():
    found = markings(Pose(-0.2, 0.1, 0.5, 0.0, 0.8), is_posed=False)
    assert [each.kind for each in found.junctions if each.kind == "L"] == []


@pytest.mark.parametrize("seed", range(4))
def test_lines_lie_on_paint_and_the_boundary_on_the_carpets_edge(seed):
    x, y, yaw = np.random.default_rng(seed).uniform([1, -2, -1], [3, 2, 1])
    found = markings(Pose(x, y, 0.9, yaw, 0.5), FISHEYE)
    ends = [end.ground for line in found.lines for end in (line.start, line.end)]
    near = np.array([(end.x, end.y) for end in ends if end and end.distance < 3.5])
    assert len(near) >= 6 and np.mean(FIELD.distance_to_markings(near) < 0.06) > 0.85
    edge = np.array([(each.ground.x, each.ground.y) for each in found.boundary if each.ground])
    assert np.median(np.abs((np.abs(edge) - FIELD.half_carpet).max(axis=1))) < 0.6


def test_slight_bends_in_a_row_are_an_arc_and_no_corners():
    image = np.full((240, 320, 3), (50, 120, 50), np.uint8)
    bends = np.array([[0, 200], [60, 170], [130, 158], [200, 162], [262, 182], [319, 222]])
    cv2.polylines(image, [bends], False, (230, 230, 230), 4, cv2.LINE_AA)
    lens = Lens.from_field_of_view(320, 240, 1.0)
    points = analyze_field(image, lens).line_points
    seen = RayPoints.of(points, points.is_white, lens)
    lines = find_segments(seen, np.ones(len(seen.rays), bool), 9)
    assert len(lines) >= 4 and find_junctions(seen, lines, None, None) == []
