"""Fits the shipped means and standard deviations. Run it after `refit_network`."""

from dataclasses import replace

import numpy as np

from realitysim_server.formats.vision_files import write_fitness
from realitysim_server.vision.learning.fitness_fit import Samples, fit_fitness, measure_features
from realitysim_server.vision.objects.fitness import SHIPPED_FITNESS, shipped_fitness
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import ROBOT, BallKind
from scripts import training_sets

# The sigmas of a walking robot's estimate of its camera's pose, in meters and radians.
POSE_ERROR = [0.1, 0.1, 0.01, 0.03, 0.015, 0.015]


def main() -> None:
    random = np.random.default_rng(0)
    match = [
        f for n, f in training_sets.match_frames().items() if n < training_sets.FIRST_TEST_FRAME
    ]
    walk = [frame for frame in match[: training_sets.KICK_OFF : 2] if frame.pose]

    def composite(style: BallKind) -> tuple[list, VisionOptions]:
        frames = [training_sets.with_objects(f, random, style.value, 0.06, 0.7) for f in walk]
        frames = [replace(frame, labels=frame.labels | {ROBOT}) for frame in frames]
        return frames, VisionOptions(style, ball_radius=0.06, robot_height=0.7)

    samples: Samples = {}
    for frames, options in (
        (training_sets.nao_frames(), VisionOptions()),
        (training_sets.orange_frames()[0], VisionOptions(BallKind.ORANGE)),
        (match[::3], VisionOptions()),
        *map(composite, BallKind),
    ):
        noisy_frames = [
            replace(f, pose=f.pose.from_array(f.pose.as_array() + random.normal(0, POSE_ERROR)))
            if f.pose
            else f
            for f in frames
        ]
        for key, values in measure_features(noisy_frames, options).items():
            samples.setdefault(key, []).extend(values)
    write_fitness(SHIPPED_FITNESS, fit_fitness(samples, shipped_fitness()))


if __name__ == "__main__":
    main()
