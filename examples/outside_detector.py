"""A classical detector of black-and-white balls, as a team would plug it into an evaluation.

    python outside_detector.py               JSON lines on stdin and stdout
    python outside_detector.py --port 9000   a POST of each image to http://127.0.0.1:9000/

It needs OpenCV and NumPy only. To score your own detector, replace `detect`.
"""

import argparse
import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import cv2
import numpy as np

RADIUS = 6  # The image is shrunk step by step, so that each ball once has this radius in pixels.
FIRST_SCALE, STEP = 1.5, 1.15
LEAST_SCORE = 0.45
PATCH, CORE = (cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side)) for side in (5, 9))
SPOKES = [(np.cos(angle), np.sin(angle)) for angle in np.arange(8) * np.pi / 4]


def along_spokes(values: np.ndarray, reach: float) -> np.ndarray:
    """For each pixel, the values (8, height, width) on a circle of `reach` ball radii around it."""
    height, width = values.shape
    margin = 2 * RADIUS
    padded = np.pad(values, margin, mode="edge")
    corners = np.rint(np.array(SPOKES) * reach * RADIUS).astype(int) + margin
    return np.stack([padded[v : v + height, u : u + width] for u, v in corners])


def ball_scores(image: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each pixel: is it the center of a white disc with dark patches, on carpet?"""
    # Green carpet is darkest in red. In logarithms, contrast is the same in sun and in shade.
    green, red = (np.log(image[..., channel].astype(np.float32) + 15) for channel in (1, 2))
    white = cv2.morphologyEx(red, cv2.MORPH_CLOSE, PATCH)
    rim = along_spokes(white, 0.7) - along_spokes(red, 1.25)
    is_round = np.clip(rim / 0.3, -1, 1).mean(axis=0).clip(0)
    # Patches lie all over a ball, and unlike the gaps between lines they are dark in green too.
    darkness = cv2.morphologyEx(green, cv2.MORPH_BLACKHAT, PATCH)
    patches = along_spokes(cv2.dilate(darkness, np.ones((3, 3))), 0.5)
    is_spotted = (patches / 0.4).clip(0, 1).mean(axis=0)
    greener = along_spokes(green - red, 1.25) - cv2.dilate(green - red, CORE)
    is_on_carpet = np.clip(greener / 0.15 + 0.3, 0, 1).mean(axis=0)
    return is_round * is_spotted * is_on_carpet


def detect(image: np.ndarray) -> list[dict]:
    """The best ball, if any is good enough. Pixel (0, 0) is the center of the top-left pixel."""
    best, scale = [], FIRST_SCALE
    while min(image.shape[:2]) / scale > 4 * RADIUS:
        small = cv2.resize(image, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA)
        _, score, _, (u, v) = cv2.minMaxLoc(ball_scores(small))
        if score > (best[0]["score"] if best else LEAST_SCORE):
            x, y, radius = (u + 0.5) * scale - 0.5, (v + 0.5) * scale - 0.5, RADIUS * scale
            box = [x - radius, y - radius, x + radius, y + radius]
            best = [{"label": "ball", "box": box, "score": score}]
        scale *= STEP
    return best


def answer(data: bytes) -> dict:
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR) if data else None
    return {"error": "not an image"} if image is None else {"detections": detect(image)}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        reply = answer(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        body = json.dumps(reply).encode()
        self.send_response(400 if "error" in reply else 200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    parser = argparse.ArgumentParser(description="Find a black-and-white ball.")
    parser.add_argument("--port", type=int, help="serve HTTP on this port; 0 picks a free one")
    if (port := parser.parse_args().port) is not None:
        with HTTPServer(("127.0.0.1", port), Handler) as server:
            print(f"http://127.0.0.1:{server.server_port}/", flush=True)
            server.serve_forever()
    for line in sys.stdin:
        frame = json.loads(line)
        reply = answer(Path(frame["path"]).read_bytes())
        # Only answers go to stdout, each flushed at once. Log to stderr.
        print(json.dumps({"file": frame["file"], **reply}), flush=True)


if __name__ == "__main__":
    main()
