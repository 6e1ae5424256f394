"""What can go wrong on a cluster. tests/test_compose.py has the real one that loses a worker."""

import gc
import pickle
import shutil
import socket
import sys
import time
import weakref
import zipfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from realitysim_server.app.cli import run
from realitysim_server.db.store import Store
from realitysim_server.errors import InputError
from realitysim_server.ingest.parallel import cluster as cluster_module
from realitysim_server.ingest.parallel.cluster import connect
from realitysim_server.ingest.parallel.cluster_task import Task, packed
from realitysim_server.ingest.pipeline import ingest_recordings
from realitysim_server.ingest.recording.opening import Skipped, open_recording
from realitysim_server.ingest.tagging import Tagged
from realitysim_server.interpolation.background.preprocessing import PreprocessedRecording
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.backends import free_port
from tests.dask_processes import need_dask, started, wait_until
from tests.live_server import HANG_LIMIT
from tests.walks import LENS, POSES

NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original") / "walk"
    write_synthetic_recording(folder, lens=LENS, poses=POSES[:3])
    return folder


@pytest.fixture
def walk(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "walk"))


@contextmanager
def local_cluster(workers, folder):
    need_dask()
    import dask
    from distributed import LocalCluster

    settings = {"temporary-directory": str(folder), "distributed.scheduler.allowed-failures": 0}
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **loopback,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def staffed(tmp_path):
    """Its worker is a thread of this process."""
    with local_cluster(1, tmp_path) as cluster:
        yield cluster


@pytest.fixture
def empty(tmp_path):
    with local_cluster(0, tmp_path) as cluster:
        yield cluster


def task_of(path, job):
    recording = open_recording(path)
    return Task(recording, recording.fingerprint(), job)


def take(cluster, task):
    with connect(cluster.scheduler_address, print) as connected, connected.run([task]) as running:
        return running.take(0, lambda: None)


def skipping(skipped, _on_frame):
    return Tagged({}, skipped, None), PreprocessedRecording({}, None)


def removing(path, on_frame):
    path.unlink()
    return skipping([], on_frame)


def refused(capsys, walk, address):
    data = walk.parent / "data"
    status = run(["ingest", str(walk), "--venue=lab", f"--data={data}", "--scheduler", address])
    message = capsys.readouterr().err
    assert status == 2, message
    if data.exists():
        with Store(data) as store:
            assert not store.venues()
    return message


@pytest.mark.parametrize("address", ["", "localhost", "http://127.0.0.1:8787", "127.0.0.1:70000"])
def test_what_is_no_address_is_refused(capsys, walk, address):
    assert "is not an address like tcp://HOST:8786" in refused(capsys, walk, address)


def test_a_missing_extra_is_named(capsys, walk, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "needs the extra `cluster`" in refused(capsys, walk, f"127.0.0.1:{free_port()}")


def test_an_unreachable_scheduler_leaves_no_store(capsys, walk, monkeypatch):
    need_dask()
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    address = f"127.0.0.1:{free_port()}"
    assert f"no Dask scheduler answered at {address}" in refused(capsys, walk, address)
    assert not (walk.parent / "data").exists()


def test_a_server_that_is_no_scheduler_is_not_waited_for(capsys, walk, monkeypatch):
    need_dask()
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert f"no Dask scheduler answered at {address}" in refused(capsys, walk, address)


def test_a_cluster_without_workers_is_waited_for_and_given_up(capsys, walk, empty, monkeypatch):
    monkeypatch.setattr(cluster_module, "NO_WORKER_SECONDS", 0.1)
    message = refused(capsys, walk, empty.scheduler_address)
    assert "has no worker; waiting up to 0.1 s" in message
    assert f"start one with `dask worker {empty.scheduler_address}`" in message


@pytest.mark.parametrize(
    ("preload", "words"),
    [
        ("import sys; sys.modules['realitysim_server'] = None", "{} cannot import Reality Sim"),
        (
            "from realitysim_server.ingest.parallel import cluster_task as t; t._VERSION = '0.0.1'",
            "{} runs Reality Sim 0.0.1, and this is",
        ),
        (
            "import os, distributed; distributed.get_worker = lambda: os._exit(1)",
            "that took it died, 1 in all, perhaps for lack of memory; see the log of {}",
        ),
    ],
    ids=["no package", "another version", "dies"],
)
def test_an_unfit_worker_is_named(capsys, walk, empty, preload, words):
    port = free_port()
    command = ["dask", "worker", empty.scheduler_address, "--no-nanny", "--preload", preload]
    command += ["--host", "127.0.0.1", "--worker-port", str(port), "--local-directory", walk.parent]
    with started([*command, *NO_DASHBOARD]):
        message = refused(capsys, walk, empty.scheduler_address)
    assert words.format(f"tcp://127.0.0.1:{port}") in message


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda image: shutil.rmtree(image.parents[1]), "cannot see it"),
        (lambda image: image.unlink(), "sees other files there"),
        (lambda image: image.write_bytes(image.read_bytes() + b"\0"), "sees other files there"),
    ],
    ids=["no folder", "an image less", "another image"],
)
def test_a_worker_must_see_the_same_files(staffed, walk, spoil, words):
    task = task_of(walk, partial(skipping, []))
    spoil(min(walk.glob("images/*")))
    with pytest.raises(InputError, match=f"walk: the worker tcp://127.0.0.1:\\d+ {words}"):
        take(staffed, task)


def test_files_that_vanish_midway_spoil_the_result(staffed, walk):
    with pytest.raises(InputError, match="sees other files there"):
        take(staffed, task_of(walk, partial(removing, min(walk.glob("images/*")))))


def test_only_a_frame_that_is_bad_here_too_may_be_skipped(staffed, walk):
    first = min(walk.glob("images/*"))
    job = partial(skipping, [Skipped(0, first.name, "stale file handle")])
    with pytest.raises(InputError, match=r"can be read here, but not by the worker \(stale"):
        take(staffed, task_of(walk, job))
    first.write_bytes(b"no image")
    assert len(take(staffed, task_of(walk, job))[0].skipped) == 1


@pytest.mark.parametrize("name", ["../walk", "../walk.zip"])
def test_a_relative_path_outlives_its_working_directory(walk, monkeypatch, name):
    with zipfile.ZipFile(walk.with_suffix(".zip"), "w") as archive:
        for path in walk.rglob("*"):
            archive.write(path, path.relative_to(walk))
    (here := walk.parent / "here").mkdir()
    monkeypatch.chdir(here)
    task = task_of(Path(name), None)
    monkeypatch.setattr("realitysim_server.ingest.parallel.cluster_task._work", _work)
    payload = packed(task)
    monkeypatch.chdir(walk / "images")
    here.rmdir()
    assert pickle.loads(payload).recording.fingerprint() == task.fingerprint


def _work(_version, pickled_task):
    return pickle.loads(pickled_task)


def endless(marker, on_frame):
    try:
        for _ in range(6000):
            on_frame()
            time.sleep(0.01)
    except InputError:
        marker.touch()
        raise


def test_progress_moves_and_ctrl_c_stops_the_running_task_and_the_waiting_one(staffed, walk):
    markers = [walk.parent / name for name in ("first", "second")]
    tasks = [task_of(walk, partial(endless, marker)) for marker in markers]

    def interrupt():
        if running.frames_done(0) > 1:
            raise KeyboardInterrupt

    with connect(staffed.scheduler_address, print) as connected:
        with pytest.raises(KeyboardInterrupt), connected.run(tasks) as running:
            running.take(0, interrupt)
        wait_until(markers[0].exists)
        wait_until(lambda: not staffed.workers[0].state.tasks)
        assert not staffed.scheduler.tasks
        assert running.frames_done(1) == 0


def test_a_lost_scheduler_is_told(walk, monkeypatch):
    need_dask()
    port = free_port()
    command = ["dask", "scheduler", "--host", "127.0.0.1", "--port", str(port), *NO_DASHBOARD]
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", HANG_LIMIT)
    with (
        started(command) as scheduler,
        pytest.raises(InputError, match="was lost, or dropped the work"),
        connect(f"127.0.0.1:{port}", print) as connected,
        connected.run([task_of(walk, None)]) as running,
    ):
        running.take(0, scheduler.kill)


@pytest.mark.parametrize("is_on_cluster", [False, True])
def test_no_stored_recordings_result_stays_in_memory(staffed, walk, tmp_path, is_on_cluster):
    recordings = []
    for number in range(3):
        folder = Path(shutil.copytree(walk, tmp_path / str(number)))
        sorted(folder.glob("images/*"))[number].unlink()
        (folder / "frames.csv").unlink()
        recordings.append(open_recording(folder))
    with Store(tmp_path / "data") as store, connect(staffed.scheduler_address, print) as connected:
        outcomes = ingest_recordings(
            store, "lab", recordings, cluster=connected if is_on_cluster else None
        )
        first = weakref.ref(next(outcomes).tagged)
        next(outcomes), next(outcomes)
        gc.collect()
        assert first() is None
        wait_until(lambda: not staffed.scheduler.tasks)
        outcomes.close()
