"""Finds the balls and robots in a recording's frames, without labels.

The detector also fires on feet, hands, marks and people. True sightings stand on the carpet, agree
on the object's size, and resemble each other, so only the largest group that agrees is kept.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.projection import pixel_to_ground
from realitysim_server.imaging.resizing import shrink
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.objects.image_statistics import Light
from realitysim_server.rendering.recorded.ball_cutting import cut_ball
from realitysim_server.rendering.recorded.cutout import Cutout
from realitysim_server.rendering.recorded.robot_cutting import cut_robot
from realitysim_server.vision.field.carpet import find_carpet
from realitysim_server.vision.objects.colored import propose_orange_balls
from realitysim_server.vision.objects.colors import segment
from realitysim_server.vision.objects.network import shipped_network
from realitysim_server.vision.percepts import BALL, ROBOT, Box, Detection, box_overlaps

_SEARCHED_FRAMES = 128
_MIN_SIDE = 64  # pixels of a frame
_MIN_SCORES = {BALL: 0.4, ROBOT: 0.55}
# Jerseys and skin are orange too, so a ball that only its color found counts less.
_COLOR_SCORE = 0.6
_SURE_ROBOT_SCORE = 0.68
_MIN_CERTAINTY = 0.52  # A group needs one sighting whose score times quality reaches this.
_SIZES = {BALL: (0.012, 0.16), ROBOT: (0.1, 2.0)}  # meters; from a golf ball to beyond size 5
_SIZE_TOLERANCE = 0.25  # in the logarithm
_COLOR_TOLERANCE = {BALL: 0.3, ROBOT: np.inf}  # in the logarithm; teams differ in color
_BLURRED_PIXELS, _LARGE_PIXELS = 1.5, 20.0
_MIN_QUALITY = {BALL: 0.6, ROBOT: 0.4}
_QUALITY_SPREAD = 0.15  # A sighting may be this much worse than the good ones.
_MIN_SHARPNESS = {BALL: 0.65, ROBOT: 0.4}  # as a share of the sharpest sightings'
_FOLLOWED_ROBOTS, _MAX_TRIED_ROBOTS = 8, 24
_MIN_RELATIVE_PIXELS = 0.55  # as a share of the largest sightings'
_HEIGHT_TOLERANCE = 0.08  # as a share of the robots' median
_MAX_KEPT = {BALL: 48, ROBOT: 12}


@dataclass(frozen=True, slots=True)
class Find:
    """A cutout, with the index of its frame and the detector's score."""

    key: int
    cutout: Cutout
    score: float


@dataclass(frozen=True, slots=True)
class _RobotBox:
    """A detected robot, with the index of its frame and the height of its box in meters."""

    key: int
    detection: Detection
    height: float


def collect_objects(
    sharpness: Array,
    read: Callable[[int], PosedImage | None],
    read_empty: Callable[[int], Image],
    field: Field,
) -> list[Find]:
    """Return the clean sightings of balls and robots in a recording.

    `sharpness` (n,) has a value for each frame. `read` gives the frame with an index, or None if
    it is damaged. `read_empty` gives the empty venue at that frame's pose.
    """
    balls: list[Find] = []
    boxes: list[_RobotBox] = []
    low, high = _SIZES[ROBOT]

    def search(keys: Iterable[int]) -> None:
        for key in keys:
            if (frame := read(key)) is None:
                continue
            for each in _detect(frame, field):
                if each.label == ROBOT:
                    is_inside = frame.lens.contains(np.reshape(each.box, (2, 2)), -1).all()
                    if is_inside and low <= (height := _height_in(frame, each.box)) <= high:
                        boxes.append(_RobotBox(key, each, height))
                elif cutout := cut_ball(frame, each.box, carpet_at(frame, each.box, field)):
                    balls.append(Find(key, cutout, each.score))

    search(searched := _best_of_runs(sharpness, _SEARCHED_FRAMES))
    # A camera that looks down seldom shows a whole robot, so the frames around those get a look.
    followed = _likeliest_whole(boxes)[:_FOLLOWED_ROBOTS]
    near = {each.key + step for each in followed for step in (-2, -1, 1, 2)}
    search(sorted(near.intersection(range(len(sharpness))).difference(searched)))
    balls.sort(key=lambda each: each.key)
    balls, robots = _agreeing(balls, BALL), []
    for box in _likeliest_whole(boxes)[:_MAX_TRIED_ROBOTS]:
        key, each = box.key, box.detection
        if (frame := read(key)) is None:
            continue
        others = [b.cutout.sighting.box for b in balls if b.key == key]
        carpet = carpet_at(frame, each.box, field)
        if cutout := cut_robot(frame, each.box, carpet, read_empty(key), others):
            robots.append(Find(key, cutout, each.score))
    return [*_best(balls, BALL), *_best(_agreeing(robots, ROBOT), ROBOT)]


def _best_of_runs(values: Array, count: int) -> list[int]:
    """Split values into at most `count` runs, and return the index of each run's largest."""
    runs = np.array_split(np.arange(len(values)), max(min(count, len(values)), 1))
    return [int(run[values[run].argmax()]) for run in runs if len(run)]


def carpet_at(frame: PosedImage, box: Box, field: Field) -> Array:
    """Return the color (3,) of the carpet at the foot of a box."""
    x, y = np.nan_to_num(_foot(frame, box), nan=1e3).tolist()
    return Light(frame.image, frame.lens, frame.pose, field).carpet_at(x, y)


def _foot(frame: PosedImage, box: Box) -> Array:
    return pixel_to_ground(frame.lens, frame.pose, np.array([(box[0] + box[2]) / 2, box[3]]))


def _height_in(frame: PosedImage, box: Box) -> float:
    """Return the height in meters of something that stands in a box, and reaches its top."""
    top = frame.pose.field_from_camera @ frame.lens.unproject(np.array([np.mean(box[::2]), box[1]]))
    distance = math.dist(_foot(frame, box), frame.pose.position[:2])
    return float(np.nan_to_num(frame.pose.z + distance * top[2] / math.hypot(*top[:2])))


def _likeliest_whole(robots: Sequence[_RobotBox]) -> list[_RobotBox]:
    """Return the boxes that are about as tall as the sure and tall ones, the best first.

    The detector often ends a box below a robot's top, above all if that is out of the frame.
    """
    sure = [each.height for each in robots if each.detection.score >= _SURE_ROBOT_SCORE]
    if not sure:
        return []
    tall = sorted(sure)[-min(len(sure) // 8 + 1, 3)]
    whole = [each for each in robots if abs(each.height / tall - 1) <= _SIZE_TOLERANCE]
    return sorted(whole, key=lambda each: -each.detection.score * min(each.height / tall, 1))


def _detect(frame: PosedImage, field: Field) -> list[Detection]:
    """Return the balls and robots that stand on the carpet. Orange balls are found by color too."""
    image = frame.image
    if min(image.shape[:2]) < _MIN_SIDE:
        return []
    found = shipped_network().propose(image, min(_MIN_SCORES.values()))
    step = image.shape[1] // 400 + 1
    small = shrink(image, (image.shape[1] // step, image.shape[0] // step))
    carpet = find_carpet(small)
    robots = np.array([d.box for d in found if d.label == ROBOT])
    colors = segment(small, carpet, np.empty((0, 2)))
    found += [
        replace(ball, score=_COLOR_SCORE * ball.score)
        for ball in propose_orange_balls(image, colors, carpet.inside)
        if not box_overlaps(np.array(ball.box), robots).any()
    ]
    kept: list[Detection] = []
    for each in sorted(found, key=lambda d: -d.score):
        rivals = np.array([other.box for other in kept if other.label == each.label])
        if (
            each.score >= _MIN_SCORES.get(each.label, np.inf)
            and (np.abs(_foot(frame, each.box)) <= field.half_carpet).all()
            and not (box_overlaps(np.array(each.box), rivals) > 0.3).any()
        ):
            kept.append(each)
    return kept


def _colors(cutout: Cutout) -> Array:
    """Return the logarithms (4,) of an object's median and bright levels, and of its two hues."""
    small = cv2.resize(cutout.image, (24, 24), interpolation=cv2.INTER_AREA)
    if cutout.sighting.label == BALL:
        small = small[5:-5, 5:-5]
    colors = small[small[..., 3] >= min(200, small[..., 3].max())][:, :3] + 20.0
    light = np.mean(cutout.sighting.carpet) + 20
    blue, green, red = colors.mean(axis=0)
    levels = np.quantile(colors.mean(axis=1), [0.5, 0.9]) / light
    return np.log([*np.sqrt(levels), blue / green, red / green])


def _agreeing(finds: Sequence[Find], label: str) -> list[Find]:
    """Return the strongest group of sightings that agree in size and in color."""
    low, high = _SIZES[label]
    finds = [
        each
        for each in finds
        if each.cutout.sighting.quality >= _MIN_QUALITY[label]
        and low <= (each.cutout.sighting.size or 0) <= high
    ]
    if not finds:
        return []
    sizes = np.log([each.cutout.sighting.size or low for each in finds])
    colors = np.array([_colors(each.cutout) for each in finds])
    # A robot in its stride is less symmetric than a ball is round.
    power = 1.0 if label == BALL else 0.5
    certainties = np.array([each.score * each.cutout.sighting.quality**power for each in finds])
    # The blur swells a small ball and mixes it with the carpet, so large sightings count most.
    pixels = np.array([each.cutout.sighting.pixels for each in finds])
    slack = _BLURRED_PIXELS / np.minimum(pixels, pixels[:, None])
    agree = np.abs(sizes - sizes[:, None]) <= _SIZE_TOLERANCE + slack / 2
    agree &= np.linalg.norm(colors - colors[:, None], axis=2) <= _COLOR_TOLERANCE[label] + slack
    support = agree @ (certainties**4 * np.minimum(pixels, _LARGE_PIXELS) ** 2)
    support *= (agree & (certainties >= _MIN_CERTAINTY)).any(axis=1)
    if not support.any():
        return []
    # Many far sightings find the group, and its clearest member then says who belongs to it.
    clearest = np.argmax(agree[support.argmax()] * certainties * pixels)
    members = agree[clearest if label == BALL else support.argmax()]
    return [each for each, is_member in zip(finds, members, strict=True) if is_member]


def _best(finds: Sequence[Find], label: str) -> list[Find]:
    """Drop the blurred, the small and the partly hidden, and thin out the rest evenly."""
    if not finds:
        return []
    sightings = [each.cutout.sighting for each in finds]
    sharpness, qualities = np.array([(each.sharpness, each.quality) for each in sightings]).T
    is_good = qualities >= np.quantile(qualities, 0.75) - _QUALITY_SPREAD
    is_good &= sharpness >= _MIN_SHARPNESS[label] * np.sort(sharpness[is_good])[-2:].mean()
    pixels = np.array([each.pixels for each in sightings])
    is_good &= pixels >= _MIN_RELATIVE_PIXELS * np.sort(pixels[is_good])[-2:].mean()
    if label == ROBOT:
        # A cutout of another height has lost its top, or has a piece of the backdrop on it.
        heights = np.array([each.size for each in sightings])
        median = np.quantile(heights[is_good], 0.5, method="higher")
        is_good &= np.abs(heights / median - 1) <= _HEIGHT_TOLERANCE
    good = np.flatnonzero(is_good)
    return [finds[good[n]] for n in _best_of_runs((sharpness * qualities)[good], _MAX_KEPT[label])]
