"""Trains the shipped network afresh. It takes about an hour on one core."""

import torch

from realitysim_server.ingest.vision_files import write_weights
from realitysim_server.vision.learning.training import train
from realitysim_server.vision.network import SHIPPED_WEIGHTS
from scripts.training_sets import training_sets

STEPS = 20_000


def report(done: int, total: int) -> None:
    if done % 500 == 0:
        print(f"{done} of {total} steps", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    write_weights(SHIPPED_WEIGHTS, train(training_sets(), STEPS, on_progress=report))
