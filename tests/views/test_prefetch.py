import threading
import time
from contextlib import closing

import numpy as np
import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import Settings
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Pose
from realitysim_server.ingest.parallel.workers import usable_cores
from realitysim_server.interpolation.frames import Method
from realitysim_server.views.prefetch import Prefetcher
from realitysim_server.views.service import Views
from tests.conftest import missing
from tests.views.painted import look, picture, record

PATH = [Pose(-2.0 + 0.1 * step, 0.0, 0.5, 0.0, 0.4) for step in range(7)]
START, END = Pose(-2.0, 0.03, 0.5, 0.0, 0.4), Pose(-1.4, 0.03, 0.5, 0.0, 0.4)


@pytest.fixture
def unaided(store):
    return record(store, {pose: picture(pose) for pose in PATH})


@pytest.fixture
def prefetcher():
    with closing(Prefetcher()) as prefetcher:
        yield prefetcher


def decoded(views, method):
    ids = views.catalog.venue("lab").index.frames.ids.tolist()
    return sum(views.cache.has_decoded(each, method is Method.BLEND) for each in ids)


def wait_for_the_whole_path(views, method):
    deadline = time.monotonic() + 20
    while decoded(views, method) < len(PATH):
        assert time.monotonic() < deadline, "the frames ahead were never decoded"
        time.sleep(0.01)


@pytest.mark.parametrize("method", [Method.BLEND, Method.LEAST_SQUARES])
def test_the_frames_ahead_are_decoded_before_they_are_asked_for(store, unaided, prefetcher, method):
    views = Views(store, prefetcher=prefetcher)
    for each in (unaided, views):
        look(each, START, method=method)
    assert decoded(unaided, method) < len(PATH)
    wait_for_the_whole_path(views, method)
    assert np.array_equal(look(views, END, method=method), look(unaided, END, method=method))


def test_the_server_prefetches(store, unaided):
    if usable_cores() < 2:
        missing("needs a second core")
    app = create_app(Settings(data=store.directory))
    with TestClient(app) as client:
        query = {"x": START.x, "y": START.y, "yaw": 0, "method": "least-squares"}
        assert client.get("/v1/venues/lab/image", params=query).status_code == 200
        wait_for_the_whole_path(app.state.views, Method.LEAST_SQUARES)


def test_nothing_is_prefetched_while_another_view_needs_the_core(store, unaided, prefetcher):
    views = Views(store, prefetcher=prefetcher)
    with prefetcher.rendering():
        look(views, START, method=Method.LEAST_SQUARES)
    prefetcher.close()
    assert decoded(views, Method.LEAST_SQUARES) == 1


def test_new_wishes_replace_old_ones_and_a_damaged_frame_stops_none(prefetcher):
    loaded, started, replaced, done = [], threading.Event(), threading.Event(), threading.Event()

    def damaged():
        started.set()
        replaced.wait(20)
        raise InputError("damaged")

    prefetcher.wish([damaged, lambda: loaded.append("behind")])
    assert started.wait(20)
    prefetcher.wish([lambda: loaded.append("near"), lambda: loaded.append("far"), done.set])
    replaced.set()
    assert done.wait(20)
    assert loaded == ["near", "far"]
