"""Tests how well a classifier tells two sets of patches apart, a classifier two-sample test.

An accuracy of 0.5 means that it cannot. Neighboring frames look alike, so each fold is one stretch
of frames, and no frame gives patches to two folds.
"""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.evaluation.views.realism_metrics import Regions
from realitysim_server.vision.percepts import Box

CARPET, LINES, BALL = "carpet", "lines", "ball"
KINDS = (CARPET, LINES, BALL)

_SIDE, _BALL_SIDE = 17, 25  # pixels
_BALL_MARGIN = 1.3  # A ball's patch is this many times as wide as the ball.
_PER_FRAME = 12
_SIGMAS = (0.7, 1.5, 3.0)  # pixels
_FOLDS, _MIN_FRAMES, _TREES = 5, 5, 60


def patch_centers(regions: Regions, rng: np.random.Generator) -> dict[str, Array]:
    """Return random pixels (n, 2) on the bare carpet, and on the near lines."""
    size = np.array(regions.carpet.shape[::-1])
    on_lines = np.rint(regions.profiles[:, regions.profiles.shape[1] // 2])
    centers = {}
    for kind, pixels in ((CARPET, np.argwhere(regions.carpet)[:, ::-1]), (LINES, on_lines)):
        pixels = pixels[((pixels >= _SIDE // 2) & (pixels < size - _SIDE // 2)).all(axis=1)]
        centers[kind] = pixels[rng.choice(len(pixels), min(len(pixels), _PER_FRAME), replace=False)]
    return centers


def patch_features(image: Image, centers: dict[str, Array], ball: Box | None) -> dict[str, Array]:
    """Return, by kind, the features (n, m) of the patches at the `patch_centers` and the ball."""
    patches = {
        kind: [cv2.getRectSubPix(image, (_SIDE, _SIDE), at) for at in own.astype(float).tolist()]
        for kind, own in centers.items()
    }
    patches[BALL] = []
    if ball:
        x0, y0, x1, y1 = ball
        side = max(round(_BALL_MARGIN * max(x1 - x0, y1 - y0)), 2)
        patch = cv2.getRectSubPix(image, (side, side), ((x0 + x1) / 2, (y0 + y1) / 2))
        patches[BALL].append(cv2.resize(patch, (_BALL_SIDE,) * 2, interpolation=cv2.INTER_AREA))
    return {kind: np.array([*map(_features, own)]) for kind, own in patches.items()}


def _features(patch: Array) -> Array:
    """Return a patch's colors, its energy in bands and directions, and the shape of its levels."""
    own = cv2.cvtColor(patch, cv2.COLOR_BGR2YCrCb).astype(np.float32)
    levels = [own, *(cv2.GaussianBlur(own, (0, 0), sigma) for sigma in _SIGMAS)]
    bands = [(fine - coarse).std(axis=(0, 1)) for fine, coarse in pairwise(levels)]
    luma = own[..., 0] - own[..., 0].mean()
    across, down = (np.abs(np.diff(luma, axis=axis)) for axis in (1, 0))
    slopes = [across.mean(), down.mean(), (across.mean() + 0.1) / (down.mean() + 0.1)]
    shape = [*np.percentile(luma, [2, 25, 75, 98]), max(across.max(), down.max())]
    return np.concatenate([own.mean(axis=(0, 1)), *bands, slopes, shape])


def frame_accuracies(first: Sequence[Array], second: Sequence[Array]) -> tuple[Array, Array] | None:
    """Return, for each frame of both sets, the share of its patches that are assigned to its set.

    A set has each frame's features (n, m), in the recorded order. A frame without a patch gives
    NaN. The result is None if too few frames have patches.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import PredefinedSplit, cross_val_predict

    frames = [*first, *second]
    sets = np.repeat([0, 1], [len(first), len(second)])
    counts, folds = np.array([len(each) for each in frames]), np.zeros(len(frames), int)
    for own in (0, 1):
        if len(rows := np.flatnonzero((sets == own) & (counts > 0))) < _MIN_FRAMES:
            return None
        folds[rows] = np.arange(len(rows)) * _FOLDS // len(rows)
    owners = np.repeat(np.arange(len(frames)), counts)
    forest = RandomForestClassifier(
        _TREES, min_samples_leaf=2, class_weight="balanced", random_state=0
    )
    features = np.vstack([each for each in frames if len(each)])
    guesses = cross_val_predict(forest, features, sets[owners], cv=PredefinedSplit(folds[owners]))
    hits = np.bincount(owners, guesses == sets[owners], len(frames))
    shares = np.where(counts > 0, hits / np.maximum(counts, 1), np.nan)
    return shares[: len(first)], shares[len(first) :]
