"""Generates the path of a walking robot's camera through a venue."""

import math
from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Mount, Pose, wrap_angle

FRAME_RATE = 10.0
FASTEST_TURN = math.radians(100)
JITTER = math.radians(0.15)
_SPEED = 0.35
_STRIDE_RATE = 0.9
_SCAN_RATE = 0.17
_SCAN_ANGLE = math.radians(75)
_LEAD_TO_CENTER = 1.6


@dataclass(frozen=True, slots=True)
class Gait:
    """The motion of a walking humanoid's camera on its base.

    The phases are in radians. Times `t` are in seconds, and may have any shape.
    """

    stride_phase: float
    nod_phase: float
    scan_phase: float

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Gait":
        return cls(*rng.uniform(0, math.tau, 3))

    def camera(self, mount: Mount, t: Array) -> tuple[Array, Array, Array, Array]:
        """Return the sway to the left and the height in meters, and pitch and roll in radians."""
        stride = math.tau * _STRIDE_RATE * t + self.stride_phase
        nod = math.radians(4) * np.sin(0.8 * t + self.nod_phase)
        return (
            0.02 * mount.height * np.sin(stride),
            mount.height * (1 + 0.01 * np.cos(2 * stride)),
            mount.pitch + nod + math.radians(0.8) * np.sin(2 * stride),
            mount.roll - math.radians(2.5) * np.sin(stride),
        )

    def scan(self, t: Array) -> Array:
        """Return the yaw in radians of a head that looks from side to side."""
        return _SCAN_ANGLE * np.sin(math.tau * _SCAN_RATE * t + 0.1 * math.sin(self.scan_phase))


def swaying_walk(field: Field, mount: Mount, count: int, seed: int = 0) -> list[Pose]:
    """Return `count` camera poses at `FRAME_RATE`, on a figure of eight across the field.

    The camera bobs and sways with each step, and scans from goal to goal. It passes the center mark
    after about 45 frames. A longer walk begins with the shorter one of the same seed.
    """
    rng = np.random.default_rng(seed)
    gait = Gait.random(rng)
    jitter = rng.normal(0, JITTER, (count, 3))
    t = np.arange(count) / FRAME_RATE
    x, y, heading = _figure_of_eight(field, _SPEED * t - _LEAD_TO_CENTER)

    sway, z, pitch, roll = gait.camera(mount, t)
    x, y = x - sway * np.sin(heading), y + sway * np.cos(heading)
    pitch, roll = pitch + jitter[:, 1], roll + jitter[:, 2]
    yaw = heading + gait.scan(t) + jitter[:, 0]
    max_turn = FASTEST_TURN / FRAME_RATE
    for frame in range(1, count):
        yaw[frame] = yaw[frame - 1] + np.clip(
            wrap_angle(yaw[frame] - yaw[frame - 1]), -max_turn, max_turn
        )
    poses = np.column_stack([x, y, z, wrap_angle(yaw), pitch, roll])
    return [Pose.from_array(pose) for pose in poses]


def _figure_of_eight(field: Field, distances: Array) -> tuple[Array, Array, Array]:
    """Return x, y and heading, each (n,), at path distances (n,) in meters from the center mark."""
    half_x, half_y = 0.11 * field.length, 0.36 * field.width
    phases = np.linspace(0, math.tau, 2048)
    steps = np.hypot(np.diff(half_x * np.sin(2 * phases)), np.diff(half_y * np.sin(phases)))
    walked = np.concatenate([[0], np.cumsum(steps)])
    phase = np.interp(distances % walked[-1], walked, phases)
    heading = np.arctan2(half_y * np.cos(phase), 2 * half_x * np.cos(2 * phase))
    return half_x * np.sin(2 * phase), half_y * np.sin(phase), heading
