"""Turns what a robot believes into a command for its legs and its head."""

from dataclasses import dataclass

from realitysim_server.arrays import Array
from realitysim_server.geometry.planar import turn


@dataclass(frozen=True, slots=True)
class MotionCommand:
    """What a robot makes of its own beliefs. Places (2,) lie around its camera.

    One that `is_searching` and has nowhere to `walk_to` turns on the spot.
    """

    is_searching: bool = False
    walk_to: Array | None = None
    look_at: Array | None = None


def command_from_belief(
    pose: Array | None, is_searching: bool, walk_to: Array | None, look_at: Array | None
) -> MotionCommand:
    """Express places on the field around the believed camera `pose` (3,) of x, y and yaw.

    Each place begins with x and y in meters. A robot without a pose gets no places.
    """

    def around_camera(place: Array | None) -> Array | None:
        if place is None or pose is None:
            return None
        return (place[:2] - pose[:2]) @ turn(pose[2])

    return MotionCommand(is_searching, around_camera(walk_to), around_camera(look_at))
