import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.client.conftest import needs
from tests.conftest import missing
from tests.live_server import ODD_VENUE

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(folder, *command, status=0):
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert ended.returncode == status, ended.stderr
    return ended.stdout + ended.stderr


def test_the_mujoco_robot_turns_to_the_ball_that_it_sees_and_moves_it(live_server, tmp_path):
    needs("mujoco")
    options = "--url", live_server.url, "--venue", "lab", "--seconds", "3", "--frames", "seen"
    output = run(tmp_path, sys.executable, EXAMPLES / "mujoco_loop.py", *options)
    assert float(re.search(r"moved the ball by (\S+) m", output)[1]) > 0.1
    assert len(list(tmp_path.glob("seen/*.jpg"))) == 12


def test_the_curl_script_works_and_shows_an_error(live_server, tmp_path):
    if not shutil.which("curl"):
        missing("needs curl")
    script = "sh", EXAMPLES / "curl.sh", live_server.url
    pose = json.loads(run(tmp_path, *script, ODD_VENUE).partition('"pose":')[2])
    assert (pose["x"], pose["y"]) == pytest.approx((-0.8, -0.9), abs=0.05)
    assert json.loads((tmp_path / "staged.json").read_text())["objects"][0]["visible"] == 1
    assert "there is no venue 'lap'" in run(tmp_path, *script, "lap", status=1)


def test_the_readme_lists_every_example():
    listed = re.findall(r"^\| \[`(.+?)`\]", (EXAMPLES / "README.md").read_text(), re.MULTILINE)
    assert {path.name for path in EXAMPLES.glob("[!_.]*")} == {*listed, "README.md"}
