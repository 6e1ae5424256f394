"""The `train` command group, and the `dataset` command, which writes frames to train on."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import vision as vision_flags
from realitysim_server.app.terminal import progress, say, say_json, say_table
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.vision.percepts import BallKind

if TYPE_CHECKING:
    from realitysim_server.vision.labelled import LabelledFrame

app = Typer(help="Fit the vision stack to your own labelled frames.")

_Sets = Annotated[list[Path], Argument(metavar="LABELLED_SET...", help=vision_flags.LABEL_FORMATS)]


@app.command()
def network(
    sets: _Sets,
    out: Annotated[Path, Option(metavar="FILE", help="For --weights.")] = Path("weights.onnx"),
    steps: Annotated[int, Option(metavar="N", min=1, max=10**7, help="Of 12 crops each.")] = 1500,
    weights: Annotated[
        Path | None, Option(metavar="FILE", help="Start from these, not the shipped ones.")
    ] = None,
    afresh: Annotated[bool, Option("--afresh", help="Start from random weights.")] = False,
    images: vision_flags.Images = None,
    classes: vision_flags.Classes = None,
    unlabelled: vision_flags.Unlabelled = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32, help="Of the crops.")] = 0,
    data: flags.UnusedData = None,
) -> None:
    """Train the network that finds balls, robots, goal posts and penalty marks."""
    if not (find_spec("torch") and find_spec("onnx")):
        raise InputError(
            "training needs PyTorch and onnx, which the extra `train` installs; "
            "in a checkout: .venv/bin/pip install -c constraints.txt torch onnx"
        )
    if afresh and weights:
        raise InputError("--afresh and --weights both say where to start; pass only one")
    from realitysim_server.formats.vision_files import read_weights, write_weights
    from realitysim_server.parsing.text_file import check_writable
    from realitysim_server.vision.learning.training import train
    from realitysim_server.vision.objects.network import shipped_network

    if out.suffix.lower() != ".onnx":
        raise InputError(f"--out: {out} is no name for weights; end it in .onnx")
    check_writable(out)
    start = None if afresh else (read_weights(weights) if weights else shipped_network()).weights
    frames = _open(sets, images, classes, unlabelled)
    with progress("Training", "steps") as update:
        write_weights(out, train([(frames, 1.0)], steps, start, seed, update))
    say(f"Trained on {len(frames)} frames. Wrote {out}; use it with --weights")


@app.command()
def fitness(
    sets: _Sets,
    out: Annotated[Path, Option(metavar="FILE", help="For --fitness.")] = Path("fitness.yaml"),
    poses: Annotated[
        Path | None, Option(metavar="FILE", help="For the geometry; needs --camera and --field.")
    ] = None,
    camera: flags.Camera = None,
    camera_name: flags.CameraName = None,
    field: flags.FieldName = None,
    ball: vision_flags.Ball = BallKind.BLACK_WHITE,
    ball_radius: vision_flags.BallRadius = None,
    robot_height: vision_flags.RobotHeight = None,
    weights: vision_flags.Weights = None,
    fitness: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this file, not the shipped one.")
    ] = None,
    images: vision_flags.Images = None,
    classes: vision_flags.Classes = None,
    unlabelled: vision_flags.Unlabelled = None,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Fit the means and standard deviations by which candidates are ranked."""
    from realitysim_server.evaluation.vision.frame_sources import posed_by_table
    from realitysim_server.formats.calibrations.files import read_calibration
    from realitysim_server.formats.field_file import load_field
    from realitysim_server.formats.vision_files import write_fitness
    from realitysim_server.parsing.text_file import check_writable
    from realitysim_server.vision.learning.fitness_fit import (
        MIN_SAMPLES,
        fit_fitness,
        measure_features,
    )
    from realitysim_server.vision.objects.fitness import CONFIDENCE, shipped_fitness

    if (poses or camera or field) and not (poses and camera and field):
        raise InputError("--poses, --camera and --field go together")
    check_writable(out)
    options = vision_flags.vision_options(
        ball, weights, fitness, ball_radius=ball_radius, robot_height=robot_height
    )
    frames = _open(sets, images, classes, unlabelled)
    if poses and camera and field:
        frames = posed_by_table(
            frames, poses, read_calibration(camera, camera_name), load_field(field)
        )
    with progress("Measuring") as update:
        samples = measure_features(frames, options, update)
    kinds = fit_fitness(samples, options.fitness or shipped_fitness())
    rows = [
        {
            "kind": kind,
            "feature": name,
            "samples": count,
            "mean": own.mean,
            "deviation": own.deviation,
        }
        for kind in kinds
        for name, own in kinds[kind].features.items()
        if (count := len(samples.get((kind, name), ()))) >= MIN_SAMPLES and name != CONFIDENCE
    ]
    if not rows:
        raise InputError(
            f"the stack found fewer than {MIN_SAMPLES} of the labelled balls, robots or marks, "
            "which is too few to fit; label more, or check --ball"
        )
    write_fitness(out, kinds)
    if as_json:
        return say_json({"fitted": rows, "out": str(out)})
    cells = [[f"{x:.3g}" if isinstance(x, float) else x for x in row.values()] for row in rows]
    say_table(list(rows[0]), cells)
    say(f"Wrote {out}; use it with --fitness")


def dataset(
    venue: flags.VenueName,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    kind: Annotated[Literal["yolo", "coco"], Option("--format", help="Of the labels.")] = "yolo",
    count: Annotated[int, Option(metavar="N", min=1, max=10**6, help="Of frames.")] = 1000,
    val: Annotated[
        int, Option(metavar="PERCENT", min=0, max=50, help="Of them are for validation.")
    ] = 10,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the random scenes.")] = 0,
    look: vision_flags.Look = "recorded",
    ball: vision_flags.Ball = BallKind.BLACK_WHITE,
    ball_radius: Annotated[
        float | None, Option(metavar="METERS", help="By default the measured one.")
    ] = None,
    robot_height: Annotated[float | None, Option(metavar="METERS", help="The same.")] = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Write served frames with recorded objects and their exact boxes, as a YOLO or COCO set."""
    from realitysim_server.evaluation.vision.random_shots import ShotOptions, templates
    from realitysim_server.evaluation.vision.training_set import write_training_set
    from realitysim_server.formats.labels.writing import LabelFormat
    from realitysim_server.views.service import Views

    placed = templates(look, ball.value, ball_radius, robot_height)
    with flags.open_store(data) as store, progress("Rendering") as report:
        views = Views(store, parameters=load_tuning(parameter_file).interpolation)
        options = ShotOptions(count, seed, *placed, for_training=True)
        counts, notices = write_training_set(
            views, venue, options, out, LabelFormat(kind), val / 100, report
        )
    show_notices(list(notices))
    if as_json:
        return say_json({"out": str(out), "frames": count, "objects": counts})
    listed = ", ".join(f"{number} {label}" for label, number in counts.items())
    say(f"Wrote {count} frames to {out}, with the boxes of {listed}")


def _open(
    sets: list[Path],
    images: Path | None,
    classes: str | None,
    unlabelled: Literal["skip", "empty"] | None,
) -> list["LabelledFrame"]:
    from realitysim_server.formats.labels.labelled_set import open_labelled_set

    names = vision_flags.parse_classes(classes)
    opened = [open_labelled_set(path, images, names, unlabelled, "train") for path in sets]
    show_notices([notice for each in opened for notice in each.notices])
    return [frame for each in opened for frame in each.frames]
