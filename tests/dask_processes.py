"""Dask's scheduler and workers as processes of their own, on loopback."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.conftest import missing
from tests.live_server import HANG_LIMIT


def need_dask():
    if not find_spec("distributed"):
        missing("needs Dask distributed, from the extra `cluster`")


def clean_environment():
    """This environment's programs come first, and none of the user's settings get through."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("REALITYSIM_", "DASK_"))}
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return kept | {"PATH": path, "NO_PROXY": "127.0.0.1"}


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, **{"env": clean_environment(), **options}) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, period=0.05):
    deadline = time.monotonic() + HANG_LIMIT
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited in vain for {condition}")
        time.sleep(period)
    return found
