import shutil
from types import SimpleNamespace

import pytest

from realitysim_server.app.cli import run
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.simulation.synthetic_recording import write_synthetic_recording
from tests.walks import LENS, POSES


@pytest.fixture(scope="session")
def rendered(tmp_path_factory):
    """Two recordings of one venue, and their true poses beside them."""
    root = tmp_path_factory.mktemp("rendered")
    for name, poses in (("walk", POSES[:36:3]), ("later", POSES[50:86:3])):
        truth = write_synthetic_recording(root / name, lens=LENS, poses=poses)
        write_pose_table(root / f"{name}.csv", truth)
    return root


@pytest.fixture
def cli(rendered, tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a copy of the recordings, and expects its exit status."""
    shutil.copytree(rendered, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("REALITYSIM_DATA", raising=False)

    def call(words, *more, status=0):
        code = run([*words.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err)

    return call
