"""The state that the tagger keeps for each frame of a recording."""

from dataclasses import dataclass

from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.core.belief import Belief, Step
from realitysim_server.localization.core.measurement_model import Hypothesis


@dataclass(slots=True)
class FrameState:
    """What the tagger knows about one frame.

    `step` leads here from the previous frame, and is None for a still. The frames of one track
    `segment` were tracked one from another, so they lie on the same side of the field. `amount`
    counts the frame's line points, and `fit` is the hypothesis that they confirmed. A frame
    whose pose was in doubt has the `candidates` that were considered.
    """

    sensors: Sensors
    step: Step | None
    amount: float
    segment: int
    belief: Belief | None = None
    fit: Hypothesis | None = None
    candidates: list[Hypothesis] | None = None

    def mirror(self) -> None:
        """Move the pose to the other side of the field, in place."""
        self.belief = self.belief and self.belief.mirrored()
        self.fit = self.fit and self.fit.mirrored()
