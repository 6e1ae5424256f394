import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from realitysim_pytest import realitysim_client

THEIR_TESTS = """
import sys

def test_nothing_heavy_is_loaded_unasked():
    assert not {"realitysim", "numpy", "httpx", "PIL"} & sys.modules.keys()

def test_vision(realitysim_client):
    assert realitysim_client.venue("lab").field.length == 9
"""


def test_a_teams_own_run_gets_the_fixture(live_server, closed_url, tmp_path):
    (tmp_path / "test_theirs.py").write_text(THEIR_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", f"--realitysim-url={live_server.url}"]
    environment = os.environ | {"REALITYSIM_URL": closed_url}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "2 passed" in run.stdout, run.stdout + run.stderr


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
@pytest.mark.parametrize("has_url", [False, True])
def test_without_a_server_it_skips_but_fails_in_ci(closed_url, monkeypatch, ci, outcome, has_url):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("REALITYSIM_URL", closed_url if has_url else "")
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        next(realitysim_client.__wrapped__(SimpleNamespace(getoption=lambda _: None)))
    assert raised.type is outcome.Exception
    assert (f"cannot reach {closed_url}" if has_url else "--realitysim-url") in raised.value.msg
