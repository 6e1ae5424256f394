"""Describes frames whose objects are known, on which detectors are trained and scored."""

from collections.abc import Callable
from dataclasses import dataclass

from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.vision.ground import PosedCamera
from realitysim_server.vision.percepts import Box


@dataclass(frozen=True, slots=True)
class TrueObject:
    """A ground-truth object. Its `position` is x and y in meters on the field.

    A `difficult` object counts neither as found nor as missed.
    """

    label: str
    box: Box
    position: tuple[float, float] | None = None
    difficult: bool = False


@dataclass(frozen=True, slots=True)
class LabelledFrame:
    """A frame with its ground-truth objects.

    `read` returns the image file's bytes. `labels` are the classes that `objects` lists in full.
    A served view has `near`, the share of it that comes from near frames.
    """

    name: str
    read: Callable[[], bytes]
    objects: tuple[TrueObject, ...]
    labels: frozenset[str]
    lens: Lens | None = None
    pose: Pose | None = None
    field: Field | None = None
    t: float | None = None
    near: float | None = None

    def camera(self, on_field: bool = True) -> PosedCamera | Lens | None:
        """Return the posed camera, or only the lens if the pose is unknown, or None."""
        if self.lens and self.pose:
            return PosedCamera(self.lens, self.pose, self.field if on_field else None)
        return self.lens
