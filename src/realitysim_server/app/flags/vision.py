"""The flags that configure the vision stack."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from realitysim_server.vision.objects.options import Ranking, VisionOptions
from realitysim_server.vision.percepts import BallKind

Ball = Annotated[BallKind, Option(help="The kind of ball.")]
Look = Annotated[
    Literal["rendered", "recorded"], Option(help="Of placed objects; recorded are the venue's own.")
]
Weights = Annotated[Path | None, Option(metavar="FILE", help="A network from `train network`.")]
Fitness = Annotated[Path | None, Option(metavar="FILE", help="Means, deviations and cutoffs.")]
RankBy = Annotated[Ranking, Option(help="Gaussian fitness, or the baseline's sequential cutoffs.")]
BallRadius = Annotated[
    float | None, Option(metavar="METERS", help="With a pose, it tells a ball from a decoy.")
]
RobotHeight = Annotated[float | None, Option(metavar="METERS", help="The same for robots.")]
Images = Annotated[
    Path | None, Option(metavar="DIR", help="A labelled set's images, if they lie elsewhere.")
]
Classes = Annotated[
    str | None, Option(metavar="A,B", help="YOLO's classes in order, or else those to keep.")
]
Unlabelled = Annotated[
    Literal["skip", "empty"] | None, Option(help="What an image without labels means.")
]
LABEL_FORMATS = "YOLO, Pascal VOC, COCO, CVAT, ImageTagger or TORSO-21 labels."


def parse_classes(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def vision_options(
    ball: BallKind,
    weights: Path | None,
    fitness: Path | None,
    ranking: Ranking = Ranking.FITNESS,
    ball_radius: float | None = None,
    robot_height: float | None = None,
) -> VisionOptions:
    from realitysim_server.formats.vision_files import read_fitness, read_weights

    network = read_weights(weights) if weights else None
    kinds = read_fitness(fitness) if fitness else None
    return VisionOptions(ball, network, kinds, ranking, ball_radius, robot_height)
