"""The training loop."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel

from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.learning.crops import draw_crop
from realitysim_server.vision.learning.examples import Examples
from realitysim_server.vision.learning.loss import loss, targets
from realitysim_server.vision.learning.model import DetectorModel, from_onnx, to_onnx

BATCH = 12
_FRESH_RATE, _TUNING_RATE = 4e-3, 5e-4
_WARM_UP = 0.03


def train(
    sets: Sequence[tuple[Sequence[LabelledFrame], float]],
    steps: int,
    start: bytes | None = None,
    seed: int = 0,
    on_progress: Callable[[int, int], None] | None = None,
    rate: float | None = None,
) -> bytes:
    """Weights in ONNX, from sets of frames with their shares; afresh, or from those in `start`."""
    torch.manual_seed(seed)
    examples, random = Examples(sets), np.random.default_rng(seed)
    model = (from_onnx(start) if start else DetectorModel()).to(memory_format=torch.channels_last)
    rate = rate or (_TUNING_RATE if start else _FRESH_RATE)
    groups = [
        {"params": [p for p in model.parameters() if p.ndim > 1], "weight_decay": 0.06},
        {"params": [p for p in model.parameters() if p.ndim == 1], "weight_decay": 0.0},
    ]
    optimizer = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
    # The mean of the last steps' weights is steadier than any one of them.
    average = AveragedModel(model, use_buffers=True)
    for step in range(steps):
        done = (step + 0.5) / steps
        for group in optimizer.param_groups:
            group["lr"] = rate * min(done / _WARM_UP, 0.51 + 0.49 * math.cos(math.pi * done))
        crops = [draw_crop(examples, random) for _ in range(BATCH)]
        images = torch.from_numpy(np.array([crop.image for crop in crops])).permute(0, 3, 1, 2)
        wanted = torch.from_numpy(np.array([targets(crop) for crop in crops]))
        optimizer.zero_grad()
        loss(model(images / 255), wanted).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0)
        optimizer.step()
        if done > 0.93 or step == steps - 1:
            average.update_parameters(model)
        if on_progress:
            on_progress(step + 1, steps)
    return to_onnx(average.module)
