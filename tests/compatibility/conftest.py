import io
import subprocess
import zipfile
from pathlib import Path

import pytest

from tests.conftest import missing

ROOT = Path(__file__).parents[2]
RELEASES = ["ee3f7ff"]


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """A folder with the files of a released commit."""
    command = ["git", "archive", "--format=zip", request.param]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        missing(f"needs git, and a clone whose history has the release {request.param}")
    folder = tmp_path_factory.mktemp("release")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


@pytest.fixture(params=RELEASES)
def archive(request, tmp_path, monkeypatch):
    """The current folder, with a release's `store` and answers from scripts/archive_release.py."""
    with zipfile.ZipFile(Path(__file__).parent / f"releases/{request.param}.zip") as zipped:
        zipped.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
