"""Gives the requests of a path or a stream their seeds, and the velocities of their poses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.rendering.camera.motion import Velocity, path_velocities, step_velocities
from realitysim_server.views.requests import ViewRequest


def along_path(
    requests: Sequence[ViewRequest], times: Sequence[float], motion_blur: bool
) -> list[ViewRequest]:
    """Return a path's requests with seeds that count up, and with velocities if `motion_blur`."""
    rates = np.full((len(requests), 6), np.nan)
    if motion_blur:
        rates = path_velocities(np.array([*map(_coordinates, requests)]), np.array(times))
    return [
        replace(each, effects=each.effects.in_sequence(number, Velocity.from_array(own)))
        for number, (each, own) in enumerate(zip(requests, rates, strict=True))
    ]


class StreamMotion:
    """Derives each velocity of a stream from the step since its last served frame."""

    def __init__(self) -> None:
        self.frames = 0
        self._last: tuple[Array, float | None] | None = None

    def velocity(self, request: ViewRequest, t: float | None, interval: float) -> Velocity | None:
        """Return the velocity at time `t`. Without both times, the step took `interval` seconds."""
        if self._last is None:
            return None
        pose, last_t = self._last
        if t is not None and last_t is not None:
            # A simulator may reset its clock, which then counts as a jump.
            interval = t - last_t
        poses = np.array([pose, _coordinates(request)])
        return Velocity.from_array(step_velocities(poses, np.array([0, interval]))[0])

    def served(self, request: ViewRequest, t: float | None) -> None:
        self.frames, self._last = self.frames + 1, (_coordinates(request), t)


def _coordinates(request: ViewRequest) -> Array:
    """Return the requested pose (6,), with NaN for an omitted coordinate."""
    return request.pose((np.nan, np.nan, np.nan)).as_array()
