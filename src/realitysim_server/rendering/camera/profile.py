"""Estimates a camera's blur, noise, sharpening and exposure swings from a recording's frames."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.source_image import OWN_BODY
from realitysim_server.rendering.camera.exposure_swings import Swings, measure_swings
from realitysim_server.rendering.camera.exposure_time import estimate_exposure_time
from realitysim_server.rendering.camera.motion import path_velocities
from realitysim_server.rendering.camera.noise import flat_blocks, noise_by_level
from realitysim_server.rendering.camera.own_body import OwnBody, find_own_body
from realitysim_server.rendering.camera.sharpening import edge_profiles, sharpening_amount

_SAMPLED_FRAMES = 16
_MIN_CARPET_PIXELS = 100  # in a mask
_MID_LEVEL = 100  # gray levels; an offset counts as the gain that it amounts to here
_SHARP_QUANTILE = 0.25  # of the turn rates; views are made from the sharper frames


@dataclass(frozen=True, slots=True)
class CameraSample:
    """Frames of one camera, with their `poses` (n, 6) and `times` (n,) in the recorded order.

    `read` returns the frame in a row, and `dynamic_mask` returns its dynamic-object mask.
    `exposures` are those of the recording's background model, if it has any.
    """

    lens: Lens
    field: Field
    poses: Array
    times: Array
    read: Callable[[int], PosedImage]
    dynamic_mask: Callable[[int], Array]
    exposures: Array | None = None


@dataclass(frozen=True, slots=True)
class CameraProfile:
    """What a camera does to its images. A value that the frames do not show is None.

    `exposure_time` and `frame_interval` are in seconds. `sharp_turn_rate` is that of the sharper
    frames in rad/s, whose blur a view already has. `noise` has the sigma in gray levels at each of
    the `NOISE_LEVELS`, and `sharpening` is the amount of an unsharp mask. `swings` are those of the
    whole recording, and `local_swings` are those that remain at one pose.
    """

    lens: Lens
    frame_interval: float | None
    exposure_time: float | None
    sharp_turn_rate: float
    noise: tuple[float | None, ...]
    sharpening: float | None
    swings: Swings | None
    local_swings: Swings | None
    body: OwnBody | None


def estimate_profile(sample: CameraSample) -> CameraProfile:
    """Estimate the profile from a few dozen of the frames, of which there must be at least one."""
    poses, times, field = sample.poses, sample.times, sample.field
    rows = np.unique(np.linspace(0, len(poses) - 1, _SAMPLED_FRAMES).round().astype(int))
    blocks, edges, bodies, carpets = [], [], [], []
    for row in rows.tolist():
        frame, mask = sample.read(row), sample.dynamic_mask(row)
        blocks.append(flat_blocks(frame.image))
        edges.append(edge_profiles(frame.image))
        bodies.append(mask == OWN_BODY)
        if sample.exposures is None:
            carpets.append(_carpet_color(frame, mask, field))
    if sample.exposures is None:
        has_carpet = ~np.isnan(carpets).any(axis=1)
        swings = measure_swings(poses[rows[has_carpet]], np.array(carpets)[has_carpet])
    else:
        keys, gains, offsets = np.hsplit(sample.exposures, [6, 9])
        swings = measure_swings(keys, np.maximum(gains + offsets / _MID_LEVEL, 0.01))
    exposure_time = estimate_exposure_time(poses, times, sample.read, field)
    turn_rates = np.linalg.norm(path_velocities(poses, times)[:, 3:], axis=1)
    return CameraProfile(
        sample.lens,
        float(np.median(np.diff(times))) if len(times) > 1 else None,
        exposure_time,
        float(np.nanquantile(turn_rates, _SHARP_QUANTILE)) if exposure_time else 0.0,
        noise_by_level(np.vstack(blocks)),
        sharpening_amount(np.vstack(edges)),
        swings[0] if swings else None,
        swings[1] if swings else None,
        find_own_body(bodies, poses[rows], lambda number: sample.read(rows.item(number))),
    )


def _carpet_color(frame: PosedImage, dynamic_mask: Array, field: Field) -> Array:
    """Return the median color (3,) of the ground within the lines, or NaN if little of it shows."""
    lens = frame.lens.resized(*dynamic_mask.shape[::-1])
    small = cv2.resize(frame.image, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
    is_within = np.abs(ray_to_ground(frame.pose, lens.rays)) < [field.length / 2, field.width / 2]
    colors = small[is_within.all(axis=2) & (dynamic_mask == 0)]
    return np.median(colors, axis=0) + 1 if len(colors) > _MIN_CARPET_PIXELS else np.full(3, np.nan)
