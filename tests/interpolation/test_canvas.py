import cv2
import numpy as np
import pytest

from realitysim_server.compatibility.retired.background_fits import fit_vignette
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.interpolation.background.proxy_geometry import ProxyGeometry
from realitysim_server.interpolation.background.vignette import shading
from realitysim_server.interpolation.methods.field_paint import add_lines
from realitysim_server.interpolation.warp.cameras import NOWHERE, Cameras
from realitysim_server.interpolation.warp.canvas import Canvas
from realitysim_server.interpolation.warp.line_table import line_table
from realitysim_server.interpolation.warp.mesh import node_pixels, nodes_to_pixels
from realitysim_server.interpolation.warp.mixing import match_exposure

LENSES = [
    Lens(320, 240, 272, 280, 160, 118, "plumb_bob", (-0.2, 0.02, 0.002, -0.003)),
    Lens(640, 480, 210, 210, 320, 240, "equidistant", (0.02, -0.01)),
]


@pytest.mark.parametrize("seed", range(6))
def test_the_canvas_does_what_remap_and_arithmetic_do(seed):
    rng = np.random.default_rng(seed)
    (width, height), step = rng.integers(2, 90, 2).tolist(), 2 * int(rng.integers(1, 9))
    image = cv2.blur(rng.integers(0, 256, (40, 50, 4), np.uint8), (3, 3))
    nodes = node_pixels(width, height, step)
    pixels = (nodes * 0.6 + rng.normal(0, 3, nodes.shape)).astype(np.float32)
    weights = rng.uniform(-0.5, 1, nodes.shape[:2]).clip(0).astype(np.float32)
    offsets = rng.normal(0, 40, (*weights.shape, 3)).astype(np.float32)

    def full(values):
        return nodes_to_pixels(values, step, (width, height))

    moved = cv2.remap(image, full(pixels), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    expected = np.clip(moved[..., :3] * full(weights)[..., None] + full(offsets), 0, 255)
    canvas = Canvas(width, height, step)
    canvas.add(image, pixels, weights)
    canvas.shift(offsets)
    assert np.abs(canvas.image() - expected).max() < 3
    canvas.cover(image, pixels, weights)
    expected += (full(weights) * moved[..., 3] / 255)[..., None] * (moved[..., :3] - expected)
    assert np.abs(canvas.image() - expected).max() < 4


@pytest.mark.parametrize("lens", LENSES)
def test_cameras_project_as_their_lenses_do(lens):
    points, pose = np.random.default_rng(0).normal(0, 3, (3000, 3)), Pose(1, -1, 0.5, 2, 0.4, 0.1)
    [pixels], [insets] = Cameras.of([(lens, pose)]).project(points)
    expected = field_to_pixel(lens, pose, points)
    inside = lens.contains(expected)
    assert np.abs(pixels - expected)[inside].max() < 0.01
    assert np.array_equal(insets >= 0, inside)
    assert np.all(pixels[np.isnan(expected)] == NOWHERE)


def test_the_backdrop_s_pixels_and_the_hall_s_points_are_inverse():
    proxy = ProxyGeometry(PRESETS["spl"], np.array([1, 2, 0.5, 3, 4.0]))
    pixels = np.random.default_rng(0).uniform(150, 1250, (500, 2))
    assert proxy.to_backdrop(proxy.from_backdrop(pixels)) == pytest.approx(pixels, abs=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_the_line_table_paints_the_markings(name):
    field, table = PRESETS[name], line_table(PRESETS[name])
    rng, paint = np.random.default_rng(0), PRESETS[name].line_width
    points = field.sample_markings(0.02)[0][:, :2]
    points = points + rng.normal(0, paint, points.shape)
    columns, rows = ((points + table.half) / table.cell).astype(int).T
    lines = table.lines[rows, columns]
    painted = np.abs(np.vecdot(lines[:, :2], points) - lines[:, 2]) < paint / 2
    assert np.mean(painted == (field.distance_to_markings(points) < paint / 2)) > 0.99


@pytest.mark.parametrize("name", ["spl", "adultsize"])
def test_a_penalty_mark_is_drawn_as_a_cross_with_square_corners(name):
    field, lens = PRESETS[name], Lens.from_field_of_view(160, 160, 0.6)
    mark, paint = field.penalty_marks[0], field.line_width
    pose, canvas = Pose(*mark, 0.5, 0.4, np.pi / 2), Canvas(160, 160, 8)
    rays = lens.unproject(node_pixels(160, 160, 8)) @ pose.field_from_camera.T
    add_lines(canvas, field, pose, rays.astype(np.float32), np.full(rays.shape, 200.0))
    pixels = np.dstack(np.meshgrid(range(160), range(160))).astype(float)
    offsets = np.abs(pixel_to_ground(lens, pose, pixels) - mark)
    outside = np.maximum(offsets.max(axis=2) - paint, offsets.min(axis=2) - paint / 2)
    drawn = canvas.image()[..., 1]
    assert drawn[outside > 0.007].max() < 10 and drawn[outside < -0.007].min() > 190


def test_exposures_and_the_vignette_are_recovered():
    rng = np.random.default_rng(0)
    gains, vignette = rng.uniform(0.8, 1.25, (6, 3)), np.array([-0.2, -0.3, -0.5])
    radii, overlap = rng.uniform(0, 1, (6, 2000)), (rng.random((6, 2000)) < 0.6).astype(float)
    colors = rng.uniform(100, 200, (3, 1, 2000)) / gains.T[..., None]
    found = match_exposure(colors, overlap, np.eye(6)[0])
    assert found == pytest.approx(gains / gains[0], rel=0.04)
    shaded = colors * shading(vignette, radii)
    assert fit_vignette(shaded, overlap, radii) == pytest.approx(vignette, abs=0.03)
