"""Measures the vision stack's time on one core, in JPEG decodes of the same frames."""

import time

import cv2
import numpy as np

from benchmarks.common import show
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BallKind
from realitysim_server.vision.records import percepts_record
from realitysim_server.vision.stack import VisionStack
from scripts.training_sets import match_frames, nao_frames


def row(name: str, frames: list[LabelledFrame], ball: BallKind) -> list[object]:
    stack, times = VisionStack(VisionOptions(ball)), []
    for frame in (frames[0], *frames):
        file = np.frombuffer(frame.read(), np.uint8)
        started = time.perf_counter()
        image = cv2.imdecode(file, cv2.IMREAD_COLOR)
        decoded = time.perf_counter()
        percepts_record(stack.perceive(image, frame.camera()))
        times.append((decoded - started, time.perf_counter() - decoded))
    decodes, stacks = np.array(times[1:]).T
    ratios = stacks.mean() / decodes.mean(), np.percentile(stacks, 99) / decodes.mean()
    return [name, ball, f"{1e3 * stacks.mean():.1f}", *(f"{each:.1f}" for each in ratios)]


def main() -> None:
    cv2.setNumThreads(1)
    sets = {"fisheye-match, posed": list(match_frames().values()), "nao-objects": nao_frames()}
    show(
        "The vision stack at 640×480",
        ["Frames", "Ball", "Mean, ms", "Mean, decodes", "99th percentile, decodes"],
        (row(name, frames, ball) for name, frames in sets.items() for ball in BallKind),
    )


if __name__ == "__main__":
    main()
