"""The flags that configure a localizer."""

from typing import Annotated

from typer import Option

from realitysim_server.app.flags.common import parse_triple
from realitysim_server.localization.online.options import MAX_PARTICLES, Filters
from realitysim_server.parsing.text_file import naming

FilterChoice = Annotated[
    Filters, Option(help="All filters; or particles alone, with lines or only landmarks.")
]
Particles = Annotated[
    int, Option(metavar="N", min=10, max=MAX_PARTICLES, help="The particle filter's size.")
]
OdometryScale = Annotated[
    str | None, Option(metavar="A,B,C", help="Multiplies the steps forward, left and around.")
]


def parse_scales(text: str | None) -> tuple[float, float, float]:
    """Parse the forward, left and turn scales of --odometry-scale. Each defaults to 1."""
    if text is None:
        return 1.0, 1.0, 1.0
    with naming("--odometry-scale"):
        return parse_triple(text, ("forward", "left", "turn"), "three numbers, such as 0.9,1.1,1")
