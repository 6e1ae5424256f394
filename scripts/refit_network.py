"""Trains the shipped network from scratch. It takes about two hours on one core."""

from collections.abc import Collection

import torch

from realitysim_server.formats.vision_files import write_weights
from realitysim_server.vision.learning.model import from_onnx, to_onnx
from realitysim_server.vision.learning.training import train
from realitysim_server.vision.objects.network import SHIPPED_WEIGHTS
from scripts.training_sets import close_frames, footage_sets, training_sets

STEPS, CLOSE_STEPS, CLOSE_SHARE = 20_000, 3000, 0.15
FOOTAGE_STAGES = ((3000, 1e-3), (700, 4e-4))  # steps and learning rate
TUNED_SHARE = 0.7


def report(done: int, total: int) -> None:
    if done % 500 == 0:
        print(f"{done} of {total} steps", flush=True)


def base_weights() -> bytes:
    """Return weights that have seen none of the other teams' footage."""
    sets = training_sets()
    weights = train(sets, STEPS, on_progress=report)
    # Rendered close-ups come later, so that the real frames shape the features.
    return train([*sets, (close_frames(), CLOSE_SHARE)], CLOSE_STEPS, weights, 1, report)


def with_footage(base: bytes, left_out: Collection[str] = ()) -> bytes:
    """Return the base weights, trained further with all venues but those left out."""
    sets = [*training_sets(), (close_frames(), CLOSE_SHARE), *footage_sets(left_out)]
    tuned = base
    for seed, (steps, rate) in enumerate(FOOTAGE_STAGES, start=2):
        tuned = train(sets, steps, tuned, seed, report, rate)
    return mixed(base, tuned)


def mixed(base: bytes, tuned: bytes) -> bytes:
    """Return a weighted mean of the two networks, which forgets less of the first venues."""
    model, others = from_onnx(base), from_onnx(tuned).state_dict()
    for name, tensor in model.state_dict().items():
        if tensor.is_floating_point():
            tensor.lerp_(others[name], TUNED_SHARE)
    return to_onnx(model)


if __name__ == "__main__":
    torch.set_num_threads(1)
    write_weights(SHIPPED_WEIGHTS, with_footage(base_weights()))
