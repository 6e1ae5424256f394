"""Install Reality Sim into a new environment, and check that `realitysim demo` serves an image."""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
import venv
from pathlib import Path

HANG_LIMIT = 240.0
IMAGE_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG")


class CheckError(Exception):
    """The installed product did not do what it must."""


def install(requirement: str, constraint: Path | None, folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True, symlinks=True)
    command = [str(folder / "venv/bin/python"), "-I", "-m", "pip", "install", "--quiet"]
    if constraint:
        command += ["--constraint", str(constraint)]
    if subprocess.run([*command, "--disable-pip-version-check", requirement]).returncode:
        raise CheckError(f"pip could not install {requirement}")


def fetch(port: int, path: str) -> bytes:
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(f"http://127.0.0.1:{port}{path}", timeout=HANG_LIMIT) as response:
        return response.read()


def wait_until_healthy(demo: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + HANG_LIMIT
    while time.monotonic() < deadline:
        if demo.poll() is not None:
            raise CheckError(f"the demo exited with status {demo.returncode} before it served")
        try:
            fetch(port, "/healthz")
            return
        except OSError:
            time.sleep(0.1)
    raise CheckError(f"/healthz did not answer within {HANG_LIMIT:g} s")


def check_routes(port: int) -> None:
    try:
        venues = json.loads(fetch(port, "/v1/venues"))
        image = fetch(port, "/v1/venues/demo/image?x=0&y=0&yaw=0")
    except urllib.error.HTTPError as error:
        raise CheckError(f"{error.url} answered {error.code}: {error.read()[:300]!r}") from None
    if not isinstance(venues, list) or "demo" not in [venue.get("name") for venue in venues]:
        raise CheckError(f"/v1/venues is not a list that names the venue 'demo': {venues}")
    if not image.startswith(IMAGE_SIGNATURES):
        raise CheckError(f"the image route sent neither JPEG nor PNG: {image[:40]!r}")


def check_demo(folder: Path) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # Neither the checkout, nor the caller's settings, nor compiled code may help the demo.
    hidden = ("PYTHON", "REALITYSIM_", "NUMBA_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    environment["NUMBA_CACHE_DIR"] = str(folder / "numba")
    command = [str(folder / "venv/bin/realitysim"), "demo", "--port", str(port), "--data", "data"]
    started = time.monotonic()
    demo = subprocess.Popen(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL)
    try:
        wait_until_healthy(demo, port)
        healthy = time.monotonic() - started
        check_routes(port)
        served = time.monotonic() - started
    finally:
        demo.terminate()
        try:
            demo.wait(timeout=20)
        except subprocess.TimeoutExpired:
            demo.kill()
            demo.wait()
    print(f"The demo was healthy after {healthy:.1f} s, and sent an image after {served:.1f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("requirement", help="a wheel's path, a git+file:// URL, or the like")
    parser.add_argument("--constraint", type=Path, help="pinned versions; by default the newest")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="realitysim-install-") as folder:
        try:
            install(arguments.requirement, arguments.constraint, Path(folder))
            check_demo(Path(folder))
        except CheckError as error:
            sys.exit(f"check_install: {error}")


if __name__ == "__main__":
    main()
