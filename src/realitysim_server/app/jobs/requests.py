"""What each kind of job is asked for."""

from typing import Literal

from pydantic import Field, field_validator

from realitysim_server.app.routes.localizer_models import Start
from realitysim_server.app.routes.view_models import Strict
from realitysim_server.errors import InputError
from realitysim_server.ingest.quantities import quoted, suggestion
from realitysim_server.ingest.scenario_file import BUNDLED, QUICK
from realitysim_server.vision.percepts import BallKind


class Retagging(Strict):
    start: Start | None = Field(default=None, description="The first frame's rough pose")
    stills: bool = Field(default=False, description="The frames are unrelated")


class Evaluation(Strict):
    """Of the built-in stack, as `realitysim evaluate` does it."""

    kind: Literal["vision", "against-real", "localization"] = "vision"
    count: int = Field(default=100, ge=1, le=5000, description="Frames, but for localization")
    ball: BallKind = BallKind.BLACK_WHITE
    ball_radius: float = Field(default=0.05, ge=0.01, le=0.5)
    scenarios: list[str] = Field(default=list(QUICK), min_length=1, max_length=len(BUNDLED))
    seed: int = Field(default=0, ge=0, le=2**32)
    seeds: int = Field(default=1, ge=1, le=20, description="Runs of each scenario")

    @field_validator("scenarios")
    @classmethod
    def _only_bundled(cls, names: list[str]) -> list[str]:
        """Any other name would be a path on the server."""
        for name in (name for name in names if name not in BUNDLED):
            raise InputError(f"there is no scenario {quoted(name)}; {suggestion(name, BUNDLED)}")
        return list(dict.fromkeys(names))
