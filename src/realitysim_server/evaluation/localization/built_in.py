"""The server's own localizers and teams, as a stack to evaluate."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.behavior.team import Team
from realitysim_server.errors import InputError
from realitysim_server.geometry.planar import PLANAR_AXES
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.localization.online.options import LocalizerOptions
from realitysim_server.simulation.scenario import MAX_ROBOTS, Place
from realitysim_server.simulation.stack import Answer, CameraFrame, RunSetup


class BuiltInStack:
    """The briefing's seed, ball and robots take the place of those in the `options`."""

    def __init__(
        self,
        run_setup: RunSetup,
        options: LocalizerOptions | None = None,
        behavior: BehaviorParameters = DEFAULT_BEHAVIOR,
    ) -> None:
        options = options or LocalizerOptions()
        vision = options.vision
        if run_setup.robot_height:
            vision = replace(vision, robot_height=run_setup.robot_height)
        if ball := run_setup.ball:
            vision = replace(vision, ball=ball.style, ball_radius=ball.radius)
            options = replace(options, friction=ball.friction)
        options = replace(options, vision=vision)
        self._run_setup = run_setup
        self.localizers = {
            name: Localizer(setup, replace(options, seed=run_setup.seed * MAX_ROBOTS + number))
            for number, (name, setup) in enumerate(run_setup.setups.items())
        }
        self.teams = {
            run_setup.team_of(name): Team(
                setup.field, options.friction, options.parameters, behavior
            )
            for name, setup in run_setup.setups.items()
        }

    def update(self, frame: CameraFrame) -> Answer:
        image, team = decode_image(frame.data), self.teams[self._run_setup.team_of(frame.robot)]
        localizer = self.localizers[frame.robot]
        localizer.update(image, frame.sensors, frame.is_upright)
        localizer.report_to(team, frame.robot)
        state = team.states[frame.robot]
        own, seen, shared = state.ball, state.sighting, team.ball()
        advice = team.advice(shared)[frame.robot]
        return Answer(
            pose=state.pose.as_array()[PLANAR_AXES],
            ball=np.append(own.position, own.velocity) if own else None,
            sighting=np.array([seen.x, seen.y]) if seen else None,
            team_ball=np.append(shared.position, shared.velocity) if shared else None,
            is_ball_lost=shared is None or shared.is_lost,
            search_target=advice.search_target,
            look_at_ball=advice.look_at_ball,
            state=state,
        )

    def ball_out(self, left_at: Place | None) -> None:
        for team in self.teams.values():
            # A call without a place tells nothing to a team that never saw the ball.
            with suppress(InputError):
                team.ball_out(None if left_at is None else np.array(left_at))
