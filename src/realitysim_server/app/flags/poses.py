"""The flags for reading and writing pose files."""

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
PoseQuaternion = Annotated[
    options.QuaternionOrder | None,
    Option("--pose-quaternion", help="Their quaternions' order. Default: as the file says."),
]
PoseInverse = Annotated[
    bool | None,
    Option("--pose-inverse/--no-pose-inverse", help="They are their format's inverses."),
]
PoseUnit = Annotated[
    options.LengthUnit | None,
    Option("--pose-unit", help="The unit of their positions. Default: the header's, or m."),
]
PoseAngles = Annotated[
    options.AngleUnit | None,
    Option("--pose-angles", help="The unit of a table's angles. Default: the header's, or rad."),
]
PoseFrame = Annotated[
    str | None,
    Option("--pose-frame", metavar="NAME", help="The camera's frame in printed ROS transforms."),
]
RefinePoses = Annotated[
    bool | None,
    Option("--refine-poses/--no-refine-poses", help="Fit rough given poses to the frames' lines."),
]

TruthFormat = Annotated[
    options.PoseFormat | None, Option("--truth-format", help="As --pose-format, for the truth.")
]
TruthAxes = Annotated[
    options.CameraAxes | None, Option("--truth-axes", help="As --pose-axes, for the truth.")
]
TruthUp = Annotated[options.Up | None, Option("--truth-up", help="As --pose-up, for the truth.")]
TruthQuaternion = Annotated[
    options.QuaternionOrder | None,
    Option("--truth-quaternion", help="As --pose-quaternion, for the truth."),
]
TruthInverse = Annotated[bool, Option("--truth-inverse", help="As --pose-inverse, for the truth.")]
TruthUnit = Annotated[
    options.LengthUnit | None, Option("--truth-unit", help="As --pose-unit, for the truth.")
]
TruthAngles = Annotated[
    options.AngleUnit | None, Option("--truth-angles", help="As --pose-angles, for the truth.")
]
TruthFrame = Annotated[
    str | None, Option("--truth-frame", metavar="NAME", help="As --pose-frame, for the truth.")
]

OutputFormat = Annotated[
    options.OutputFormat,
    Option("--format", help="csv and tum are files; colmap and nerfstudio are folders."),
]
