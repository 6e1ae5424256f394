"""All tuning values that a parameter file can change."""

from dataclasses import dataclass
from pathlib import Path

from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.formats.parameter_file import read_parameters
from realitysim_server.interpolation.parameters import (
    DEFAULT_INTERPOLATION,
    InterpolationParameters,
)
from realitysim_server.localization.online.parameters import DEFAULT_ONLINE, OnlineParameters
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.parameters import Parameters


@dataclass(frozen=True)
class Tuning(Parameters):
    """Holds the sections of a parameter file."""

    tagging: TaggingParameters = DEFAULT_TAGGING
    interpolation: InterpolationParameters = DEFAULT_INTERPOLATION
    online: OnlineParameters = DEFAULT_ONLINE
    behavior: BehaviorParameters = DEFAULT_BEHAVIOR


def load_tuning(path: Path | None) -> Tuning:
    """Return the defaults, with the changes in the parameter file if there is one."""
    return read_parameters(path, Tuning()) if path else Tuning()
