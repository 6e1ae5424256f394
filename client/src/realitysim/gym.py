"""A Gymnasium environment whose observations are served frames. Importing it registers its id."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from realitysim.client import DEFAULT_URL, Client
from realitysim.errors import BadRequestError, NotFoundError
from realitysim.frames import Frame
from realitysim.pixels import Pixels
from realitysim.rotations import numbers
from realitysim.scene import Ball

try:
    import gymnasium
except ImportError:
    raise ImportError("this needs Gymnasium: install realitysim with its extra `gym`") from None

ENVIRONMENT_ID = "RealitySim/WalkToBall-v0"
STEPS_A_SECOND = 5
TOP_SPEEDS = np.array([0.3, 0.15, 1.0])
"""The top speeds: forward and left in m/s, and turning in rad/s."""
REACH, AIM = 0.4, 0.5
"""The robot has arrived within this distance (meters) and bearing (radians) of the ball."""
ARRIVAL_REWARD, STEP_COST = 1.0, 0.01


class WalkToBall(gymnasium.Env[Pixels, NDArray[np.float32]]):
    """An environment in which a robot must walk up to a placed ball and face it.

    An action is forward, left and turn, each from −1 to 1. The reward is the meters gained minus
    `STEP_COST`, plus `ARRIVAL_REWARD` on arrival. `options` are those of `Client.image`, such as
    `pitch`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": STEPS_A_SECOND}  # noqa: RUF012

    def __init__(
        self,
        url: str | None = None,
        venue: str = "demo",
        *,
        token: str | None = None,
        width: int = 160,
        height: int = 120,
        ball_radius: float = 0.07,
        ball_style: str = "black-white",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._client = Client(url or os.environ.get("REALITYSIM_URL") or DEFAULT_URL, token)
        self._venue = self._client.venue(venue)
        if (example := self._venue.example_pose) is None:
            raise NotFoundError(f"the venue {venue!r} has no frames to make views from")
        self._example_pose = np.array([example.x, example.y, example.yaw])
        field = self._venue.field
        self._half_carpet = np.array([field.length, field.width]) / 2 + field.border
        self._options = {"width": width, "height": height, "format": "rgb", **options}
        self._ball = Ball(0.0, 0.0, radius=ball_radius, style=ball_style)
        self._robot = self._example_pose
        self._frame: Frame | None = None
        self.render_mode = render_mode
        self.observation_space = gymnasium.spaces.Box(0, 255, (height, width, 3), np.uint8)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (3,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Pixels, dict[str, Any]]:
        """Start near the venue's example pose, where views are good, with the ball 1 to 2 m ahead.

        `options` may name the `start` as x, y and yaw, and the `ball` as x and y.
        """
        super().reset(seed=seed)
        given = options or {}
        if unknown := sorted(given.keys() - {"start", "ball"}):
            raise BadRequestError(f"there is no option {unknown[0]!r}; there are start and ball")
        start = given.get("start", self._example_pose + self.np_random.uniform(-0.5, 0.5, 3))
        self._set_pose(numbers("start", start, 3))
        x, y = numbers("ball", given.get("ball", self._random_ball_position()), 2).tolist()
        self._ball = replace(self._ball, x=x, y=y)
        return self._observe()

    def step(self, action: NDArray[np.float32]) -> tuple[Pixels, float, bool, bool, dict[str, Any]]:
        forward, left, turn = numbers("action", action, 3).clip(-1, 1) * TOP_SPEEDS / STEPS_A_SECOND
        before, _ = self._to_ball()
        heading = self._robot[2] + turn / 2
        cos, sin = math.cos(heading), math.sin(heading)
        stride = np.array([cos * forward - sin * left, sin * forward + cos * left, turn])
        self._set_pose(self._robot + stride)
        distance, bearing = self._to_ball()
        has_arrived = distance < REACH and abs(bearing) < AIM
        reward = before - distance - STEP_COST + ARRIVAL_REWARD * has_arrived
        pixels, info = self._observe()
        return pixels, reward, has_arrived, False, info

    def render(self) -> Any:
        return self._frame.pixels.copy() if self.render_mode and self._frame else None

    def close(self) -> None:
        self._client.close()

    def _set_pose(self, pose: NDArray[np.float64]) -> None:
        position = pose[:2].clip(-self._half_carpet, self._half_carpet)
        self._robot = np.array([*position, math.remainder(pose[2], math.tau)])

    def _random_ball_position(self) -> NDArray[np.float64]:
        """Return a position ahead or, if the carpet ends there, toward the center mark."""
        (x, y, yaw), distance = self._robot, self.np_random.uniform(1, 2)
        for direction in (yaw + self.np_random.uniform(-0.5, 0.5), math.atan2(-y, -x)):
            position = np.array([x, y]) + distance * np.array(
                [np.cos(direction), np.sin(direction)]
            )
            if (np.abs(position) <= self._half_carpet).all():
                break
        return position.clip(-self._half_carpet, self._half_carpet)

    def _to_ball(self) -> tuple[float, float]:
        x, y, yaw = self._robot.tolist()
        dx, dy = self._ball.x - x, self._ball.y - y
        return math.hypot(dx, dy), math.remainder(math.atan2(dy, dx) - yaw, math.tau)

    def _observe(self) -> tuple[Pixels, dict[str, Any]]:
        (x, y, yaw), (distance, bearing) = self._robot, self._to_ball()
        self._frame = frame = self._client.image(
            self._venue.name, x, y, yaw=yaw, objects=[self._ball], **self._options
        )
        return frame.pixels.copy(), {
            "robot": self._robot.copy(),
            "ball": np.array([self._ball.x, self._ball.y]),
            "distance": distance,
            "bearing": bearing,
            "ball_visible": frame.objects[0].visible,
            "coverage": frame.coverage,
            "near": frame.near,
        }


gymnasium.register(ENVIRONMENT_ID, f"{__name__}:WalkToBall", max_episode_steps=100)
