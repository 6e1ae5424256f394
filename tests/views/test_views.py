from dataclasses import replace

import numpy as np
import pytest

from realitysim_server.db.store import Store
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.interpolation.frames import Method
from realitysim_server.views.byte_cache import ByteCache
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views
from tests.db.recordings import FIELD, LENS, add, frame, tag
from tests.interpolation.painting import paint, share_of_white_on_lines

POSES = [
    Pose(-2.0, 0.0, 0.48, 0.0, 0.30, 0.01),
    Pose(-1.6, 0.0, 0.50, 0.0, 0.35, 0.02),
    Pose(-1.2, 0.0, 0.60, 0.0, 0.50, 0.06),
]
FILES = [encode_image(paint(FIELD, LENS, pose).image, Format.PNG) for pose in POSES]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        add(store, [frame(store, FILES[n], tag(n, pose=pose)) for n, pose in enumerate(POSES)])
        yield store


def test_a_stored_frame_need_only_match_the_coordinates_that_are_named(store):
    views, request = Views(store), ViewRequest(-1.195, 0.005, 0.004)
    view = views.view("lab", request)
    assert (view.metadata.source, view.data, view.format, view.metadata.pose) == (
        "stored",
        FILES[2],
        "png",
        POSES[2],
    )
    assert views.view("lab", replace(request, z=0.6)) == view
    assert views.view("lab", replace(request, pitch=0.49)).metadata.source == "interpolated"


def test_a_new_view_takes_the_venue_s_medians(store):
    view = Views(store).view("lab", ViewRequest(-1.5, 0.1, -0.1, roll=0.0))
    assert view.metadata.pose.as_array() == pytest.approx([-1.5, 0.1, 0.5, -0.1, 0.35, 0.0])
    assert (view.metadata.source, view.format, view.metadata.frames[0]) == (
        "interpolated",
        "jpeg",
        ("walk", "1.png"),
    )
    assert share_of_white_on_lines(decode_image(view.data), FIELD, LENS, view.metadata.pose) > 0.97


def test_nearest_gives_a_frame_as_recorded_with_its_own_pose(store):
    view = Views(store).view("lab", ViewRequest(-1.5, 0.1, -0.1, method=Method.NEAREST))
    assert (view.metadata.source, view.data, view.metadata.pose) == (
        "interpolated",
        FILES[1],
        POSES[1],
    )


def test_new_views_have_the_venue_s_lens_and_stored_ones_their_own(store):
    large, pose = LENS.resized(640, 480), Pose(1.2, 0.0, 0.5, 3.1, 0.35, 0.0)
    data = encode_image(paint(FIELD, large, pose).image, Format.PNG)
    add(store, [frame(store, data, tag(0, pose=pose))], name="large", lens=large)
    stored, new = (Views(store).view("lab", ViewRequest(x, 0.0, 3.1)) for x in (1.2, 1.1))
    assert (stored.metadata.lens, new.metadata.lens, new.metadata.frames[0]) == (
        large,
        LENS,
        ("large", "0.png"),
    )
    assert share_of_white_on_lines(decode_image(new.data), FIELD, LENS, new.metadata.pose) > 0.97


def test_memory_answers_only_what_it_holds_and_only_while_it_is_true(store):
    views, request = Views(store), ViewRequest(-2.0, 0.0, 0.0)
    assert views.view_from_memory("lab", request) is None
    assert views.view("lab", request) == views.view_from_memory("lab", request)
    assert views.view_from_memory("lab", replace(request, format=Format.RAW)) is None
    store.flip_recording("lab", "walk")
    assert views.view_from_memory("lab", request) is None
    assert views.view("lab", request).metadata.source == "interpolated"


@pytest.mark.parametrize("step", ["frame", "read_image"])
def test_a_frame_deleted_in_mid_request_gives_way_to_another(store, monkeypatch, step):
    add(store, [frame(store, FILES[0], tag(0, pose=POSES[0]))], name="kept")
    original = getattr(store, step)

    def delete_first(key):
        monkeypatch.undo()
        store.delete_recording("lab", "walk")
        return original(key)

    monkeypatch.setattr(store, step, delete_first)
    assert Views(store).view("lab", ViewRequest(-1.2, 0.0, 0.0)).metadata.frames == (
        ("kept", "0.png"),
    )


@pytest.mark.parametrize("cap", [0, 600_000])
def test_caches_keep_to_their_cap_and_change_no_answer(store, cap):
    small, large = Views(store, cap), Views(store)
    for x in np.linspace(-2.1, -1.1, 6):
        request = ViewRequest(x, 0.05, 0.0)
        assert small.view("lab", request) == large.view("lab", request)
    assert cap / 2 <= small.cache.size <= cap < large.cache.size


def test_the_cache_drops_what_was_used_longest_ago():
    cache = ByteCache(10)
    cache.put("a", 1, 4)
    cache.put("b", 2, 4)
    cache.get("a")
    cache.put("c", 3, 4)
    cache.put("huge", 4, 11)
    assert [cache.get(key) for key in ("a", "b", "c", "huge")] == [1, None, 3, None]
