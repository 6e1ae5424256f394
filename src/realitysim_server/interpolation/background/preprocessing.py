"""Preprocesses a recording once, so that views can be made from it quickly."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.imaging.resizing import shrink
from realitysim_server.interpolation.background.builder import build_background_model
from realitysim_server.interpolation.background.dynamic_mask import bare_carpet, find_dynamic_mask
from realitysim_server.interpolation.background.key_frame import KEY_SIDE, make_key_frame
from realitysim_server.interpolation.background.model import BackgroundModel
from realitysim_server.interpolation.background.standing_robots import (
    find_standing_robots,
    keepers_in,
)
from realitysim_server.interpolation.background.thumbnail import make_thumbnail
from realitysim_server.interpolation.frames import PosedImage

_MAX_KEY_FRAMES = 48
# These convert differences in x, y, z, yaw, pitch and roll to the spacing of two key frames in
# meters. Yaw and pitch count most, because they bring other parts of the venue into view.
_KEY_FRAME_SPACING_WEIGHTS = np.array([1.0, 1.0, 1.0, 1.5, 1.5, 0.5])

Reader = Callable[[Iterable[int]], Iterator[tuple[int, Image]]]
"""A function that yields the frames with these ascending numbers, and skips unreadable ones."""


@dataclass(frozen=True, slots=True)
class PreprocessedFrame:
    """A frame's dynamic-object mask as a PNG, and its sharpness, which is 1 for the median."""

    dynamic_mask: bytes
    sharpness: float


@dataclass(frozen=True, slots=True)
class PreprocessedRecording:
    """A recording's preprocessed frames by number, and its background model."""

    frames: dict[int, PreprocessedFrame]
    background_model: BackgroundModel | None


def preprocess_recording(
    poses: dict[int, Pose],
    read: Reader,
    lens: Lens,
    field: Field,
    on_frame: Callable[[], None] | None = None,
) -> PreprocessedRecording:
    """Build the background model, and find each frame's dynamic-object mask and sharpness.

    `poses` holds the usable frames by number. `on_frame` is called after each frame.
    """
    background_model = background_model_of(poses, read, lens, field)
    if background_model is None:
        return PreprocessedRecording({}, None)
    masks, sharpness = {}, {}
    for number, image in read(poses):
        mask = dynamic_mask_of(PosedImage(image, lens, poses[number]), field)
        masks[number], sharpness[number] = (
            cv2.imencode(".png", mask)[1].tobytes(),
            _sharpness(image),
        )
        if on_frame:
            on_frame()
    relative = _relative(sharpness)
    return PreprocessedRecording(
        {n: PreprocessedFrame(mask, relative[n]) for n, mask in masks.items()}, background_model
    )


def background_model_of(
    poses: dict[int, Pose], read: Reader, lens: Lens, field: Field
) -> BackgroundModel | None:
    """Build a background model from sharp frames that lie far apart, or return None without any."""
    spread = _spread_out(poses, dict.fromkeys(poses, 1.0), 2 * _MAX_KEY_FRAMES)
    frames = {n: PosedImage(image, lens, poses[n]).at_most(KEY_SIDE) for n, image in read(spread)}
    sharpness = _relative({n: _sharpness(frame.image) for n, frame in frames.items()})
    chosen = _spread_out(
        {n: poses[n] for n in frames}, {n: s**3 for n, s in sharpness.items()}, _MAX_KEY_FRAMES
    )
    frames = {n: frames[n] for n in chosen}
    sighted = {n: keepers_in(frame, field) for n, frame in frames.items()}
    robots = find_standing_robots([*frames.values()], [*sighted.values()])
    keys = [
        make_key_frame(frames[n], sharpness[n], field, np.vstack([robots, sighted[n]]))
        for n in chosen
    ]
    return build_background_model(keys, next(iter(poses.values())), field, robots) if keys else None


def _relative(sharpness: dict[int, float]) -> dict[int, float]:
    """Divide each sharpness by the median, and clip it."""
    nominal = float(np.median(list(sharpness.values()))) if sharpness else 1.0
    return {number: min(value / nominal, 1.5) for number, value in sharpness.items()}


def dynamic_mask_of(frame: PosedImage, field: Field) -> Array:
    """Return the frame's dynamic-object mask, whose values encode the objects' distances."""
    thumbnail = make_thumbnail(frame, field)
    return find_dynamic_mask(thumbnail, bare_carpet(thumbnail), field)


def decode_dynamic_mask(data: bytes) -> Array | None:
    """Return the mask in a PNG, or None if the PNG is damaged."""
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)


def _sharpness(image: Image) -> float:
    """Return the ratio of fine to coarse detail, along the image axis with more motion blur."""
    height, width = image.shape[:2]
    scale = min(1.0, 320 / max(height, width))
    size = max(round(width * scale), 8), max(round(height * scale), 8)
    gray = shrink(cv2.extractChannel(image, 1), size)
    return min(
        (cv2.norm(a[1:], a[:-1], cv2.NORM_L1) + 1) / (cv2.norm(a[4:], a[:-4], cv2.NORM_L1) + 1)
        for a in (gray, cv2.transpose(gray))
    )


def _spread_out(poses: dict[int, Pose], qualities: dict[int, float], maximum: int) -> list[int]:
    """Return the ascending numbers of frames chosen by farthest-point sampling with `qualities`."""
    numbers, table = list(poses), np.array([pose.as_array() for pose in poses.values()])
    weights, distances = (
        np.array([qualities[number] for number in numbers]),
        np.full(len(table), 1e3),
    )
    chosen: list[int] = []
    while len(chosen) < maximum and (scores := distances * weights).max(initial=0) > 0.02:
        chosen.append(int(np.argmax(scores)))
        differences = pose_difference(table, table[chosen[-1]]) * _KEY_FRAME_SPACING_WEIGHTS
        distances = np.minimum(distances, np.linalg.norm(differences, axis=1))
    return sorted(numbers[row] for row in chosen)
