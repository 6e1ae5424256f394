"""Turns what a robot believes into a command for its legs and its head."""

from dataclasses import dataclass

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import turn


@dataclass(frozen=True, slots=True)
class MotionCommand:
    """A command for a robot's legs and head. Targets (2,) are in meters, relative to its camera.

    A robot that `is_searching` and has no `walk_to` target turns on the spot.
    """

    is_searching: bool = False
    walk_to: Array | None = None
    look_at: Array | None = None


def command_from_belief(
    pose: Array | None, is_searching: bool, walk_to: Array | None, look_at: Array | None
) -> MotionCommand:
    """Return a command whose targets are relative to the believed camera `pose` (3,).

    The pose is x, y and yaw. Each given target begins with x and y in meters on the field. A robot
    without a pose gets no targets.
    """

    def around_camera(place: Array | None) -> Array | None:
        if place is None or pose is None:
            return None
        return (place[:2] - pose[:2]) @ turn(pose[2])

    return MotionCommand(is_searching, around_camera(walk_to), around_camera(look_at))
