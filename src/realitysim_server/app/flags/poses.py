"""The flags for reading and writing pose files. The first six make up a `PoseOptions`."""

from typing import Annotated

from typer import Option

from realitysim_server.formats.poses import options

PoseFormat = Annotated[
    options.PoseFormat | None,
    Option("--pose-format", help="The poses' format. Default: told from the content."),
]
TimeOffset = Annotated[
    float, Option("--time-offset", metavar="SECONDS", help="Add this to the poses' times.")
]
PoseAxes = Annotated[
    options.CameraAxes | None,
    Option("--pose-axes", help="The camera's axes in the poses. Default: those that are upright."),
]
PoseUp = Annotated[
    options.Up | None,
    Option("--pose-up", help="The axis of their world that points up. Default: the format's."),
]
Match = Annotated[
    options.Match | None,
    Option("--match", help="How poses find their frames. Default: by name, if they have one."),
]
MaxGap = Annotated[
    float,
    Option("--max-gap", metavar="SECONDS", help="Interpolate between poses up to this far apart."),
]
MAX_GAP = options.MAX_GAP

TruthFormat = Annotated[
    options.PoseFormat | None, Option("--truth-format", help="As --pose-format, for the truth.")
]
TruthAxes = Annotated[
    options.CameraAxes | None, Option("--truth-axes", help="As --pose-axes, for the truth.")
]
TruthUp = Annotated[options.Up | None, Option("--truth-up", help="As --pose-up, for the truth.")]

OutputFormat = Annotated[
    options.OutputFormat,
    Option("--format", help="csv and tum are files; colmap and nerfstudio are folders."),
]
