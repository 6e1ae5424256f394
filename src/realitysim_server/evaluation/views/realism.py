"""Serves empty views at the poses of real frames, and measures both in the same places."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.evaluation.views import patch_classifier, realism_metrics
from realitysim_server.evaluation.views.held_out import captioned
from realitysim_server.evaluation.views.real_frames import HeldOut, RealFrame
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.imaging.encoding import Format, encode_image
from realitysim_server.interpolation.frames import PosedImage, Scene
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity, path_velocities
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.views.requests import Camera, ViewRequest
from realitysim_server.views.service import Views
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.options import VisionOptions
from realitysim_server.vision.percepts import BALL, ROBOT, BallKind, Box, Detection
from realitysim_server.vision.stack import VisionStack

_SHEET_ROWS = 6
_GOAL_MARGIN = 0.3  # meters; a robot this near the goal line counts as behind it


@dataclass(frozen=True, slots=True)
class ImageMeasures:
    """The measures of one image.

    `bands` (3,) are the carpet's amplitudes. `contrasts` and `changes` are the near lines' peaks
    and their changes. `robots` counts those detected behind a goal line or off the ground.
    `patches` holds the classifier's features by kind.
    """

    bands: Array
    contrasts: Array
    changes: Array
    robots: int
    patches: dict[str, Array]


@dataclass(frozen=True, slots=True)
class FramePair:
    """A real frame and the view at its pose.

    `distance` is in meters along the ground to the stored path. The PSNRs are in decibels, of the
    bare carpet and of all that does not move, and are NaN if the frame shows too little of that.
    """

    file: str
    distance: float
    near: float
    carpet_psnr: float
    static_psnr: float
    real: ImageMeasures
    served: ImageMeasures


@dataclass(frozen=True, slots=True)
class Realism:
    """The compared `pairs` and a `sheet` with some of them.

    `stored` has the patches' features of as many of the venue's own frames.
    """

    pairs: list[FramePair]
    stored: list[dict[str, Array]]
    sheet: Image
    notices: list[str]


def measure_realism(
    views: Views,
    held_out: HeldOut,
    limit: int,
    motion_blur: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Realism:
    """Compare at most `limit` of the held-out frames, evenly spread, with their views."""
    venue, frames, comparer = held_out.venue, held_out.frames, _Comparer(views, held_out)
    rows, own_rows = _spread(len(frames), limit), _spread(len(venue.index.frames.ids), limit)
    rates = np.full((len(frames), 6), np.nan)
    if motion_blur:
        poses = np.array([each.pose.as_array() for each in frames])
        rates = path_velocities(poses, _times(frames, views.parameters.camera.assumed_frame_rate))
    on_sheet, total = {rows[n] for n in _spread(len(rows), _SHEET_ROWS)}, len(rows) + len(own_rows)
    pairs, stored, pictures = [], [], []
    for row in rows:
        pair, real, served = comparer.compare(frames[row], Velocity.from_array(rates[row]))
        pairs.append(pair)
        if row in on_sheet:
            text = f"served, {100 * pair.distance:.0f} cm off the path, {pair.near:.0%} near"
            pictures.append(np.hstack([captioned(real, "real"), captioned(served, text)]))
        on_progress(len(pairs), total)
    for row in own_rows:
        frame = views.cache.frame(venue, venue.index.frames.ids.item(row))
        pose = Pose.from_array(venue.index.frames.poses[row])
        stored.append(comparer.patches(PosedImage(decode_image(frame.data), frame.lens, pose)))
        on_progress(len(pairs) + len(stored), total)
    return Realism(pairs, stored, np.vstack(pictures), comparer.notices)


class _Comparer:
    """Holds what the frames of one evaluation share."""

    def __init__(self, views: Views, held_out: HeldOut) -> None:
        self._views, self._venue, self._lens = views, held_out.venue, held_out.lens
        self._field, self._rng = held_out.venue.info.field, np.random.default_rng(0)
        self._objects = views.objects.collection(self._venue)
        self._ball, self.notices = Ball(0, 0), list[str]()
        if self._objects.has(BALL):
            self._ball = self._objects.completed(Ball(0, 0, look="recorded"))
        else:
            self.notices.append("the venue has no recorded ball, so the placed balls are rendered")
        self._stack = VisionStack(
            VisionOptions(ball=BallKind(self._ball.style), ball_radius=self._objects.ball_radius)
        )

    def compare(
        self, frame: RealFrame, velocity: Velocity | None
    ) -> tuple[FramePair, Image, Image]:
        """Return the measures, the real image, and the view with a ball where that has one."""
        real = PosedImage(frame.read(), self._lens, frame.pose)
        regions = realism_metrics.find_regions(real, self._field)
        centers = patch_classifier.patch_centers(regions, self._rng)

        def measures(image: Image, robots: int, patches: dict[str, Array]) -> ImageMeasures:
            lines = realism_metrics.line_contrasts(image, regions)
            return ImageMeasures(
                realism_metrics.band_amplitudes(image, regions), *lines, robots, patches
            )

        ball, real_robots = self._detect(real)
        empty, with_ball, placed_box, near = self._serve(frame.pose, velocity, ball)
        robots, box = self._detect(replace(real, image=empty))[1], None
        if placed_box:
            # The same detector frames both balls, or its habits would give the real ones away.
            found = self._detect(replace(real, image=with_ball))[0]
            box = found.box if found and _contains(placed_box, found) else placed_box
        real_patches = patch_classifier.patch_features(
            real.image, centers, ball.box if ball and box else None
        )
        patches = patch_classifier.patch_features(empty, centers, None)
        patches |= patch_classifier.patch_features(with_ball, {}, box)
        offsets = self._venue.index.frames.poses[:, :2] - frame.pose.position[:2]
        pair = FramePair(
            frame.file,
            float(np.linalg.norm(offsets, axis=1).min()),
            near,
            realism_metrics.masked_psnr(empty, real.image, regions.carpet),
            realism_metrics.masked_psnr(empty, real.image, regions.static),
            measures(real.image, real_robots, real_patches),
            measures(empty, robots, patches),
        )
        return pair, real.image, with_ball

    def patches(self, frame: PosedImage) -> dict[str, Array]:
        """Return the features of a real frame's patches, by kind."""
        regions, ball = realism_metrics.find_regions(frame, self._field), self._detect(frame)[0]
        centers = patch_classifier.patch_centers(regions, self._rng)
        return patch_classifier.patch_features(frame.image, centers, ball.box if ball else None)

    def _detect(self, frame: PosedImage) -> tuple[Detection | None, int]:
        """Return the best ball on the carpet, and the number of robots behind the goals."""
        camera, half = PosedCamera(frame.lens, frame.pose, self._field), self._field.half_carpet
        percepts = self._stack.perceive(frame.image, camera)
        balls = (
            b
            for b in percepts.labelled(BALL)
            if (at := b.ground) and (np.abs([at.x, at.y]) < half).all()
        )
        return next(balls, None), sum(_is_behind(r, self._field) for r in percepts.labelled(ROBOT))

    def _serve(
        self, pose: Pose, velocity: Velocity | None, ball: Detection | None
    ) -> tuple[Image, Image, Box | None, float]:
        """Return the empty view, the view with a ball, that ball's box, and the near share."""
        request = ViewRequest(
            **asdict(pose),
            scene=Scene.EMPTY,
            camera=Camera(**asdict(self._lens)),
            effects=CameraEffects(velocity),
        )
        image, metadata = self._views.render_scene(self._venue, request)

        def served(objects: Sequence[Ball]) -> tuple[Image, Box | None]:
            scene = self._objects.draw(image, self._lens, pose, self._field, objects)
            scene = self._views.capture(self._venue, request, metadata, scene, objects)
            box = scene.labels[0].box if objects else None
            return decode_image(encode_image(scene.image, Format.JPEG)), box

        empty = served([])[0]
        if ball is None or ball.ground is None:
            return empty, empty, None, metadata.near
        return (
            empty,
            *served([replace(self._ball, x=ball.ground.x, y=ball.ground.y)]),
            metadata.near,
        )


def _is_behind(robot: Detection, field: Field) -> bool:
    return robot.ground is None or abs(robot.ground.x) > field.length / 2 - _GOAL_MARGIN


def _contains(box: Box, detection: Detection) -> bool:
    u, v = detection.center
    return box[0] <= u <= box[2] and box[1] <= v <= box[3]


def _spread(count: int, limit: int) -> list[int]:
    return sorted({round(at) for at in np.linspace(0, count - 1, min(count, limit)).tolist()})


def _times(frames: Sequence[RealFrame], assumed_rate: float) -> Array:
    times = np.array([each.t for each in frames], float)
    return np.array([f.number for f in frames]) / assumed_rate if np.isnan(times).any() else times
