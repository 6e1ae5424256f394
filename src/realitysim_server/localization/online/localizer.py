"""One robot's stack: frames in; pose, validity and ball out."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.planar import PLANAR_AXES, outward, relative
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Constraint
from realitysim_server.localization.core.features import extract_features
from realitysim_server.localization.core.motion_model import MotionModel
from realitysim_server.localization.core.mount_prior import MOUNT_AXES, MountPrior
from realitysim_server.localization.online.ball_tracker import BallTracker
from realitysim_server.localization.online.field_coverage import searched_cells
from realitysim_server.localization.online.landmarks import sightings_in
from realitysim_server.localization.online.odometry import ScaledOdometry
from realitysim_server.localization.online.options import Filters, LocalizerOptions
from realitysim_server.localization.online.pose_filter import PoseFilter
from realitysim_server.localization.online.state import RobotState
from realitysim_server.localization.online.team import TeamModel
from realitysim_server.localization.options import Setup
from realitysim_server.vision.field.field_view import look_at_field
from realitysim_server.vision.field.lines import working_lens
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.appearance import is_cut
from realitysim_server.vision.percepts import BALL, ROBOT, Detection
from realitysim_server.vision.stack import Percepts, VisionStack

_NO_SENSORS = Sensors()
_MIN_TILT_SIGMA = math.radians(0.3)
_FITS_KEPT, _LEARN_EVERY = 200, 20
_LOWEST = 0.02
_CLEAR_BALL, _ON_MARK, _SIDE_VOTES = 0.5, 0.25, 3
_NOBODY = np.empty((0, 2))


class Localizer:
    """It serves one thread. `percepts` are the last frame's, placed around the camera."""

    def __init__(self, setup: Setup, options: LocalizerOptions | None = None) -> None:
        self.setup, self.options = setup, options or LocalizerOptions()
        self._lens = working_lens(setup.lens)
        self._vision = VisionStack(self.options.vision)
        self._odometry = ScaledOdometry(self.options.odometry_scale)
        self._motion = MotionModel(self._lens, setup.mount)
        self._pose = PoseFilter(replace(setup, lens=self._lens), self.options)
        self._ball = BallTracker(self.options, setup.mount.height)
        self._mount_prior = MountPrior.from_mount(setup.mount)
        self._fits: deque[tuple[Constraint, Sensors]] = deque(maxlen=_FITS_KEPT)
        self._fit_count = self._side_votes = 0
        self.state: RobotState | None = None
        self.percepts: Percepts | None = None

    def update(
        self,
        image: Image,
        sensors: Sensors = _NO_SENSORS,
        is_upright: bool = True,
        soles: Array | None = None,
    ) -> RobotState:
        """`soles` (2, 2) are the feet in the virtual base. Bad input changes nothing."""
        t, seconds = self._time(sensors.t)
        view = look_at_field(image, self.setup.lens, self._lens)
        poses, last = self._pose, self.state
        if last and not is_upright:
            # What a robot sees from the floor would only mislead it.
            self._ball.advance(np.zeros(3), seconds, None, None)
            self.percepts = None
            ball = self._ball.observe([], _NOBODY, self._camera(poses.belief), last.pose, 0.0)
            nothing = np.zeros_like(last.searched)
            self.state = replace(
                last, t=t, is_upright=False, ball=ball, sighting=None, searched=nothing
            )
            return self.state
        is_next = last is not None and last.is_upright
        if last and not is_next:
            poses.restart()

        before, mount_prior = poses.belief, self._mount_prior.expect(sensors)
        features, counted = (
            extract_features(view.carpet, view.line_points, self._lens),
            self._odometry.corrected(sensors),
        )
        step = self._motion.step_to(view.image, features, counted, before.pose[MOUNT_AXES])
        tilt = poses.follow(features, mount_prior, step if is_next else None)
        camera = self._camera(tilt)
        self.percepts = self._vision.perceive(image, camera, t, view)
        with_lines = self.options.filters != Filters.LANDMARKS
        poses.sense(sightings_in(self.percepts, with_lines), features, mount_prior, tilt)
        self._learn_bias(sensors)

        walked = relative(before.pose[PLANAR_AXES], poses.belief.pose[PLANAR_AXES])
        if not poses.has_jumped:
            self._motion.learn(before, poses.belief)
        elif is_next:
            walked = step.mean[PLANAR_AXES]
        self._ball.advance(walked, seconds, sensors.in_base, soles)
        pose, field = Pose.from_array(poses.belief.pose), self.setup.field
        standing = [each.ground for each in self.percepts.labelled(ROBOT) if each.ground]
        robots = np.reshape([(each.x, each.y) for each in standing], (-1, 2))
        balls = self._plausible_balls(self.percepts, pose, image.shape)
        self.state = RobotState(
            t=t,
            pose=pose,
            covariance=poses.belief.covariance[np.ix_(PLANAR_AXES, PLANAR_AXES)],
            validity=poses.validity,
            is_tracking=poses.is_tracking,
            side_is_guess=poses.side_is_guess,
            is_upright=is_upright,
            ball=self._ball.observe(balls, robots, camera, pose, seconds),
            sighting=self._ball.sighting,
            searched=searched_cells(field, pose, camera, robots, self.options.search_range),
        )
        return self.state

    def report_to(self, team: TeamModel, name: str) -> None:
        """Share the last state. If its side was a guess, the team's ball may settle it."""
        if (state := self.state) is None:
            return
        vote = team.side_vote(name, state)
        self._side_votes = self._side_votes + vote if vote * self._side_votes >= 0 else vote
        if abs(self._side_votes) >= _SIDE_VOTES:
            if self._side_votes < 0:
                self._pose.mirror()
                state = state.mirrored()
            self._pose.side_is_guess, self._side_votes = False, 0
            self.state = state = replace(state, side_is_guess=False)
        team.report(name, state)

    def _plausible_balls(
        self, percepts: Percepts, pose: Pose, shape: tuple[int, ...]
    ) -> list[Detection]:
        """None off the carpet, and no doubtful one where feet and marks pass for balls."""
        balls, place, field = [], pose.as_array()[PLANAR_AXES], self.setup.field
        boxes = [each.box for each in percepts.labelled(ROBOT)]
        for ball in percepts.labelled(BALL):
            if (at := ball.ground) is None:
                continue
            (u, v), on_field = ball.center, outward(place, np.array([at.x, at.y]))
            is_suspect = (
                is_cut(ball.box, shape)
                or any(x0 < u < x1 and y0 < v < y1 for x0, y0, x1, y1 in boxes)
                or any(math.dist(on_field, mark) < _ON_MARK for mark in field.penalty_marks)
            )
            is_off = self._pose.fit and (np.abs(on_field) > field.half_carpet).any()
            if not is_off and (ball.score >= _CLEAR_BALL or not is_suspect):
                balls.append(ball)
        return balls

    def _time(self, t: float | None) -> tuple[float, float]:
        """The frame's time, and the seconds since the last."""
        if self.state is None:
            return t or 0.0, 0.0
        if t is None:
            return self.state.t + self.options.frame_time, self.options.frame_time
        if t < self.state.t:
            raise InputError(f"t = {t:g} lies before the last frame's, {self.state.t:g}")
        return t, t - self.state.t

    def _camera(self, tilt: Belief) -> PosedCamera:
        z, pitch, roll = tilt.pose[MOUNT_AXES].tolist()
        sigma = math.sqrt(tilt.covariance[4, 4] + _MIN_TILT_SIGMA**2)
        return PosedCamera(
            self.setup.lens, Pose(0, 0, max(z, _LOWEST), 0, pitch, roll), None, sigma
        )

    def _learn_bias(self, sensors: Sensors) -> None:
        """The usual tilt stays as it was given, for a head may nod at any time."""
        if self._pose.fit and (sensors.z, sensors.pitch, sensors.roll) != (None, None, None):
            self._fits.append((self._pose.fit.lines, sensors))
            self._fit_count += 1
            if self._fit_count % _LEARN_EVERY == 0:
                learned = MountPrior.from_mount(self.setup.mount).learned(self._fits)
                self._mount_prior = replace(
                    self._mount_prior, bias=learned.bias, noise=learned.noise
                )
