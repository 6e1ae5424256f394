"""The `evaluate vision` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import evaluation as evaluate_flags
from realitysim_server.app.flags import vision as vision_flags
from realitysim_server.app.flags.vision_rules import check_flags, parse_gates
from realitysim_server.app.terminal import progress
from realitysim_server.app.tuning import load_tuning
from realitysim_server.vision.objects.options import Ranking
from realitysim_server.vision.percepts import BallKind

if TYPE_CHECKING:
    from realitysim_server.evaluation.vision.detectors import Detector


def _number(metavar: str, text: str, minimum: float | None = None) -> Any:
    return Option(metavar=metavar, help=text, min=minimum, callback=evaluate_flags.finite)


def vision(
    context: Context,
    labelled_set: Annotated[
        Path | None, Argument(metavar="LABELLED_SET", help=vision_flags.LABEL_FORMATS)
    ] = None,
    images: vision_flags.Images = None,
    classes: vision_flags.Classes = None,
    unlabelled: vision_flags.Unlabelled = None,
    poses: Annotated[
        Path | None, Option(metavar="FILE", help="The set's poses; needs --camera and --field.")
    ] = None,
    camera: flags.Camera = None,
    camera_name: flags.CameraName = None,
    field: flags.FieldName = None,
    venue: Annotated[
        str | None, Option(metavar="NAME", help="Score served frames, or give the set its poses.")
    ] = None,
    scenes: Annotated[
        Path | None, Option(metavar="FILE", help="Bodies of the image route, not random scenes.")
    ] = None,
    against_real: Annotated[
        bool, Option("--against-real", help="Compare held-out frames with interpolated ones.")
    ] = False,
    every: Annotated[int, Option(metavar="N", min=2, help="Keep every Nth frame of those.")] = 5,
    count: Annotated[
        int | None,
        Option(metavar="N", min=1, max=10**6, help="Scenes (200), or held-out frames (500)."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the random scenes.")] = 0,
    method: Annotated[
        Literal["blend", "least-squares", "nearest"] | None,
        Option(help="By default blend; against real frames, each in turn."),
    ] = None,
    ball_radius: Annotated[
        float | None, _number("METERS", "Of placed or real balls (0.05).", 0.01)
    ] = None,
    robot_height: Annotated[
        float | None, _number("METERS", "Of placed or real robots (0.58).", 0.1)
    ] = None,
    frames: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Only these frames, from 1.")
    ] = None,
    command: Annotated[
        str | None, Option(metavar="CMD", help="Your detector: a program that speaks JSON lines.")
    ] = None,
    url: Annotated[str | None, Option("--url", metavar="URL", help="Or an HTTP service.")] = None,
    detections: Annotated[
        Path | None, Option(metavar="FILE", help="Or its saved detections.")
    ] = None,
    timeout: Annotated[float, _number("SECONDS", "How long it may take for a frame.")] = 10,
    startup_timeout: Annotated[float, _number("SECONDS", "And for its first frame.")] = 60,
    ball: vision_flags.Ball = BallKind.BLACK_WHITE,
    weights: vision_flags.Weights = None,
    fitness: vision_flags.Fitness = None,
    ranking: vision_flags.RankBy = Ranking.FITNESS,
    min_score: Annotated[
        float | None, _number("SCORE", "Leave out weaker detections, except from AP.")
    ] = None,
    min_f1: Annotated[
        list[str] | None, Option(metavar="CLASS=F1", help="Exit 1 below this. May be repeated.")
    ] = None,
    baseline: evaluate_flags.BaselineFile = None,
    tolerance: Annotated[
        float, _number("LOSS", "The loss allowed in F1, in AP, and in meters of error.", 0)
    ] = 0.02,
    out: evaluate_flags.Out = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
    look: vision_flags.Look = "rendered",
) -> None:
    """Score a detector on labelled images, or on the frames that a venue serves."""
    check_flags(context)
    gates, chosen = parse_gates(min_f1 or ()), evaluate_flags.parse_range(frames)

    from realitysim_server.app.vision_inputs import VisionInputs, open_frames
    from realitysim_server.evaluation.external.program import ExternalProgram
    from realitysim_server.evaluation.reports.baseline import Baseline
    from realitysim_server.evaluation.reports.folder import prepare_folder
    from realitysim_server.evaluation.vision.detectors import ExternalDetector, SavedDetections
    from realitysim_server.evaluation.vision.evaluate import (
        VisionScoring,
        check_scoring,
        evaluate_vision,
    )
    from realitysim_server.evaluation.vision.frame_sources import SOLE
    from realitysim_server.evaluation.vision.random_shots import templates
    from realitysim_server.interpolation.frames import Method

    placed_ball, placed_robot = templates(look, ball.value, ball_radius, robot_height)
    radius = float(placed_ball.radius)
    inputs = VisionInputs(
        labelled_set=labelled_set,
        images=images,
        classes=vision_flags.parse_classes(classes),
        unlabelled=unlabelled,
        poses=poses,
        camera=camera,
        camera_name=camera_name,
        field=field,
        venue=venue,
        scenes=scenes,
        against_real=against_real,
        every=every,
        count=count,
        seed=seed,
        method=Method(method) if method else None,
        placed_ball=placed_ball,
        placed_robot=placed_robot,
        interpolation=load_tuning(parameter_file).interpolation,
    )
    scoring = VisionScoring(
        min_score, radius, gates, Baseline.read(baseline) if baseline else None, tolerance
    )
    with ExitStack() as stack:
        store = None if venue is None else stack.enter_context(flags.open_store(data))
        source = open_frames(inputs, store)
        source = source.between(*chosen) if chosen else source
        check_scoring(source, scoring)
        detector: Detector
        if detections:
            detector = SavedDetections(detections, [each.name for each in source.versions[SOLE]])
        elif (external := url if command is None else command) is not None:
            program = ExternalProgram(external, timeout, startup_timeout)
            detector = ExternalDetector(stack.enter_context(program))
        else:
            from realitysim_server.evaluation.vision.built_in import BuiltInDetector

            sizes = source.ball_radius or ball_radius, robot_height
            options = vision_flags.vision_options(
                source.ball_kind or ball, weights, fitness, ranking, *sizes
            )
            detector = BuiltInDetector(options)
        if out:
            prepare_folder(out)
        result = evaluate_vision(
            source, detector, scoring, stack.enter_context(progress("Scoring"))
        )
    evaluate_flags.conclude(result.report, result.tables, result.sections, "frame", out, as_json)
