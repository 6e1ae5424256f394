"""The options of the tagger, and the setup of a recording."""

from dataclasses import dataclass, replace
from enum import StrEnum

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.vision.field.field_colors import FieldColors

MAX_PARTICLES = 100_000


class Unknown(StrEnum):
    """A part of a setup that the user did not give, and that the tagger estimates."""

    LENS_TYPE = "lens type"
    FOCAL_LENGTH = "focal length"
    HEIGHT = "camera height"
    PITCH = "camera pitch"


class ObservationModel(StrEnum):
    """How the particle filter scores a pose: equation (2) or (1) of Fu et al."""

    GAUSS = "gauss"
    DISTANCE = "distance"


@dataclass(frozen=True, slots=True)
class TaggerOptions:
    """The choices that a caller makes for the tagger.

    Without `refine`, the poses come straight from the particle filter, and are neither fitted to
    the lines nor smoothed.
    """

    model: ObservationModel = ObservationModel.GAUSS
    particles: int = 800
    refine: bool = True
    seed: int = 0
    parameters: TaggingParameters = DEFAULT_TAGGING

    def __post_init__(self) -> None:
        if not 1 <= self.particles <= MAX_PARTICLES:
            raise InputError(f"particles is {self.particles}, but must be 1 to {MAX_PARTICLES}")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}, but must not be negative")


@dataclass(frozen=True, slots=True)
class Setup:
    """What is known about a recording before it is tagged.

    `start` is a rough x, y and yaw of the first frame. `stills` means that the frames are
    unrelated. Without `colors`, each frame's carpet is found on its own, and paint must be white.
    """

    field: Field
    lens: Lens
    mount: Mount
    start: tuple[float, float, float] | None = None
    stills: bool = False
    colors: FieldColors | None = None

    def at_size_of(self, given: Lens, working: Lens) -> "Setup":
        """Return this setup, fitted from the `working` lens, at the size of the `given` one."""
        # Scaling down and up again would change a lens that the fit left alone.
        is_kept = self.lens == working
        return replace(
            self, lens=given if is_kept else self.lens.resized(given.width, given.height)
        )
