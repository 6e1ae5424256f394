"""Programs that were written for a release still run. Each program asserts its own results."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from realitysim_server.db.store import Store
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.live_server import add_walk
from tests.walks import LENS, POSES

PROGRAMS = Path(__file__).parent / "programs"


@pytest.mark.slow
def test_the_released_client_works_with_todays_server(release, live_server, tmp_path):
    add_walk(live_server.data, venue := release.name)
    folder = tmp_path / "later"
    truth = write_synthetic_recording(folder, lens=LENS, poses=POSES[50:52])
    write_pose_table(folder / "poses.csv", truth)
    with (folder / "recording.yaml").open("a") as settings:
        settings.write("poses: poses.csv\n")
    result = subprocess.run(
        [sys.executable, PROGRAMS / "simulator.py", live_server.url, venue, folder],
        env=os.environ | {"PYTHONPATH": str(release / "client/src")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert Path(result.stdout.strip()) == release / "client/src/realitysim/__init__.py"


def test_a_batch_script_with_the_released_names_gives_right_values(archive):
    runpy.run_path(str(PROGRAMS / "batch.py"))
    with Store(archive / "store") as store:
        assert store.venue("copy").frame_count == 1
