import os
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.live_server import live_server
from tests.recording_folder import folder

__all__ = ["folder", "live_server"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# A developer's own settings would lead the tests to a real store.
for _name in [name for name in os.environ if name.startswith("REALITYSIM_")]:
    if _name != "REALITYSIM_BENCHMARK_DATA":
        del os.environ[_name]


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests, as CI does")
    parser.addoption("--list-skipped", type=Path, help="write the skipped tests' ids to this file")


def pytest_runtest_setup(item):
    is_wanted = item.config.getoption("--slow") or os.environ.get("CI") == "true"
    if item.get_closest_marker("slow") and not is_wanted:
        pytest.skip("is slow; pass --slow to run it")


def pytest_terminal_summary(terminalreporter, config):
    if path := config.getoption("--list-skipped"):
        skipped = {report.nodeid for report in terminalreporter.stats.get("skipped", ())}
        path.write_text("".join(f"{name}\n" for name in sorted(skipped)), encoding="utf-8")


def missing(reason):
    """A user's run skips what the machine cannot do; CI must do it all."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared_data():
    """The real recordings, which lie beside the checkout and are not part of it."""
    if not SHARED_DATA.is_dir():
        missing("needs the real recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def trainer():
    if not (find_spec("torch") and find_spec("onnx")):
        missing("needs PyTorch and onnx, from the extra `train`")
    import torch

    # The other cores run other tests.
    torch.set_num_threads(1)


@pytest.fixture
def write(tmp_path):
    def write(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
