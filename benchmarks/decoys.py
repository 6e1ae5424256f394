"""The four experiments of Menashe et al., §VI: a ball on the left, and a decoy on the right.

Both are placed in views of the real match, from a swaying camera whose tilt is known to 0.5°.
"""

import math
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from statistics import NormalDist

import numpy as np

from benchmarks.common import ingested, show
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.frames import Scene
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.views.composite import composite_view
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.percepts import BALL, BallKind
from realitysim_server.vision.stack import VisionStack

FRAMES, FRAME_RATE, RADIUS = 500, 30, 0.05
EYE = Pose(-2.0, 0.0, 0.5, 0.0, 0.45)
NAO = Camera(model="pinhole", fov=1.06)
DECOYS = {
    "Baseline": {},
    "Velocity": {},
    "Height": {"z": 3 * RADIUS},
    "Size": {"radius": 2 * RADIUS},
}


def experiment(views: Views, name: str, kind: BallKind, frames: int = FRAMES) -> list[object]:
    random = np.random.default_rng(0)
    left = Ball(-1.1, 0.2, radius=RADIUS, style=kind.value)
    balls = [left, replace(left, y=-0.2, **DECOYS[name])]
    stacks = [VisionStack(VisionOptions(kind, ranking=r, ball_radius=RADIUS)) for r in Ranking]
    fitness, chosen = np.zeros((frames, 2)), np.zeros((frames, 2))
    for number in range(frames):
        pose = EYE.as_array() + random.normal(0, [0.01, 0.01, 0.004, 0.02, 0.01, 0.02])
        request = ViewRequest(**asdict(Pose.from_array(pose)), scene=Scene.EMPTY, camera=NAO)
        composite = composite_view(views, "match", request, balls)
        measured_pose = Pose.from_array(pose + random.normal(0, [0, 0, 0, 0, 0.009, 0.009]))
        camera = PosedCamera(composite.view.metadata.lens, measured_pose, composite.field)
        image, t = (
            decode_image(composite.view.data),
            number / FRAME_RATE if name == "Velocity" else None,
        )
        percepts = [stack.perceive(image, camera, t) for stack in stacks]
        for each in (*percepts[0].detections, *percepts[0].rejected):
            for side, label in enumerate(composite.labels):
                if each.label == BALL and _holds(label.box, each.center):
                    fitness[number, side] = max(fitness[number, side], each.score)
        for method, own in enumerate(percepts):
            found = own.labelled(BALL)
            chosen[number, method] = bool(found) and _holds(
                composite.labels[0].box, found[0].center
            )
    if name == "Velocity" and not chosen[0, 0]:
        # The stack may lock on to either ball.
        fitness, chosen = fitness[:, ::-1], 1 - chosen
    means, sigmas = fitness.mean(axis=0), fitness.std(axis=0)
    gaussian = NormalDist().cdf((means[0] - means[1]) / math.hypot(*sigmas))
    cells = [f"{mean:.2f}, {each:.2f}" for mean, each in zip(means, sigmas, strict=True)]
    return [kind, name, *cells, *(f"{share:.2f}" for share in (gaussian, *chosen.mean(axis=0)))]


def _holds(box: tuple[float, ...], pixel: tuple[float, float]) -> bool:
    return box[0] < pixel[0] < box[2] and box[1] < pixel[1] < box[3]


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        ingested(Path(folder), "match", "fisheye-match") as store,
    ):
        views = Views(store)
        show(
            f"Decoys, {FRAMES} frames each",
            [
                "Ball",
                "Experiment",
                "μ, σ of the ball",
                "μ, σ of the decoy",
                "P_G",
                "Fitness chose it",
                "Cutoffs chose it (P_S)",
            ],
            (experiment(views, name, kind) for kind in reversed(BallKind) for name in DECOYS),
        )


if __name__ == "__main__":
    main()
