"""Holds frames out of a venue, renders views at their poses, and compares the two."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import cv2
import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.db.records import UsableFrames
from realitysim_server.errors import InputError
from realitysim_server.evaluation.views import image_metrics
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import Method
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views
from realitysim_server.vision.drawing import draw_caption

_DISTANCE_BANDS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, math.inf)
_MONTAGE_ROWS, _TILE_WIDTH = 6, 480
_METHODS = (Method.BLEND, Method.LEAST_SQUARES, Method.NEAREST)


@dataclass(frozen=True, slots=True)
class ViewScore:
    """The scores of one method's view against one held-out frame.

    `distance` is in meters along the ground to the nearest stored pose. `sharpness` is the view's,
    and `real_sharpness` the frame's. `psnr` is in decibels, and `line_displacement` in pixels.
    `near` is the share of the view that comes from near frames.
    """

    recording: str
    file: str
    method: Method
    distance: float
    psnr: float
    ssim: float
    sharpness: float
    real_sharpness: float
    line_displacement: float | None
    near: float = 0.0


@dataclass(frozen=True)
class ViewReport:
    """The scores of all views.

    `stored` counts the frames that stayed in the venue. `sheet` is an image that shows some real
    frames beside each method's view.
    """

    stored: int
    scores: list[ViewScore]
    sheet: Image

    def as_dict(self) -> dict[str, Any]:
        """Return the scores for JSON, with summaries by method and by distance."""
        methods = {}
        for method in _METHODS:
            own = [score for score in self.scores if score.method is method]
            bands = [
                {"from": low, "to": high if high < math.inf else None, **_means(within)}
                for low, high in itertools.pairwise(_DISTANCE_BANDS)
                if (within := [score for score in own if low <= score.distance < high])
            ]
            methods[method.value] = {**_means(own), "by_distance": bands}
        views = [asdict(score) for score in self.scores]
        return {
            "stored": self.stored,
            "asked": len(views) // len(_METHODS),
            "methods": methods,
            "views": views,
        }


def _means(scores: Sequence[ViewScore]) -> dict[str, Any]:
    lines = [score.line_displacement for score in scores if score.line_displacement is not None]
    real = sum(score.real_sharpness for score in scores)
    return {
        "frames": len(scores),
        "psnr": float(np.mean([score.psnr for score in scores])),
        "ssim": float(np.mean([score.ssim for score in scores])),
        "sharpness": sum(score.sharpness for score in scores) / real if real else None,
        "line_displacement": float(np.median(lines)) if lines else None,
        "near": float(np.mean([score.near for score in scores])),
    }


def hold_out(
    venue: IndexedVenue, every: int, recording_id: int | None
) -> tuple[IndexedVenue, UsableFrames]:
    """Return the reduced venue, and the frames that were left out.

    The venue loses the recording `recording_id`, or else keeps only every `every`-th frame.
    """
    kept, held = {}, []
    for number, frames in venue.frames.items():
        rows = np.arange(len(frames.ids))
        stays = (
            rows % every == 0
            if recording_id is None
            else np.full(len(rows), number != recording_id)
        )
        kept[number] = frames[stays]
        held.append(frames[~stays])
    asked = UsableFrames.joined(held)
    if len(asked.ids) == 0 or len(asked.ids) == len(venue.index.frames.ids):
        raise InputError(
            f"the venue {venue.info.name!r} has too few tracked or given frames: "
            "some must be held out, and some must stay"
        )
    return venue.reduced_to(kept), asked


def evaluate_views(
    views: Views,
    venue: IndexedVenue,
    asked: UsableFrames,
    limit: int,
    on_progress: Callable[[int, int], None] | None = None,
) -> ViewReport:
    """Score each method on at most `limit` of the `asked` frames, evenly spread."""
    asked = asked[np.unique(np.linspace(0, len(asked.ids) - 1, limit).round().astype(int))]
    in_montage = set(np.linspace(0, len(asked.ids) - 1, _MONTAGE_ROWS + 2).round()[1:-1].tolist())
    scores, rows = [], []
    for number, (frame_id, at) in enumerate(zip(asked.ids.tolist(), asked.poses, strict=True)):
        frame, pose = views.cache.frame(venue, frame_id), Pose.from_array(at)
        real, lens = views.cache.image(frame), frame.lens
        distance = math.dist(at[:2], venue.index.nearest(pose).pose.position[:2])
        camera, row = Camera(**asdict(lens)), [(real, "real")]
        for method in _METHODS:
            request = ViewRequest(
                pose.x, pose.y, pose.yaw, pose.z, pose.pitch, pose.roll, method, camera=camera
            )
            image, metadata = views.render(venue, request)
            score = ViewScore(
                *frame.name,
                method,
                distance,
                image_metrics.psnr(image, real),
                image_metrics.ssim(image, real),
                image_metrics.sharpness(image),
                image_metrics.sharpness(real),
                image_metrics.line_displacement(image, lens, pose, venue.info.field),
                metadata.near,
            )
            scores.append(score)
            row.append((image, f"{method} {score.psnr:.1f} dB, {100 * distance:.0f} cm"))
        if number in in_montage:
            rows.append(np.hstack([captioned(*cell) for cell in row]))
        if on_progress:
            on_progress(number + 1, len(asked.ids))
    return ViewReport(len(venue.index.frames.ids), scores, np.vstack(rows))


def captioned(image: Image, text: str) -> Image:
    size = _TILE_WIDTH, max(1, round(_TILE_WIDTH * image.shape[0] / image.shape[1]))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    draw_caption(small, text, (255, 255, 255))
    return small
