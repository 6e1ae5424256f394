"""What the network should say of a crop, and how far off it is."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from realitysim_server.arrays import Array
from realitysim_server.vision.learning.crops import Crop
from realitysim_server.vision.objects.network import LEARNED_LABELS, STRIDE

_MIN_SPREAD, _EDGE = 0.55, 0.05


def targets(crop: Crop) -> Array:
    """(7, labels, rows, columns): the heat and its weight, the box's weight, and the box.

    An object is a bell of heat. The weights keep a large one from outweighing a small one.
    """
    planes = np.zeros((7, *crop.is_known.shape), np.float32)
    heat, heat_weight, box_weight, shape = planes[0], planes[1], planes[2], planes[3:]
    heat_weight[:] = crop.is_known
    v, u = np.indices(heat.shape[1:]) + 0.5
    for kind, (x0, y0, x1, y1) in zip(crop.kinds, crop.boxes / STRIDE, strict=True):
        width, height = max(x1 - x0, 0.2), max(y1 - y0, 0.2)
        du, dv = (x0 + x1) / 2 - u, (y0 + y1) / 2 - v
        spread_u, spread_v = (max(side / 6.5, _MIN_SPREAD) for side in (width, height))
        bell = np.exp(-((du / spread_u) ** 2 + (dv / spread_v) ** 2) / 2)
        bell /= bell.max()
        own = (bell > heat[kind]) & (bell > _EDGE)
        heat[kind][own] = bell[own]
        heat_weight[kind][own] = (bell.sum() / 3) ** -0.6
        box_weight[kind][own] = bell[own] ** 1.5 / (bell**1.5).sum()
        for plane, values in zip(shape, (du[own], dv[own], width, height), strict=True):
            plane[kind][own] = values
    return planes


def loss(output: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """Of the network's output for a batch, against its `targets` (batch, 7, ...), per object."""
    count = len(LEARNED_LABELS)
    logits, (heat, heat_weight, box_weight) = output[:, :count], wanted[:, :3].unbind(1)
    # The focal term lets the countless easy cells of carpet fall silent.
    focus = (logits.sigmoid() - heat).square()
    entropy = binary_cross_entropy_with_logits(logits, heat, reduction="none")
    has_box = box_weight > 0
    shape = output[:, count:].unflatten(1, (count, 4)).permute(0, 1, 3, 4, 2)[has_box]
    true = wanted[:, 3:].permute(0, 2, 3, 4, 1)[has_box]
    offset = (shape[:, :2] - true[:, :2]) / true[:, 2:].clamp(min=1)
    error = torch.cat([1.5 * offset, shape[:, 2:] - true[:, 2:].log()], dim=1)
    off = smooth_l1_loss(error, torch.zeros_like(error), beta=0.05, reduction="none").sum(dim=1)
    total = (heat_weight * focus * entropy).sum() + 0.7 * (off * box_weight[has_box]).sum()
    return total / box_weight.sum().clamp(min=len(output))
