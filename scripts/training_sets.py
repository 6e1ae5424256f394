"""Builds the frames that the shipped network and fitness are fitted to.

These are held out for scoring: nao-objects/val, the match from frame 500 on, the last third of
orange-ball, the Nao recordings, fisheye-later, and every interpolated view.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import get_args

import cv2
import numpy as np

from benchmarks.common import DATA, real
from realitysim_server.formats.labels.labelled_set import open_labelled_set
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball, Jersey, Robot
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.rendering.true_boxes import landmark_objects, placed_object_boxes
from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.objects.network import LEARNED_LABELS
from realitysim_server.vision.percepts import BALL, GOAL_POST, PENALTY_MARK, ROBOT
from scripts.footage_labels import VENUES, WITH_ORANGE_BALL, venue_frames

FIRST_TEST_FRAME = 500
# Before this frame the robot walks in: there is no ball, and little hides the goals and marks.
KICK_OFF = 220


def nao_frames() -> list[LabelledFrame]:
    return open_labelled_set(DATA / "labelled/nao-objects/train").frames


def orange_frames() -> tuple[list[LabelledFrame], list[LabelledFrame]]:
    """Return the training frames and the test frames."""
    frames = open_labelled_set(DATA / "labelled/orange-ball").frames
    return frames[: 2 * len(frames) // 3], frames[2 * len(frames) // 3 :]


@cache
def match_frames() -> dict[int, LabelledFrame]:
    """Return the match's frames by number, with tagged poses.

    The ball labels are the data's authors'. Posts and marks are projected from the pose.
    """
    recording = real("fisheye-match")
    labelled = open_labelled_set(DATA / "labelled/fisheye-ball", recording.path).frames
    balls = {Path(frame.name).name: frame.objects for frame in labelled}
    robots = np.loadtxt(Path(__file__).with_name("match_robots.csv"), delimiter=",", skiprows=2)
    frames = {}
    for index, tag in tag_recording(recording).tags.items():
        number = int(Path(tag.file).stem.removeprefix("frame"))
        objects = [*balls.get(tag.file, ())]
        objects += [TrueObject(ROBOT, tuple(row[1:])) for row in robots if row[0] == number]
        labels = {each.label for each in objects}
        if number < KICK_OFF and tag.pose:
            objects += landmark_objects(recording.lens, tag.pose, recording.field)
            labels |= {BALL, GOAL_POST, PENALTY_MARK}
        read = partial(recording.source.read, index)
        view = recording.lens, tag.pose, recording.field
        frames[number] = LabelledFrame(tag.file, read, tuple(objects), frozenset(labels), *view)
    return frames


def training_sets() -> list[tuple[list[LabelledFrame], float]]:
    """Return the training sets, each with its share of the samples."""
    random = np.random.default_rng(0)
    match = {n: f for n, f in match_frames().items() if n < FIRST_TEST_FRAME and f.labels}
    walk = [frame for number, frame in match.items() if number < KICK_OFF and frame.pose]
    return [
        (nao_frames(), 0.72),
        ([f for n, f in match.items() if n >= KICK_OFF and n % 3 == 0], 0.04),
        ([frame for frame in match.values() if ROBOT in frame.labels], 0.04),
        (walk[::2], 0.06),
        ([with_objects(frame, random) for frame in walk[1::2]], 0.05),
        ([with_objects(f, random) for seed in range(8) for f in _synthetic(seed, random)], 0.09),
    ]


def footage_sets(left_out: Collection[str] = ()) -> list[tuple[list[LabelledFrame], float]]:
    """Return other teams' footage, and frames of the match with a near mark painted in."""
    random, sets = np.random.default_rng(2), []
    for venue in VENUES:
        if venue not in left_out:
            frames = venue_frames(venue)
            if venue in WITH_ORANGE_BALL:
                frames = [_without_balls(frame) for frame in frames]
            if venue == "lab-faint":
                frames = [_without_far_marks(frame) for frame in frames]
            sets.append((frames, 0.04 if venue == "small-size" else 0.09))
    walk = [frame for number, frame in match_frames().items() if number < KICK_OFF and frame.pose]
    return [*sets, ([_with_near_mark(frame, random) for frame in walk[::2]], 0.06)]


def _without_balls(frame: LabelledFrame) -> LabelledFrame:
    """Orange balls are found by their color, so the network need only learn that none is a mark."""
    objects = (replace(o, difficult=o.difficult or o.label == BALL) for o in frame.objects)
    return replace(frame, objects=tuple(objects))


def _without_far_marks(frame: LabelledFrame) -> LabelledFrame:
    """From afar, a faint mark looks just like a scuff on another carpet."""
    objects = (
        replace(o, difficult=True) if o.label == PENALTY_MARK and o.box[2] - o.box[0] < 20 else o
        for o in frame.objects
    )
    return replace(frame, objects=tuple(objects))


def _with_near_mark(frame: LabelledFrame, random: np.random.Generator) -> LabelledFrame:
    """Paint a disc or a cross on the carpet, from fresh to faint and speckled."""
    image = decode_image(frame.read())
    pixel = random.uniform([120, 170], [520, 360], (1, 2))
    center = pixel_to_ground(frame.lens, frame.pose, pixel)[0]
    angles = np.arange(48) * math.tau / 48
    radii = np.full(48, random.uniform(0.04, 0.08))
    if random.random() < 0.5:
        turned = angles + random.uniform(0, math.tau)
        across = np.minimum(np.abs(np.sin(turned)), np.abs(np.cos(turned)))
        radii = np.minimum(1.15 * radii, random.uniform(0.3, 0.5) * radii / (across + 1e-6))
    ground = center + (radii * np.array([np.cos(angles), np.sin(angles)])).T
    outline = field_to_pixel(frame.lens, frame.pose, ground)
    if not np.isfinite(outline).all():
        return frame
    mask = np.zeros(image.shape[:2], np.uint8)
    cv2.fillPoly(mask, [np.rint(16 * outline).astype(np.int32)], 255, cv2.LINE_AA, 4)
    wear = np.clip(random.normal(1, random.uniform(0, 0.5), mask.shape), 0, 1.3)
    opacity = cv2.GaussianBlur(mask / 255 * wear, (0, 0), random.uniform(0.5, 1.2))
    opacity = (opacity * random.uniform(0.2, 0.75))[..., None]
    image = np.uint8(image * (1 - opacity) + np.array([160, 185, 190]) * opacity)
    middle, half = outline.mean(axis=0), 0.65 * np.ptp(outline, axis=0)
    mark = TrueObject(PENALTY_MARK, (*(middle - half), *(middle + half)))
    return replace(frame, read=_file(image), objects=(*frame.objects, mark))


@cache
def close_frames() -> list[LabelledFrame]:
    """Render marks, posts and robots from within two meters, which the real frames rarely show."""
    random, frames = np.random.default_rng(1), []
    for seed in range(8, 20):
        venue, lens = _synthetic_venue(seed), _synthetic_lens(seed, every_fisheye=2)
        field = venue.field
        for number in range(24):
            spot = random.uniform(-2, 2, (1, 2))
            x, y = random.choice((field.penalty_marks, field.posts, spot)[number % 3])
            distance = math.exp(random.uniform(math.log(0.45), math.log(2)))
            bearing = math.atan2(0, x) + random.normal(0, 1)
            z = random.uniform(0.45, 1.1 if lens.is_fisheye else 0.7)
            pose = Pose(
                x - distance * math.cos(bearing),
                y - distance * math.sin(bearing),
                z,
                bearing + random.normal(0, 0.5 if lens.is_fisheye else 0.2),
                math.atan2(z, distance) - random.uniform(0, 0.6 if lens.is_fisheye else 0.3),
                random.normal(0, 0.04),
            )
            robots = [_robot(x, y, random, None)] if number % 3 == 2 else []
            frame = _rendered(venue, lens, pose, number)
            frames.append(_composite(frame, robots) if robots else with_objects(frame, random))
    return frames


def _synthetic(seed: int, random: np.random.Generator) -> list[LabelledFrame]:
    venue, lens, frames = _synthetic_venue(seed), _synthetic_lens(seed, every_fisheye=4), []
    for number in range(24):
        x, y = random.uniform([-1, -2.5], [4, 2.5])
        yaw = math.atan2(-y, 4.5 - x) + random.normal(0, 0.5)
        pitch = random.uniform(0.1, 0.4) + 0.25 * lens.is_fisheye
        pose = Pose(x, y, random.uniform(0.45, 1.0), yaw, pitch, random.normal(0, 0.04))
        frames.append(_rendered(venue, lens, pose, number))
    return frames


def _synthetic_venue(seed: int) -> SyntheticVenue:
    return SyntheticVenue(PRESETS[("spl", "kidsize")[seed % 2]], 100 + seed)


def _synthetic_lens(seed: int, every_fisheye: int) -> Lens:
    if seed % every_fisheye == every_fisheye - 1:
        return Lens.from_field_of_view(640, 480, 2.5, "equidistant")
    return Lens.from_field_of_view(640, 480, (1.0, 1.3)[seed % 2])


def _rendered(venue: SyntheticVenue, lens: Lens, pose: Pose, noise_seed: int) -> LabelledFrame:
    read = _file(venue.render(lens, pose, noise_seed=noise_seed))
    return LabelledFrame("synthetic", read, (), frozenset(LEARNED_LABELS), lens, pose, venue.field)


def with_objects(
    frame: LabelledFrame,
    random: np.random.Generator,
    style: str = "black-white",
    radius: float | None = None,
    height: float | None = None,
) -> LabelledFrame:
    """Add rendered balls and robots. Simulators place those, so the network must know them."""
    lens, pose, field = frame.lens, frame.pose, frame.field
    places = pixel_to_ground(lens, pose, random.uniform([0, 0], [640, 330], (60, 2)))
    is_clear = np.hypot(*(places - pose.position[:2]).T) > 0.6
    places = places[is_clear & (np.abs(places) < field.half_carpet - 0.4).all(axis=1)].tolist()
    placed_objects = [
        Ball(
            x,
            y,
            radius=radius or random.uniform(0.045, 0.11),
            style=style,
            spin=random.uniform(0, 6),
        )
        for x, y in places[:3]
    ]
    return _composite(
        frame, placed_objects + [_robot(x, y, random, height) for x, y in places[3:5]]
    )


def _robot(x: float, y: float, random: np.random.Generator, height: float | None) -> Robot:
    jersey = get_args(Jersey)[random.integers(len(get_args(Jersey)))]
    return Robot(x, y, random.uniform(0, 6.3), height or random.uniform(0.5, 0.9), jersey)


def _composite(frame: LabelledFrame, placed_objects: list[Ball | Robot]) -> LabelledFrame:
    lens, pose, field = frame.lens, frame.pose, frame.field
    composite = draw_objects(decode_image(frame.read()), lens, pose, field, placed_objects)
    objects = placed_object_boxes(composite.labels, placed_objects)
    objects += landmark_objects(lens, pose, field, composite.covered)
    objects += [each for each in frame.objects if each.label in (BALL, ROBOT)]
    return replace(frame, read=_file(composite.image), objects=tuple(objects))


def _file(image: np.ndarray) -> partial[bytes]:
    return partial(bytes, cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 88])[1].tobytes())
