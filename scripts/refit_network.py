"""Trains the shipped network from scratch. It takes about an hour and a half on one core."""

import torch

from realitysim_server.formats.vision_files import write_weights
from realitysim_server.vision.learning.training import train
from realitysim_server.vision.objects.network import SHIPPED_WEIGHTS
from scripts.training_sets import close_frames, training_sets

STEPS, CLOSE_STEPS, CLOSE_SHARE = 20_000, 3000, 0.15


def report(done: int, total: int) -> None:
    if done % 500 == 0:
        print(f"{done} of {total} steps", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    sets = training_sets()
    weights = train(sets, STEPS, on_progress=report)
    # Rendered close-ups come last, so that the real frames shape the features.
    sets.append((close_frames(), CLOSE_SHARE))
    write_weights(SHIPPED_WEIGHTS, train(sets, CLOSE_STEPS, weights, 1, report))
