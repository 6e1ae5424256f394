"""Compares placed balls with the real ones of `fisheye-later`, in a venue of `fisheye-match`.

It needs PyTorch, onnx and transformers, and downloads facebook/dinov2-small.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import get_args

import cv2
import numpy as np
import torch

from benchmarks.common import DATA, ingested, poses_of, real, show
from realitysim_server.arrays import Array, Image
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.alignment import align_with_venue, venue_views
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.interpolation.frames import Scene
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING
from realitysim_server.rendering.objects.placed import Ball, Look, Robot
from realitysim_server.views.composite import composite_view, measured_ball_radius
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.percepts import Box

VENUE, STEPS, SERVED_FRAMES = "match", 600, 400
SIDE, DISCS = (
    224,
    (0.95, 0.75),
)  # The labelled boxes are loose, so only the smaller disc is all ball.
MATCH = DATA / "labelled/fisheye-ball", DATA / "recordings/fisheye-match/images"
LATER = DATA / "labelled/fisheye-later-ball", DATA / "recordings/fisheye-later/images"

_Sample = tuple[Image, Box]


def later_poses(views: Views) -> dict[str, Pose]:
    """Tag `fisheye-later` on the venue's side, without storing it."""
    store, recording = views.objects.store, real("fisheye-later")
    tagged = tag_recording(recording, venue=venue_views(store, VENUE, "", DEFAULT_TAGGING))
    poses = poses_of(align_with_venue(tagged, recording, "later", store, VENUE))
    return dict(zip(recording.names, map(Pose.from_array, poses), strict=True))


def placed(views: Views, frame: LabelledFrame, pose: Pose, look: Look) -> _Sample:
    """Serve the frame's pose, with a ball where the frame has its own."""
    radius, box = measured_ball_radius(views, VENUE), frame.objects[0].box
    assert radius
    lens = views.catalog.venue(VENUE).lens
    ray = pose.field_from_camera @ lens.unproject(np.reshape(box, (2, 2)).mean(axis=0))
    x, y, _ = (pose.position + ray * (radius - pose.z) / ray[2]).tolist()
    request = ViewRequest(**asdict(pose), scene=Scene.EMPTY)
    composite = composite_view(views, VENUE, request, [Ball(x, y, radius=radius, look=look)])
    return decode_image(composite.view.data), box


def disc(sample: _Sample, share: float) -> Image:
    image, (x0, y0, x1, y1) = sample
    across, down = SIDE / (x1 - x0), SIDE / (y1 - y0)
    matrix = np.array([[across, 0, -x0 * across - 0.5], [0, down, -y0 * down - 0.5]])
    crop = cv2.warpAffine(image, matrix, (SIDE, SIDE), flags=cv2.INTER_CUBIC)
    crop[np.hypot(*(np.indices((SIDE, SIDE)) - (SIDE - 1) / 2)) > share * SIDE / 2] = 128
    return crop


def distances(views: Views, poses: dict[str, Pose]) -> Iterator[Sequence[object]]:
    model = import_module("transformers").AutoModel.from_pretrained("facebook/dinov2-small").eval()

    def mean_embedding(samples: Sequence[_Sample], share: float) -> Array:
        rgb = np.array([disc(each, share) for each in samples])[..., ::-1] / 255
        batch = torch.from_numpy((rgb - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).float()
        with torch.no_grad():
            embeddings = model(batch.permute(0, 3, 1, 2)).pooler_output
        return np.asarray(torch.nn.functional.normalize(embeddings).mean(dim=0))

    def samples(frames: Sequence[LabelledFrame]) -> list[_Sample]:
        return [(decode_image(each.read()), each.objects[0].box) for each in frames]

    match, later = ([f for f in open_labelled_set(*s).frames if f.objects] for s in (MATCH, LATER))
    match, later = match[::6], later[::2]
    goals = [mean_embedding(samples(later), share) for share in DISCS]

    def gaps(own: Sequence[_Sample]) -> Array:
        return np.linalg.norm(np.subtract([mean_embedding(own, s) for s in DISCS], goals), axis=1)

    between_recordings = gaps(samples(match))
    for look in get_args(Look):
        served = [placed(views, each, poses[Path(each.name).name], look) for each in later]
        yield look, *(f"{ratio:.2f}" for ratio in gaps(served) / between_recordings)


def speeds(views: Views) -> Iterator[Sequence[object]]:
    request = ViewRequest(-1.5, 0, 0, pitch=0.45, scene=Scene.EMPTY)
    places = (0, -1), (0.3, 0.5), (2, 0), (3, -1.5), (1, 2)

    def seconds(objects: Sequence[Ball | Robot]) -> float:
        times = []
        for _ in range(20):
            started = time.process_time()
            composite_view(views, VENUE, request, objects)
            times.append(time.process_time() - started)
        return float(np.median(times))

    for look in get_args(Look):
        robots = [Robot(x, y, height=1.6, look=look) for x, y in places]
        ratio = seconds([Ball(-0.5, 0.3, radius=0.1, look=look), *robots]) / seconds([])
        yield look, f"{ratio:.1f}"


def command(*words: object) -> str:
    program = [sys.executable, "-c", "from realitysim_server.app.cli import main; main()"]
    return subprocess.check_output([*program, *map(str, words)], text=True)


def ball_f1(weights: Path, *labelled_set: object) -> str:
    """Train from scratch on the balls of a set, and score on the real `fisheye-later`."""
    command("train", "network", *labelled_set, "--afresh", "--steps", STEPS, "--out", weights)
    later = LATER[0], "--images", LATER[1], "--classes", "ball"
    report = json.loads(command("evaluate", "vision", *later, "--weights", weights, "--json"))
    return next(f"{each['value']:.2f}" for each in report["figures"] if "F1" in each["name"])


def served_f1(folder: Path, data: Path, look: Look) -> str:
    out, options = folder / look, ("--count", SERVED_FRAMES, "--val", 0, "--look", look)
    command("dataset", VENUE, "--out", out, "--format", "coco", *options, "--data", data)
    labels = out / "annotations/instances_train.json"
    return ball_f1(folder / f"{look}.onnx", labels, "--classes", "ball", "--unlabelled", "empty")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ingested(folder / "store", VENUE, "fisheye-match") as store:
            views = Views(store)
            header = ["Look", *(f"Disc of {share:.0%} of the box" for share in DISCS)]
            rows = distances(views, later_poses(views))
            show("Distance from the real balls, over that between the recordings", header, rows)
            show("A ball and five robots", ["Look", "Time, in empty views"], speeds(views))
        scores = [
            ("Real frames", ball_f1(folder / "real.onnx", MATCH[0], "--images", MATCH[1])),
            ("Served frames", served_f1(folder, folder / "store", "recorded")),
        ]
        show("A detector that is trained from scratch", ["Trained on", "Ball F1"], scores)


if __name__ == "__main__":
    main()
