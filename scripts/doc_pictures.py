"""Makes the JPEG pictures in docs/images again, by following docs/tutorial.md.

Run `python -m scripts.doc_pictures`. It needs Chromium, and playwright from the extra `all-tests`.
Every picture shows the demo's synthetic venue. The SVG diagrams are source files of their own.
"""

import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

from PIL import Image, ImageDraw
from playwright.sync_api import sync_playwright
from realitysim import Ball, Client, Robot, UnreachableError

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
MAX_BYTES = 80_000
COMMAND = [sys.executable, "-c", "from realitysim_server.app.cli import main; main()"]
POSE = {"x": 0.5, "y": 0.5, "yaw": 0.0}
BALL = {"x": 1.3, "y": 0.7, "radius": 0.07}
ROBOT = {"x": 1.8, "y": 0.0, "yaw": 3.0, "jersey": "red"}


def main() -> None:
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        sys.exit("doc_pictures needs Chromium on the PATH")
    # A developer's own settings would lead the commands to a real store.
    for name in [name for name in os.environ if name.startswith("REALITYSIM_")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as scratch, running_demo(Path(scratch)) as url:
        folder = Path(scratch)
        with Client(url) as client:
            save_views(client)
        for words in (
            "export demo --format recording --out exported",
            "tag exported/synthetic-walk --start=-1,-1,1.2 --out poses.csv --overlay overlay",
            "evaluate vision --venue demo --count 30 --out report",
        ):
            subprocess.run([*COMMAND, *words.split()], cwd=folder, check=True)
        save_overlay(folder / "overlay")
        save_screenshots(browser, url, folder / "report" / "report.html")


@contextmanager
def running_demo(folder: Path) -> Iterator[str]:
    """Run the demo with its store in `folder`, and yield its URL once it answers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    command = [*COMMAND, "demo", "--data", "realitysim-data", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder) as demo, Client(url) as client:
        try:
            while demo.poll() is None:
                with suppress(UnreachableError):
                    client.venues()
                    break
                time.sleep(0.5)
            else:
                sys.exit("the demo ended before it answered")
            yield url
        finally:
            demo.terminate()


def save_views(client: Client) -> None:
    save(Image.fromarray(client.image("demo", **POSE).pixels), "view.jpg")
    frame = client.image("demo", **POSE, objects=[Ball(**BALL), Robot(**ROBOT)])
    picture = Image.fromarray(frame.pixels)
    for label in frame.objects:
        ImageDraw.Draw(picture).rectangle(label.box, outline="yellow", width=2)
    save(picture, "objects.jpg")


def save_overlay(folder: Path) -> None:
    """Save one frame of the overlay beside the plot of the path."""
    frame, plot = Image.open(folder / "00050.jpg"), Image.open(folder / "path.png")
    plot = plot.resize((plot.width * frame.height // plot.height, frame.height))
    both = Image.new("RGB", (frame.width + plot.width, frame.height))
    both.paste(frame)
    both.paste(plot, (frame.width, 0))
    save(both, "overlay.jpg")


def save_screenshots(browser: str, url: str, report: Path) -> None:
    objects = json.dumps([{"label": "ball", **BALL}, {"label": "robot", **ROBOT}])
    query = urlencode({"venue": "demo", **POSE, "overlays": "detections", "objects": objects})
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=browser, args=["--disable-background-networking"]
        )
        page = chromium.new_page(viewport={"width": 1280, "height": 720})
        for address, name in ((f"{url}/?{query}", "page.jpg"), (report.as_uri(), "report.jpg")):
            page.goto(address, wait_until="networkidle", timeout=120_000)
            save(Image.open(io.BytesIO(page.screenshot())), name)


def save(picture: Image.Image, name: str) -> None:
    """Save the picture at the best JPEG quality that stays within `MAX_BYTES`."""
    picture = picture.convert("RGB")
    picture.thumbnail((1024, 1024), Image.Resampling.LANCZOS)
    for quality in range(80, 20, -5):
        picture.save(IMAGES / name, quality=quality, optimize=True)
        if (IMAGES / name).stat().st_size <= MAX_BYTES:
            return
    sys.exit(f"{name} does not fit into {MAX_BYTES} bytes")


if __name__ == "__main__":
    main()
