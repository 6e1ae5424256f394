"""Runs all detectors on one image, and collects their percepts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.field_view import FieldView, analyze_field
from realitysim_server.vision.field.markings import Markings, find_markings
from realitysim_server.vision.ground import GroundCamera
from realitysim_server.vision.objects import appearance
from realitysim_server.vision.objects.colored import (
    propose_orange_balls,
    propose_yellow_posts,
    with_highlights,
)
from realitysim_server.vision.objects.colors import Segmentation, segment
from realitysim_server.vision.objects.feet import find_feet
from realitysim_server.vision.objects.fitness import (
    CONFIDENCE,
    ORANGE_BALL,
    VELOCITY,
    shipped_fitness,
)
from realitysim_server.vision.objects.network import shipped_network
from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.objects.placement import place
from realitysim_server.vision.percepts import (
    BALL,
    GOAL_POST,
    PENALTY_MARK,
    ROBOT,
    BallKind,
    Box,
    Detection,
    GroundPoint,
    box_overlaps,
)

_MIN_CONFIDENCE = 0.3
# A wider working image is halved before its colors are segmented.
_MAX_UNHALVED_WIDTH = 400
# For the ball's speed: the last ball's largest age in seconds, and a ball's width in meters.
_MAX_BALL_AGE, _NOMINAL_BALL_WIDTH = 1.0, 0.1


@dataclass(frozen=True, slots=True)
class Percepts:
    """Everything that was found in one image.

    `detections` are sorted best first within each label, and `rejected` are the other candidates.
    Both are in the image's pixels, as are the `markings`. The `segmentation` may be smaller.
    """

    detections: tuple[Detection, ...]
    rejected: tuple[Detection, ...]
    markings: Markings
    segmentation: Segmentation

    def labelled(self, label: str) -> list[Detection]:
        """Return the detections with this label, best first."""
        return [each for each in self.detections if each.label == label]


class VisionStack:
    """The vision stack of one camera. It remembers the last ball, so it is not thread-safe."""

    def __init__(self, options: VisionOptions | None = None) -> None:
        self.options = options or VisionOptions()
        self._network = self.options.network or shipped_network()
        self._fitness = {**shipped_fitness(), **(self.options.fitness or {})}
        self._last_ball: tuple[float, Detection] | None = None

    def kind(self, label: str) -> str:
        """Return the name of the label's entry in a fitness file."""
        return ORANGE_BALL if label == BALL and self.options.ball == BallKind.ORANGE else label

    def perceive(
        self,
        image: Image,
        camera: GroundCamera | Lens | None = None,
        t: float | None = None,
        view: FieldView | None = None,
    ) -> Percepts:
        """Return the percepts of an image.

        With a lens, lines are undistorted. With a posed camera, percepts also get positions on the
        ground. A time `t` in seconds says that this frame follows the last one. Pass the image's
        `view` to avoid computing it again.
        """
        height, width = image.shape[:2]
        view = view or analyze_field(image, camera, None, self.options.colors)
        image, lens, carpet, points = view.image, view.lens, view.carpet, view.line_points
        full_camera = (
            None if camera is None or isinstance(camera, Lens) else camera.resized(width, height)
        )
        working_camera, scale = (
            full_camera and full_camera.resized(lens.width, lens.height),
            width / lens.width,
        )

        step = 1 if lens.width <= _MAX_UNHALVED_WIDTH else 2
        small = image if step == 1 else shrink(image, (lens.width // 2, lens.height // 2))
        colors = segment(small, carpet, points.pixels[points.is_white] / step)
        candidates = self._candidates(image, colors, carpet.inside, step)
        classes = colors.classes
        if self.kind(BALL) == ORANGE_BALL:
            classes = with_highlights(classes, small, [c for c in candidates if c.label == BALL])
        measured = self._measured(candidates, classes, carpet.inside, step * scale, full_camera, t)
        detections, rejected = self._ranked(measured)
        balls = [each for each in detections if each.label == BALL]
        if t is not None and balls:
            self._last_ball = t, balls[0]

        markings = find_markings(points, carpet, detections, lens, working_camera, scale)
        detections += find_feet(colors.classes, step * scale, markings, detections, full_camera)
        return Percepts(tuple(detections), tuple(rejected), markings, colors)

    def _candidates(
        self, image: Image, colors: Segmentation, inside: Array, step: int
    ) -> list[Detection]:
        """Return the candidates from the network and by color, in the segmentation's pixels."""
        proposed = self._network.propose(image, _MIN_CONFIDENCE)
        if self.kind(BALL) == ORANGE_BALL:
            proposed = [each for each in proposed if each.label != BALL]
            balls = propose_orange_balls(image, colors, inside)
            proposed += [each for each in balls if each.score >= _MIN_CONFIDENCE]
        found = [replace(each, box=_scaled(each.box, 1 / step)) for each in proposed]
        for post in propose_yellow_posts(colors, inside):
            x0, y0, x1, y1 = post.box
            enlarged = np.array([2 * x0 - x1, 2 * y0 - y1, 2 * x1 - x0, 2 * y1 - y0])
            found = [
                each
                for each in found
                if each.label != GOAL_POST or not box_overlaps(np.array(each.box), enlarged).any()
            ]
            found.append(post)
        return found

    def _measured(
        self,
        candidates: list[Detection],
        classes: Array,
        inside: Array,
        scale: float,
        camera: GroundCamera | None,
        t: float | None,
    ) -> list[Detection]:
        """Return the candidates in the image's pixels, with their features and fitness scores."""
        places: list[tuple[GroundPoint | None, dict[str, float]]] = [(None, {})] * len(candidates)
        if camera:
            boxes = [
                appearance.standing_box(classes, c.box) if c.label == ROBOT else c.box
                for c in candidates
            ]
            tight = [
                Detection(c.label, _scaled(box, scale), 0)
                for c, box in zip(candidates, boxes, strict=True)
            ]
            places = place(tight, camera, self.options)
        measured = []
        for each, (ground, geometry) in zip(candidates, places, strict=True):
            label, box, kind = each.label, each.box, self.kind(each.label)
            features = {CONFIDENCE: each.score} | appearance.above_boundary(
                inside, box, classes.shape
            )
            if label == BALL:
                features |= appearance.ball_appearance(classes, box, kind == ORANGE_BALL)
            elif label == ROBOT:
                features |= appearance.robot_appearance(classes, box)
            elif label == PENALTY_MARK:
                features |= appearance.mark_appearance(classes, box)
            elif label == GOAL_POST:
                features |= appearance.post_appearance(classes, box)
            features |= geometry
            found = Detection(label, _scaled(box, scale), 0.0, ground, features)
            if label == BALL and t is not None and self._last_ball:
                last_time, last = self._last_ball
                if 0 < t - last_time <= _MAX_BALL_AGE:
                    features[VELOCITY] = self._distance_moved(last, found) / (t - last_time)
            measured.append(replace(found, score=self._fitness[kind].of(features)))
        return measured

    def _distance_moved(self, before: Detection, after: Detection) -> float:
        """Return the meters that the ball moved. Without ground points, its width is the scale."""
        if before.ground and after.ground:
            return math.dist((before.ground.x, before.ground.y), (after.ground.x, after.ground.y))
        width = 2 * self.options.ball_radius if self.options.ball_radius else _NOMINAL_BALL_WIDTH
        return math.dist(before.center, after.center) * width / (before.box[2] - before.box[0])

    def _ranked(self, candidates: list[Detection]) -> tuple[list[Detection], list[Detection]]:
        """Return the accepted and the rejected candidates."""
        by_fitness = self.options.ranking == Ranking.FITNESS
        accepted: list[Detection] = []
        rejected: list[Detection] = []
        for each in sorted(
            candidates, key=lambda c: (c.label, -(c.score if by_fitness else _area(c)))
        ):
            fitness = self._fitness[self.kind(each.label)]
            if by_fitness:
                (accepted if fitness.accepts(each.features) else rejected).append(each)
            else:
                passes = fitness.passes_cutoffs(each.features)
                (accepted if passes else rejected).append(replace(each, score=float(passes)))
        return accepted, rejected


def _area(detection: Detection) -> float:
    x0, y0, x1, y1 = detection.box
    return (x1 - x0) * (y1 - y0)


def _scaled(box: Box, scale: float) -> Box:
    x0, y0, x1, y1 = ((value + 0.5) * scale - 0.5 for value in box)
    return x0, y0, x1, y1
