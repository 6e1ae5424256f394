"""Draws seeded scenes: well-covered poses off the recorded path, with objects in view."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.evaluation.vision.frame_sources import EvaluationFrames
from realitysim_server.evaluation.vision.served_frames import Shot, served_frames
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel, pixel_to_ground
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method, Scene
from realitysim_server.interpolation.methods.blend import estimate_coverage
from realitysim_server.rendering.camera.effects import CameraEffects
from realitysim_server.rendering.camera.motion import Velocity
from realitysim_server.rendering.camera.profile import CameraProfile
from realitysim_server.rendering.objects.placed import (
    Ball,
    BallStyle,
    Jersey,
    Look,
    PlacedObject,
    Robot,
)
from realitysim_server.views.composite import completed
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views, candidates_near
from realitysim_server.vision.percepts import ROBOT

_MIN_COVERAGE, _MIN_PATH_DISTANCE, _MAX_PATH_OFFSET = 0.9, 0.15, 0.6
_POSE_TRIES, _PLACEMENT_TRIES = 24, 40
_BALL_PROBABILITY, _MAX_ROBOTS = 0.85, 3
_MIN_DISTANCE, _RANGE_BY_LENGTH = 0.4, 0.6
_TURN_SIGMAS = (0.15, 0.03, 0.02)  # radians of yaw, pitch and roll
_TURN_RATE_SIGMAS = (1.0, 0.5, 0.3)  # the same, a second
_MOTION_PROBABILITY, _BODY_PROBABILITY = 0.5, 0.7


@dataclass(frozen=True, slots=True)
class ShotOptions:
    """The settings of random scenes.

    `ball` and `robot` are templates. Each scene gives their copies a new place, rotation and
    jersey. Without a `robot`, the scenes have none. Scenes `for_training` vary more: half of them
    lie on the recorded path, and half of their objects are spread evenly over the image, which
    brings many as near as the camera can see them. They also get the camera's effects.
    """

    count: int
    seed: int
    ball: Ball
    robot: Robot | None
    method: Method = DEFAULT_METHOD
    for_training: bool = False


def templates(
    look: Look, style: BallStyle, ball_radius: float | None, robot_height: float | None
) -> tuple[Ball, Robot]:
    """Return the ball and the robot for `ShotOptions`. A size of None is the default."""
    ball, robot = Ball(0, 0, style=style, look=look), Robot(0, 0, look=look)
    return (
        replace(ball, radius=ball.radius if ball_radius is None else ball_radius),
        replace(robot, height=robot.height if robot_height is None else robot_height),
    )


def random_frames(views: Views, venue: str, options: ShotOptions) -> EvaluationFrames:
    """Return random scenes as labelled frames. A venue without recorded robots gets no robots."""
    indexed, robot, notices = views.catalog.venue(venue), options.robot, []
    ball = completed(views, venue, options.ball)
    if robot and robot.look == "recorded" and not views.objects.collection(indexed).has(ROBOT):
        robot = None
        notices.append(f"the venue {venue!r} has no recorded robot, so the scenes have no robots")
    options = replace(options, ball=ball, robot=robot and completed(views, venue, robot))
    origin = f"seed {options.seed}, {options.method}" + ", recorded" * (ball.look == "recorded")
    frames = served_frames(views, venue, random_shots(views, indexed, options), origin)
    return replace(frames, notices=[*notices, *frames.notices])


def random_shots(views: Views, venue: IndexedVenue, options: ShotOptions) -> list[Shot]:
    """Return `options.count` random scenes. A larger count begins with the same scenes."""
    shots = []
    for number in range(options.count):
        random = np.random.default_rng([options.seed, number])
        if options.for_training and random.random() < 0.5:
            pose = (_pose_on_path if random.random() < 0.6 else _pose_at_border)(venue, random)
        else:
            pose = _covered_pose(views, venue, random)
        angles = pose.pitch, pose.roll
        request = ViewRequest(
            pose.x, pose.y, pose.yaw, pose.z, *angles, options.method, scene=Scene.EMPTY
        )
        if options.for_training:
            request = replace(request, effects=_effects(views.cameras.of(venue).profile, random))
        shots.append(Shot(request, _objects(venue, pose, options, random)))
    return shots


def _effects(camera: CameraProfile, random: np.random.Generator) -> CameraEffects:
    """Return random noise and exposure, often with motion blur and the robot's own body."""
    rates = random.normal(0, _TURN_RATE_SIGMAS).tolist()
    is_moving = bool(camera.exposure_time) and random.random() < _MOTION_PROBABILITY
    return CameraEffects(
        Velocity(0, 0, 0, *rates) if is_moving else None,
        seed=int(random.integers(2**31)),
        own_body=camera.body is not None and random.random() < _BODY_PROBABILITY,
    )


def _pose_on_path(venue: IndexedVenue, random: np.random.Generator) -> Pose:
    """Return a recorded pose, turned a little so that no two scenes have the same background."""
    recorded = venue.index.frames.poses
    at = recorded[random.integers(len(recorded))].copy()
    at[3:] += random.normal(0, _TURN_SIGMAS)
    return Pose.from_array(at)


def _pose_at_border(venue: IndexedVenue, random: np.random.Generator) -> Pose:
    """Return a pose that looks out over a near line, at shoes and bags that are no ball."""
    field, axis, sign = venue.info.field, int(random.integers(2)), random.choice([-1, 1])
    half = np.array([field.length, field.width]) / 2
    place = random.uniform(-half, half)
    place[axis] = sign * half[axis] * random.uniform(0.6, 1)
    yaw = math.atan2(sign * axis, sign * (1 - axis)) + random.normal(0, 0.8)
    return replace(_pose_on_path(venue, random), x=place[0], y=place[1], yaw=yaw)


def _covered_pose(views: Views, venue: IndexedVenue, random: np.random.Generator) -> Pose:
    """Return the first random pose that is off the path and well covered, or else the best one.

    Its height and tilt are those of a random recorded frame.
    """
    recorded, field = venue.index.frames.poses, venue.info.field
    half, mosaic = np.array([field.length, field.width]) / 2, views.cache.mosaic(venue)
    tried = []
    for attempt in range(_POSE_TRIES):
        at = recorded[random.integers(len(recorded))].copy()
        # Later tries stay near the path, since a short recording covers only its neighborhood.
        if attempt < _POSE_TRIES // 2:
            at[:2], at[3] = random.uniform(-half, half), random.uniform(-math.pi, math.pi)
        else:
            at[:2] = np.clip(
                at[:2] + random.uniform(-_MAX_PATH_OFFSET, _MAX_PATH_OFFSET, 2), -half, half
            )
        pose = Pose.from_array(at)
        is_off_path = bool(np.hypot(*(recorded[:, :2] - at[:2]).T).min() >= _MIN_PATH_DISTANCE)
        candidates = candidates_near(venue, pose, views.parameters)
        coverage = estimate_coverage(venue.lens, pose, mosaic, candidates, views.parameters)[0]
        if is_off_path and coverage >= _MIN_COVERAGE:
            return pose
        tried.append((coverage + (0.1 if is_off_path else 0), pose))
    return max(tried, key=lambda each: each[0])[1]


def _objects(
    venue: IndexedVenue, pose: Pose, options: ShotOptions, random: np.random.Generator
) -> tuple[PlacedObject, ...]:
    wanted: list[PlacedObject] = []
    if random.random() < _BALL_PROBABILITY:
        wanted.append(replace(options.ball, spin=random.uniform(0, math.tau)))
    for _ in range(random.integers(_MAX_ROBOTS + 1) if options.robot else 0):
        assert options.robot
        jersey = get_args(Jersey)[random.integers(len(get_args(Jersey)))]
        wanted.append(replace(options.robot, yaw=random.uniform(-math.pi, math.pi), jersey=jersey))
    placed: list[PlacedObject] = []
    for item in wanted:
        if options.for_training and random.random() < 0.5:
            places = _places_over_image(venue, pose, item, random)
        else:
            places = _places_in_view(venue, pose, _MIN_DISTANCE + _footprint_radius(item), random)
        for x, y in places.tolist():
            if all(
                math.hypot(x - o.x, y - o.y) > _footprint_radius(o) + _footprint_radius(item)
                for o in placed
            ):
                placed.append(replace(item, x=x, y=y))
                break
    return tuple(placed)


def _footprint_radius(item: PlacedObject) -> float:
    """Return the radius in meters that the object occupies on the ground."""
    return item.radius if isinstance(item, Ball) else 0.4 * item.height


def _places_in_view(
    venue: IndexedVenue, pose: Pose, nearest: float, random: np.random.Generator
) -> Array:
    """Return random places (n, 2) on the field and in the image, evenly spread over distance."""
    field, lens = venue.info.field, venue.lens
    distances = nearest + random.uniform(0, _RANGE_BY_LENGTH * field.length, _PLACEMENT_TRIES)
    spread = min(lens.width / 2 / lens.fx, math.pi / 2)
    bearings = pose.yaw + random.uniform(-spread, spread, _PLACEMENT_TRIES)
    places = pose.position[:2] + (distances * np.array([np.cos(bearings), np.sin(bearings)])).T
    is_on_field = (np.abs(places) <= [field.length / 2, field.width / 2]).all(axis=1)
    return places[is_on_field & lens.contains(field_to_pixel(lens, pose, places))]


def _places_over_image(
    venue: IndexedVenue, pose: Pose, item: PlacedObject, random: np.random.Generator
) -> Array:
    """Return random places (n, 2) on the field, evenly spread over the image."""
    field, lens = venue.info.field, venue.lens
    pixels = random.uniform(0, [lens.width - 1, lens.height - 1], (_PLACEMENT_TRIES, 2))
    places = pixel_to_ground(lens, pose, pixels)
    is_on_field = (np.abs(places) <= [field.length / 2, field.width / 2]).all(axis=1)
    is_clear = np.hypot(*(places - pose.position[:2]).T) > _footprint_radius(item)
    return places[is_on_field & is_clear]
