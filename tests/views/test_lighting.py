"""The carpet is evenly green, so any unevenness in a view is a seam between its sources."""

from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from tests.db.recordings import LENS
from tests.views.painted import CARPET, WALL, bare, lit, look, picture, record

DARK, BRIGHT = Pose(-2.0, 0.0, 0.5, 0.0, 0.6), Pose(-2.0, 0.0, 0.5, 0.6, 0.6)
EXPOSED = {DARK: lit(picture(DARK), 0.85), BRIGHT: lit(picture(BRIGHT), 1.15)}
# No frame looked this way, so all of this view comes from the mosaic.
BACK = Pose(0.0, 0.5, 1.0, np.pi, 0.7)
V, U = np.mgrid[:240, :320]


def unevenness(image, pose):
    """How much brighter the brightest carpet is than the darkest."""
    darkest, brightest = np.quantile(image[bare(pose), 1], [0.02, 0.98])
    return brightest / darkest - 1


def test_frames_of_two_exposures_meet_without_a_seam(store):
    between = replace(DARK, yaw=0.3)
    image = look(record(store, EXPOSED), between)
    assert unevenness(image, between) < 0.05
    assert image[bare(between)].mean(axis=0) == pytest.approx(CARPET, rel=0.05)


@pytest.mark.parametrize(
    "recordings",
    [[EXPOSED], [{pose: image} for pose, image in EXPOSED.items()]],
    ids=["one recording", "two recordings"],
)
def test_the_mosaic_of_two_exposures_is_even(store, recordings):
    image = look(record(store, *recordings), BACK)
    assert unevenness(image, BACK) < 0.08
    assert image[bare(BACK)].mean(axis=0) == pytest.approx(CARPET, rel=0.05)


def test_the_mosaic_takes_the_tint_of_the_frame_beside_it(store):
    away = replace(DARK, yaw=-0.5)
    image = look(record(store, EXPOSED), away)
    pixels = field_to_pixel(LENS, DARK, pixel_to_ground(LENS, away, np.dstack([U, V])))
    seen, close = (LENS.contains(pixels, margin) & bare(away) for margin in (0, 40))
    of_the_frame, of_the_mosaic = image[seen].mean(axis=0), image[close & ~seen].mean(axis=0)
    assert of_the_frame == pytest.approx(0.85 * np.array(CARPET), rel=0.03)
    assert of_the_mosaic == pytest.approx(of_the_frame, rel=0.06)


def test_every_view_has_the_lens_s_vignette_and_no_trace_of_the_frames(store):
    vignette = np.exp(-0.5 * ((U - 160) ** 2 + (V - 120) ** 2) / 200**2)
    poses = [replace(DARK, yaw=yaw, pitch=pitch) for yaw in (-0.4, 0, 0.4) for pitch in (0.4, 0.7)]
    views = record(store, {pose: lit(picture(pose), vignette) for pose in poses})
    for pose in (replace(DARK, yaw=0.2, pitch=0.55), BACK):
        assert unevenness(lit(look(views, pose), 1 / vignette), pose) < 0.08
    # The frames saw the wall only at their dark upper edge.
    level = Pose(2.0, 0.0, 0.5, np.pi, 0.2)
    wall = lit(look(views, level), 1 / vignette)[:15]
    assert wall.mean(axis=(0, 1)) == pytest.approx(WALL, rel=0.06)
