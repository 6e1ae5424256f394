"""The pytest plugin of Reality Sim's client.

Every pytest run in the environment loads it. So it lies outside the package `realitysim`, and
imports neither that nor NumPy until a test asks for its fixture.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NoReturn

import pytest

if TYPE_CHECKING:
    from realitysim import Client


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("realitysim").addoption(
        "--realitysim-url", metavar="URL", help="the Reality Sim server (default: REALITYSIM_URL)"
    )


@pytest.fixture(scope="session")
def realitysim_client(pytestconfig: pytest.Config) -> Iterator[Client]:
    """A client of your Reality Sim server. Without one the test is skipped, or fails if CI=true."""
    from realitysim import Client, TimedOutError, UnreachableError

    if not (url := pytestconfig.getoption("realitysim_url") or os.environ.get("REALITYSIM_URL")):
        _skip_or_fail("needs a Reality Sim server: pass --realitysim-url, or set REALITYSIM_URL")
    with Client(url) as client:
        try:
            client.venues()
        except (TimedOutError, UnreachableError) as error:
            reason = error.detail
        else:
            yield client
            return
    _skip_or_fail(reason)


def _skip_or_fail(reason: str) -> NoReturn:
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
