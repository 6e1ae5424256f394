"""The general flags that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from realitysim_server.errors import InputError
from realitysim_server.localization.options import MAX_PARTICLES, ObservationModel
from realitysim_server.parsing.quantities import parse_number, quoted
from realitysim_server.parsing.text_file import naming

if TYPE_CHECKING:
    from realitysim_server.db.store import Store


def _refuse_nan(value: float) -> float:
    if math.isnan(value):
        raise BadParameter("nan is not a number")
    return value


RecordingPath = Annotated[
    Path,
    Argument(
        metavar="RECORDING", help="A folder of frames, a video, a ROS bag or a zip.", readable=False
    ),
]
VenueName = Annotated[str, Argument(metavar="VENUE", help="The venue's name.")]
Data = Annotated[
    Path | None,
    Option(metavar="DIR", help="The store. Default: $REALITYSIM_DATA, or ./realitysim-data."),
]
# This hidden flag lets a script pass --data to every command.
UnusedData = Annotated[Path | None, Option(hidden=True)]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Port = Annotated[int, Option(metavar="N", min=1, max=65535, help="The port to listen on.")]

ParameterFile = Annotated[
    Path | None,
    Option(
        "--parameters",
        metavar="FILE",
        envvar="REALITYSIM_PARAMETERS",
        help="Changed tuning values. `realitysim parameters` lists them all.",
    ),
]
Camera = Annotated[Path | None, Option(metavar="FILE", help="The calibration file.")]
CameraName = Annotated[
    str | None, Option(metavar="NAME", help="Which of several cameras in that file.")
]
FieldName = Annotated[str | None, Option(metavar="NAME|FILE", help="A preset, or a field file.")]
Height = Annotated[float | None, Option(metavar="METERS", help="The camera's usual height.")]
Pitch = Annotated[float | None, Option(metavar="RADIANS", help="Its usual pitch; + looks down.")]
Roll = Annotated[float | None, Option(metavar="RADIANS", help="Its usual roll.")]
Start = Annotated[str | None, Option(metavar="X,Y,YAW", help="The first frame's rough pose.")]
Stills = Annotated[bool | None, Option("--stills/--no-stills", help="The frames are unrelated.")]

Model = Annotated[ObservationModel, Option(help="The particle filter's observation model.")]
Particles = Annotated[int, Option(metavar="N", min=1, max=MAX_PARTICLES, help="The filter's size.")]
Refine = Annotated[
    bool, Option("--refine/--no-refine", help="Fit and smooth, or keep the filter's own answer.")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same poses.")]
MinTracked = Annotated[
    float,
    Option(
        metavar="SHARE",
        min=0,
        max=1,
        callback=_refuse_nan,
        help="Exit 1 if a recording has a smaller share of tracked frames.",
    ),
]
Overlay = Annotated[
    Path | None, Option(metavar="DIR", help="Draw the field on each frame, and plot the path.")
]


def parse_start(text: str | None) -> tuple[float, float, float] | None:
    """Parse the text `x,y,yaw` of --start, in meters and radians."""
    if text is None:
        return None
    with naming("--start"):
        return parse_triple(text, ("x", "y", "yaw"), "three numbers x,y,yaw, such as -2.5,0,1.57")


def parse_triple(text: str, names: tuple[str, str, str], form: str) -> tuple[float, float, float]:
    """Parse three numbers with commas between them. `form` describes them in the message."""
    parts = [part.strip() for part in text.strip().strip("()[]").split(",")]
    if len(parts) != 3:
        raise InputError(f"{quoted(text)} is not {form}")
    first, second, third = map(parse_number, names, parts)
    return first, second, third


def open_store(data: Path | None, *, create: bool = False) -> "Store":
    from realitysim_server.app.settings import load_settings

    return load_settings(data).open_store(create=create)
