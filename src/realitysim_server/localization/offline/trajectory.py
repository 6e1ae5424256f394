"""What the passes over a recording know about each of its frames."""

from dataclasses import dataclass

from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Step
from realitysim_server.localization.core.measurement_model import Hypothesis


@dataclass(slots=True)
class FrameState:
    """One frame. `step` leads to it from the frame before; a still has none.

    Frames of one `segment` were followed one from the other, so they lie on the same side of the
    field. `amount` counts the frame's line points, and `fit` is the pose that they bore out.
    """

    sensors: Sensors
    step: Step | None
    amount: float
    segment: int
    belief: Belief | None = None
    fit: Hypothesis | None = None

    def mirror(self) -> None:
        self.belief = self.belief and self.belief.mirrored()
        self.fit = self.fit and self.fit.mirrored()
