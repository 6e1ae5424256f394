"""Finds the time offsets at which a trajectory's projected lines lie on those of some frames."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.scoring import score_poses
from realitysim_server.localization.core.stereographic import LikelihoodField
from realitysim_server.localization.options import ObservationModel
from realitysim_server.localization.parameters.given_poses import GivenPoseParameters

_COARSE_LEVEL, _FINE_LEVEL = 2, 1
# A short trajectory may have long steps, so poses between its rows are scored too.
_MAX_STEPS_PER_ROW, _MIN_GRID_SIZE = 4, 500
_FINE_STEPS = 41


def interpolate_poses(times: Array, poses: Array, at: Array) -> Array:
    """Return the poses (k, 6) at the times `at` (k,), which stay the same beyond the ends."""
    columns = (*poses.T[:3], *np.unwrap(poses.T[3:]))
    return np.column_stack([np.interp(at, times, column) for column in columns])


def best_time_offsets(
    model: MeasurementModel,
    frames: Sequence[tuple[float, Observation]],
    times: Array,
    poses: Array,
    parameters: GivenPoseParameters,
) -> list[tuple[float, float]]:
    """Return scores with the seconds to add to the sorted `times` (n,) of the `poses` (n, 6).

    `frames` are times with their observations. The clocks may differ by any amount, but an offset
    must leave at least half as many frames within the trajectory as any other does.
    """
    if len(times) < 2 or not frames:
        return []
    frames = frames[:: math.ceil(len(frames) / parameters.time_frames)]
    frame_times = np.array([t for t, _ in frames])

    @cache
    def likelihood(observation: Observation, level: int) -> LikelihoodField:
        return observation.likelihood(ObservationModel.GAUSS, level)

    def scores(observation: Observation, at: Array, level: int) -> Array:
        between = interpolate_poses(times, poses, at)
        found = score_poses(between, model.sampler.everything, likelihood(observation, level))
        return np.asarray(found.clip(0) / observation.features.amount)

    # The grid follows the rows, so that a long pause between them costs nothing.
    steps = min(_MAX_STEPS_PER_ROW, math.ceil(_MIN_GRID_SIZE / len(times)))
    count = min(steps * (len(times) - 1) + 1, parameters.time_samples)
    grid = np.interp(np.linspace(0, len(times) - 1, count), np.arange(len(times)), times)
    step = float(np.median(np.diff(grid)))
    anchors = np.quantile(frame_times, (0, 0.5, 1), method="nearest")
    offsets = np.unique(anchors[:, None] - grid)
    totals, inside = np.zeros((2, len(offsets)))
    for t, observation in frames:
        own = np.interp(t - offsets, grid, scores(observation, grid, _COARSE_LEVEL))
        is_inside = (t - offsets > grid[0] - step) & (t - offsets < grid[-1] + step)
        totals, inside = totals + own * is_inside, inside + is_inside
    totals[inside < inside.max() / 2] = 0

    peaks: list[tuple[float, float]] = []
    while len(peaks) < parameters.time_peaks and totals.any():
        peak = offsets[np.argmax(totals)]
        totals[np.abs(offsets - peak) <= _MAX_STEPS_PER_ROW * step] = 0
        near = peak + np.linspace(-2, 2, _FINE_STEPS) * step
        fine = np.sum([scores(each, t - near, _FINE_LEVEL) for t, each in frames], axis=0)
        peaks.append((float(fine.max()), float(near[np.argmax(fine)])))
    return peaks
