"""Install Reality Sim into a new environment, run its demo, and ingest a video and a bag."""

import argparse
import csv
import json
import math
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
MAX_POSITION_ERROR = 0.1  # meters
# Its title is in Latin-1, as older cameras write it.
WRITE_VIDEO = """
import av, pathlib, PIL.Image

with av.open("walk.mp4", "w") as video:
    video.metadata["title"] = "Zurich"
    stream = video.add_stream("libx264", 30, {"crf": "18"})
    for number, path in enumerate(sorted(pathlib.Path("exported").rglob("*.jpg"))):
        frame = av.VideoFrame.from_image(PIL.Image.open(path))
        if number == 0:
            stream.codec_context.width, stream.codec_context.height = frame.width, frame.height
        video.mux(stream.encode(frame))
    video.mux(stream.encode())
path = pathlib.Path("walk.mp4")
path.write_bytes(path.read_bytes().replace(b"Zurich", b"Z\\xfcrich"))
"""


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


def clean_environment(folder: Path) -> dict[str, str]:
    """Neither the checkout, nor the caller's settings, nor compiled code may help the product."""
    hidden = ("PYTHON", "REALITYSIM_", "NUMBA_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    return environment | {"NUMBA_CACHE_DIR": str(folder / "numba")}


def check_demo(folder: Path) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = clean_environment(folder)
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


def run(folder: Path, program: str, *words: str) -> None:
    command, environment = [folder / "venv/bin" / program, *words], clean_environment(folder)
    if subprocess.run(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL).returncode:
        raise CheckError(f"`{program} {' '.join(words)}` failed")


def check_ingest(folder: Path) -> None:
    """The demo's walk, as a video and as a bag, must get the demo's poses."""

    def realitysim(*words: str) -> None:
        run(folder, "realitysim", *words, "--data", "data")

    def poses(venue: str) -> list[dict[str, str]]:
        realitysim("export", venue, "--out", f"{venue}.csv")
        return list(csv.DictReader((folder / f"{venue}.csv").read_text().splitlines()))

    def position(row: dict[str, str]) -> list[float]:
        return [float(row[axis]) for axis in "xyz"]

    expected = poses("demo")
    realitysim("export", "demo", "--format", "recording", "--out", "exported")
    realitysim("path", "demo", "demo.csv", "--out", "walk.mcap")
    run(folder, "python", "-c", WRITE_VIDEO)
    (recording,), first = (folder / "exported").iterdir(), expected[0]
    setup = [f"--field={recording}/field.yaml", f"--height={first['z']}"]
    setup += [f"--pitch={first['pitch']}", f"--start={first['x']},{first['y']},{first['yaw']}"]
    sources = {"video": ["walk.mp4", f"--camera={recording}/camera.yaml"], "bag": ["walk.mcap"]}
    for venue, source in sources.items():
        realitysim("ingest", *source, *setup, "--venue", venue)
        found = [row for row in poses(venue) if row["status"] == "tracked"]
        if len(found) != len(expected):
            raise CheckError(f"the {venue} has {len(found)} tracked frames, not {len(expected)}")
        error = max(map(math.dist, map(position, found), map(position, expected)))
        if error > MAX_POSITION_ERROR:
            raise CheckError(f"a pose of the {venue} is {error:.2f} m from the demo's")
        print(f"The {venue}'s {len(found)} poses are within {error:.3f} m of the demo's.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("requirement", help="a wheel's path, a git+file:// URL, or the like")
    parser.add_argument("--constraint", type=Path, help="pinned versions; by default the newest")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="realitysim-install-") as folder:
        try:
            install(arguments.requirement, arguments.constraint, Path(folder))
            check_demo(Path(folder))
            check_ingest(Path(folder))
        except CheckError as error:
            sys.exit(f"check_install: {error}")


if __name__ == "__main__":
    main()
