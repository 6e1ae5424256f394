import subprocess
import sys
from dataclasses import fields, replace

import pytest

from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.interpolation.frames import Method
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Robot
from realitysim_server.views.coverage import measure_coverage
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views
from tests.db.recordings import FIELD, LENS, add, frame, tag
from tests.interpolation.painting import paint

POSES = [Pose(x, 0.1 * x, 0.5, 0.1 * x, 0.35, 0.0) for x in (-0.4, -0.2, 0.0, 0.2, 0.4)]
LOOKING_DOWN = Pose(-1.5, 1.0, 0.5, 0.0, 0.7, 0.0)
OBJECTS = [Ball(1.1, 0.1, radius=0.08), Robot(2.0, -0.6)]
REQUESTS = [
    ViewRequest(0.05, 0.03, 0.15),
    ViewRequest(-1.47, 1.0, 0.05, pitch=0.7),
    ViewRequest(1.5, 1.0, -0.5, pitch=0.1),
    ViewRequest(0.05, 0.03, 0.15, camera=Camera(80)),
    ViewRequest(0.03, 0.02, 0.3, method=Method.LEAST_SQUARES, camera=Camera(240)),
]
WITH_EFFECTS = replace(REQUESTS[0], effects=CameraEffects(Velocity(yaw_rate=3), seed=1))
GROUPS = [group.name for group in fields(DEFAULT_INTERPOLATION)]
FIELDS = [(g, each) for g in GROUPS for each in fields(getattr(DEFAULT_INTERPOLATION, g))]


@pytest.fixture(scope="module")
def default_views(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("store")) as store:
        frames = []
        for n, pose in enumerate(POSES):
            image = (paint(FIELD, LENS, pose).image * (0.7 + 0.07 * n)).astype("uint8")
            data = encode_image(draw_objects(image, LENS, pose, FIELD, OBJECTS).image, Format.PNG)
            frames.append(frame(store, data, tag(n, pose=pose)))
        with_own_feet = paint(FIELD, LENS, LOOKING_DOWN).image
        with_own_feet[-40:, 120:200] = 90
        data = encode_image(with_own_feet, Format.PNG)
        add(store, [*frames, frame(store, data, tag(len(frames), pose=LOOKING_DOWN))])
        yield store, Views(store)


def views_with(default_views, group, **changes):
    store, default = default_views
    changed = replace(getattr(DEFAULT_INTERPOLATION, group), **changes)
    views = Views(store, parameters=replace(DEFAULT_INTERPOLATION, **{group: changed}))
    # Building the mosaic again would be slow.
    views.catalog, views.cache = default.catalog, default.cache
    return views


def pixels(views):
    # Measuring the camera is slow, so that is done only if its own values were replaced.
    is_camera = views.parameters.camera is not DEFAULT_INTERPOLATION.camera
    requests = [WITH_EFFECTS] if is_camera else REQUESTS
    return [views.view("lab", replace(each, format=Format.RAW)).digest for each in requests]


@pytest.mark.parametrize(
    ("group", "name", "value"),
    [
        ("weights", "candidates", 1),
        ("weights", "magnification_fade", (0.5, 1.1)),
        ("blending", "max_exposure_gain", 1.0),
        ("blending", "max_tint", 0.0),
        ("foreground", "max_viewpoint_distance", 0.0),
        ("field_paint", "edge_blur", 4.0),
        ("least_squares", "max_misfit", 0.0),
        ("supersampling", "max_factor", 1),
    ],
)
def test_a_changed_value_changes_the_pixels(default_views, group, name, value):
    default = pixels(default_views[1])
    assert pixels(views_with(default_views, group)) == default
    assert pixels(views_with(default_views, group, **{name: value})) != default


def test_coverage_is_estimated_with_the_values_of_the_views(default_views):
    def near(views):
        return measure_coverage(views, views.catalog.venue("lab"), 1.0, 1).mean_near

    default = near(default_views[1])
    assert near(views_with(default_views, "weights", candidates=1)) < default
    assert near(views_with(default_views, "blending", mosaic_fade=(0.9, 1.0))) < default


@pytest.mark.parametrize("group", GROUPS)
def test_every_field_is_read_while_views_are_made(default_views, monkeypatch, group):
    views, read = views_with(default_views, group), set()
    values = getattr(views.parameters, group)

    def record(self, name):
        if self is values:
            read.add(name)
        return object.__getattribute__(self, name)

    names = {each.name for each in fields(values)}
    monkeypatch.setattr(type(values), "__getattribute__", record)
    pixels(views)
    assert names - read == set()


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_views_are_made_at_both_limits_of_every_value(default_views):
    for group, each in FIELDS:
        low, high = each.metadata["info"].low, each.metadata["info"].high
        if not isinstance(each.default, tuple):
            limits = [type(each.default)(limit) for limit in (low, high)]
        elif len(each.default) == 2:
            limits = [(low, low + 1e-5), (high - 1e-5, high)]
        else:
            limits = [(limit,) * len(each.default) for limit in (low, high)]
        for value in limits:
            views = views_with(default_views, group, **{each.name: value})
            for request in REQUESTS:
                image, metadata = views.render(views.catalog.venue("lab"), request)
                assert image.mean() > 30 and 0 <= metadata.coverage <= 1, (each.name, value)


@pytest.mark.parametrize(
    ("group", "name"),
    [(group, each.name) for group, each in FIELDS if each.type == tuple[float, float]],
)
def test_the_ends_of_a_fade_must_rise(group, name):
    with pytest.raises(InputError, match=f"{name} is 0.5, 0.5, but the second must be larger"):
        replace(getattr(DEFAULT_INTERPOLATION, group), **{name: (0.5, 0.5)})


def test_the_parameters_import_no_numerical_library():
    program = (
        "import sys, realitysim_server.interpolation.parameters\n"
        "assert not {'numpy', 'cv2', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
