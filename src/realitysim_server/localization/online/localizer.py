"""One robot's online stack, which turns frames into a pose, its validity and the ball."""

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
from realitysim_server.vision.field.field_view import analyze_field
from realitysim_server.vision.field.lines import working_lens
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.objects.appearance import is_cut
from realitysim_server.vision.percepts import BALL, ROBOT, Detection
from realitysim_server.vision.stack import Percepts, VisionStack

_NO_SENSORS = Sensors()
_NO_ROBOTS = np.empty((0, 2))


class Localizer:
    """Localizes one robot and its ball. It is not thread-safe.

    `state` and `percepts` belong to the last frame. The percepts are relative to the camera.
    """

    def __init__(self, setup: Setup, options: LocalizerOptions | None = None) -> None:
        self.setup, self.options = setup, options or LocalizerOptions()
        self._parameters = self.options.parameters.localizer
        self._lens = working_lens(setup.lens)
        self._vision = VisionStack(self.options.vision)
        self._odometry = ScaledOdometry(self.options.odometry_scale)
        self._motion = MotionModel(self._lens, setup.mount, self.options.parameters.tracking)
        self._pose_filter = PoseFilter(replace(setup, lens=self._lens), self.options)
        self._ball_tracker = BallTracker(self.options, setup.mount.height)
        self._mount_prior = MountPrior.from_mount(
            setup.mount, self.options.parameters.tracking.mount_prior
        )
        self._fits: deque[tuple[Constraint, Sensors]] = deque(maxlen=self._parameters.bias_window)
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
        """Process the next frame, and return the new state. Bad input changes nothing.

        `soles` (2, 2) are the positions of the feet in the virtual base's frame.
        """
        t, seconds = self._time(sensors.t)
        view = analyze_field(image, self.setup.lens, self._lens, self.setup.colors)
        pose_filter, last, parameters = self._pose_filter, self.state, self.options.parameters
        if last and not is_upright:
            # A fallen robot's images would only corrupt the estimates.
            self._ball_tracker.advance(np.zeros(3), seconds, None, None)
            self.percepts = None
            ball = self._ball_tracker.observe(
                [], _NO_ROBOTS, self._camera(pose_filter.belief), last.pose, 0.0
            )
            no_cells = np.zeros_like(last.searched)
            self.state = replace(
                last, t=t, is_upright=False, ball=ball, sighting=None, searched=no_cells
            )
            return self.state
        is_consecutive = last is not None and last.is_upright
        if last and not is_consecutive:
            pose_filter.restart()

        before, mount_prior = pose_filter.belief, self._mount_prior.expect(sensors)
        features = extract_features(view.carpet, view.line_points, self._lens)
        corrected = self._odometry.corrected(sensors)
        step = self._motion.step_to(view.image, features, corrected, before.pose[MOUNT_AXES])
        tilt = pose_filter.follow(features, mount_prior, step if is_consecutive else None)
        camera = self._camera(tilt)
        self.percepts = self._vision.perceive(image, camera, t, view)
        with_lines = self.options.filters != Filters.LANDMARKS
        sightings = sightings_in(self.percepts, with_lines, parameters.sightings)
        pose_filter.sense(sightings, features, mount_prior, tilt)
        self._learn_bias(sensors)

        walked = relative(before.pose[PLANAR_AXES], pose_filter.belief.pose[PLANAR_AXES])
        if not pose_filter.has_jumped:
            self._motion.learn(before, pose_filter.belief)
        elif is_consecutive:
            walked = step.mean[PLANAR_AXES]
        self._ball_tracker.advance(walked, seconds, sensors.in_base, soles)
        pose, field = Pose.from_array(pose_filter.belief.pose), self.setup.field
        robot_points = [each.ground for each in self.percepts.labelled(ROBOT) if each.ground]
        robots = np.reshape([(each.x, each.y) for each in robot_points], (-1, 2))
        balls = self._plausible_balls(self.percepts, pose, image.shape)
        self.state = RobotState(
            t=t,
            pose=pose,
            covariance=pose_filter.belief.covariance[np.ix_(PLANAR_AXES, PLANAR_AXES)],
            validity=pose_filter.validity,
            is_tracking=pose_filter.is_tracking,
            side_is_guess=pose_filter.side_is_guess,
            is_upright=is_upright,
            ball=self._ball_tracker.observe(balls, robots, camera, pose, seconds),
            sighting=self._ball_tracker.sighting,
            searched=searched_cells(
                field, pose, camera, robots, self.options.search_range, parameters.coverage
            ),
        )
        return self.state

    def report_to(self, team: TeamModel, name: str) -> None:
        """Share the last state with the team. A teammate's ball may decide a guessed side."""
        if (state := self.state) is None:
            return
        vote = team.side_vote(name, state)
        self._side_votes = self._side_votes + vote if vote * self._side_votes >= 0 else vote
        if abs(self._side_votes) >= self._parameters.side_votes:
            if self._side_votes < 0:
                self._pose_filter.mirror()
                state = state.mirrored()
            self._pose_filter.side_is_guess, self._side_votes = False, 0
            self.state = state = replace(state, side_is_guess=False)
        team.report(name, state)

    def _plausible_balls(
        self, percepts: Percepts, pose: Pose, shape: tuple[int, ...]
    ) -> list[Detection]:
        """Return the detected balls without the likely false positives.

        While the lines confirm the pose, a ball must lie on the carpet. A ball needs a high score
        if the image's edge cuts it, or if it lies on a robot or a penalty mark.
        """
        balls, place, field = [], pose.as_array()[PLANAR_AXES], self.setup.field
        parameters = self._parameters
        boxes = [each.box for each in percepts.labelled(ROBOT)]
        for ball in percepts.labelled(BALL):
            if (ground := ball.ground) is None:
                continue
            (u, v), on_field = ball.center, outward(place, np.array([ground.x, ground.y]))
            is_suspect = (
                is_cut(ball.box, shape)
                or any(x0 < u < x1 and y0 < v < y1 for x0, y0, x1, y1 in boxes)
                or any(
                    math.dist(on_field, mark) < parameters.penalty_mark_distance
                    for mark in field.penalty_marks
                )
            )
            is_off_carpet = self._pose_filter.fit and (np.abs(on_field) > field.half_carpet).any()
            if not is_off_carpet and (ball.score >= parameters.clear_ball_score or not is_suspect):
                balls.append(ball)
        return balls

    def _time(self, t: float | None) -> tuple[float, float]:
        """Return the frame's time, and the seconds since the last frame."""
        if self.state is None:
            return t or 0.0, 0.0
        if t is None:
            return self.state.t + self.options.frame_time, self.options.frame_time
        if t < self.state.t:
            raise InputError(f"t = {t:g} lies before the last frame's, {self.state.t:g}")
        return t, t - self.state.t

    def _camera(self, tilt: Belief) -> PosedCamera:
        """Return a camera above the origin with the belief's height, pitch and roll."""
        z, pitch, roll = tilt.pose[MOUNT_AXES].tolist()
        sigma = math.sqrt(tilt.covariance[4, 4] + self._parameters.min_tilt_sigma**2)
        z = max(z, self._parameters.min_camera_height)
        return PosedCamera(self.setup.lens, Pose(0, 0, z, 0, pitch, roll), None, sigma)

    def _learn_bias(self, sensors: Sensors) -> None:
        """Learn the bias and noise of the sensors for height and tilt from the line fits.

        The nominal tilt stays as it was given, because the head may nod at any time.
        """
        if self._pose_filter.fit and (sensors.z, sensors.pitch, sensors.roll) != (None, None, None):
            self._fits.append((self._pose_filter.fit.lines, sensors))
            self._fit_count += 1
            if self._fit_count % self._parameters.bias_interval == 0:
                spreads = self.options.parameters.tracking.mount_prior
                learned = MountPrior.from_mount(self.setup.mount, spreads).learned(
                    self._fits, spreads
                )
                self._mount_prior = replace(
                    self._mount_prior, bias=learned.bias, noise=learned.noise
                )
