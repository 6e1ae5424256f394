import re
from importlib.util import find_spec

from tests.conftest import missing
from tests.fuzzing import run_schemathesis
from tests.live_server import STORED_POSES, add_walk, running_server


def test_schemathesis_finds_no_server_error(tmp_path):
    if not find_spec("schemathesis"):
        missing("needs schemathesis, from the extra `all-tests`")
    add_walk(tmp_path / "store", "lab", poses=STORED_POSES[:2])
    with running_server(tmp_path / "store", max_running_jobs=0, log_level="error") as server:
        # /readyz rightly answers 503 while the server compiles.
        server.wait_until_ready()
        result = run_schemathesis(server.url, tmp_path, 4, "fuzzing")
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"(\d+) generated", result.stdout)[1]) > 60
