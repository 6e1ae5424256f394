"""Estimates a camera's exposure time from the blur in frames that were taken while it turned.

A fast frame is paired with a slow one that shows the same place. The ratio of two patches' power
spectra is free of the scene, and needs no exact alignment. What remains is the ratio of two sinc²
functions, whose widths are the known image motions times the exposure time.
"""

from collections.abc import Callable, Iterator

import cv2
import numpy as np
from scipy import fft

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.camera.motion import (
    angular_velocity,
    image_motion,
    step_velocities,
    surface_ranges,
)

_PAIRS, _MIN_PAIRS = 16, 4
_MAX_STEP = np.array([0.3] * 3 + [0.5] * 3)  # meters and radians; frames farther apart are stills
_MIN_TURN = 0.005  # radians a frame
_SLOW_SHARE, _MAX_CHANGE = 0.5, 0.5  # as shares of the fast frame's turn rate
_PARTNER_WEIGHTS, _MAX_PARTNER_DISTANCE = np.array([2.0] * 3 + [1.0] * 3), 1.0
_SIDE, _PATCH, _PATCHES_PER_PAIR = 640, 48, 12  # pixels, pixels and patches
_BAND = 0.025, 0.16  # cycles a pixel; compression and resampling distort higher frequencies
_FLOOR = 0.02  # the share of the power that leaks past the blur
_MIN_POWER = 4.0  # squared gray levels; anything weaker may be noise
_SHARES = np.linspace(0, 1, 41) ** 2  # the exposure times that are tried, in frame intervals


def estimate_exposure_time(
    poses: Array, times: Array, read: Callable[[int], PosedImage], field: Field
) -> float | None:
    """Return the exposure time in seconds, or None if too few frames show a steady turn.

    `poses` (n, 6) and `times` (n,) are in the recorded order, and `read` returns a row's frame.
    """
    if len(poses) < 3:
        return None
    interval = float(np.median(np.diff(times)))
    steps = step_velocities(poses, times)
    is_short = (np.abs(steps) * interval < _MAX_STEP).all(axis=1) & (
        np.diff(times) < 2.5 * interval
    )
    steps = np.pad(steps, ((1, 1), (0, 0)), constant_values=np.nan)
    steps[1:-1][~is_short] = np.nan
    rates, costs = (steps[:-1] + steps[1:]) / 2, []
    for fast, slow in _pairs(poses, steps, _MIN_TURN / interval):
        frames = read(fast).at_most(_SIDE), read(slow).at_most(_SIDE)
        if (cost := _misfits(*frames, rates[[fast, slow]] * interval, field)) is not None:
            costs.append(cost)
    if len(costs) < _MIN_PAIRS:
        return None
    return float(_SHARES[np.argmin(np.sum(costs, axis=0))] * interval)


def _pairs(poses: Array, steps: Array, min_rate: float) -> Iterator[tuple[int, int]]:
    """Yield the rows of frames that turned fast and steadily, each with a slow frame nearby."""
    before, after = (
        np.array([angular_velocity(Pose.from_array(p), r) for p, r in zip(poses, own, strict=True)])
        for own in (steps[:-1], steps[1:])
    )
    speeds, changes = (
        np.linalg.norm(each, axis=1) / 2 for each in (after + before, after - before)
    )
    # The rate within the exposure is only known to lie between those of the two steps.
    least, most = np.nan_to_num(speeds - changes), np.nan_to_num(speeds + changes, nan=np.inf)
    count = 0
    for fast in np.argsort(-least, kind="stable").tolist():
        if least[fast] < min_rate or count == _PAIRS:
            return
        if changes[fast] > _MAX_CHANGE * speeds[fast]:
            continue
        distances = np.linalg.norm(pose_difference(poses, poses[fast]) * _PARTNER_WEIGHTS, axis=1)
        shares = most / speeds[fast]
        is_fit = (shares < _SLOW_SHARE) & (distances < _MAX_PARTNER_DISTANCE)
        if is_fit.any():
            count += 1
            yield fast, int(np.argmin(np.where(is_fit, distances + shares, np.inf)))


def _misfits(fast: PosedImage, slow: PosedImage, steps: Array, field: Field) -> Array | None:
    """Return a pair's misfit for each of the `_SHARES`, or None if it shares no detail.

    `steps` (2, 6) are the changes of the two poses within one frame interval.
    """
    lens, pose = fast.lens, fast.pose
    rows, columns = lens.height // _PATCH, lens.width // _PATCH
    if rows * columns == 0:
        return None
    rays = lens.rays[: rows * _PATCH, : columns * _PATCH]
    coarse = cv2.resize(rays, None, fx=1 / 4, fy=1 / 4, interpolation=cv2.INTER_AREA)
    ranges = surface_ranges(pose, coarse, field)
    pixels = slow.lens.project(slow.pose.to_camera(pose.to_field(coarse * ranges[..., None])))
    is_shared = _tiles(slow.lens.contains(pixels), _PATCH // 4).all(axis=(1, 2))
    where = cv2.resize(np.nan_to_num(pixels).astype(np.float32), rays.shape[1::-1])
    own, other = (cv2.cvtColor(each.image, cv2.COLOR_BGR2GRAY) for each in (fast, slow))
    other = cv2.remap(other, where, None, cv2.INTER_CUBIC)
    patches = np.array([_tiles(own[: len(rays), : rays.shape[1]], _PATCH), _tiles(other, _PATCH)])
    contrasts = patches.std(axis=(2, 3)).min(axis=0) * is_shared
    chosen = np.argsort(-contrasts, kind="stable")[:_PATCHES_PER_PAIR]
    chosen = chosen[contrasts[chosen] > 0]

    frequencies, powers = _spectra(patches[:, chosen].astype(np.float32))
    is_signal = powers.max(axis=0) > _MIN_POWER
    if not is_signal.any():
        return None
    centers = np.s_[_PATCH // 8 :: _PATCH // 4, _PATCH // 8 :: _PATCH // 4]
    at = coarse[centers].reshape(-1, 3)[chosen], ranges[centers].ravel()[chosen]
    cycles = np.array([image_motion(lens, pose, *at, step) @ frequencies for step in steps])
    passed = np.log(np.sinc(np.multiply.outer(_SHARES, cycles).astype(np.float32)) ** 2 + _FLOOR)
    errors = np.log(powers[0] / powers[1]) - (passed[:, 0] - passed[:, 1])
    # Each patch may differ in contrast, as exposure and vignetting do.
    weights = is_signal / np.maximum(is_signal.sum(axis=1, keepdims=True), 1)
    errors -= (errors * weights).sum(axis=2, keepdims=True)
    return np.asarray((np.abs(errors) * is_signal).sum(axis=(1, 2)) / is_signal.sum())


def _tiles(image: Array, side: int) -> Array:
    rows, columns = image.shape[0] // side, image.shape[1] // side
    return image.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(-1, side, side)


def _spectra(patches: Array) -> tuple[Array, Array]:
    """Return the frequencies (2, m) in the `_BAND`, and the patches' (..., n, n) powers there."""
    window = cv2.createHanningWindow((_PATCH, _PATCH), cv2.CV_32F) ** 2
    means = (patches * window).sum(axis=(-2, -1), keepdims=True) / window.sum()
    powers = np.abs(fft.rfft2((patches - means) * window)) ** 2 / np.square(window).sum()
    frequencies = np.array(np.meshgrid(fft.rfftfreq(_PATCH), fft.fftfreq(_PATCH)))
    radii = np.hypot(*frequencies)
    is_used = (radii >= _BAND[0]) & (radii <= _BAND[1])
    return frequencies[:, is_used], powers[..., is_used] + _MIN_POWER / 4
