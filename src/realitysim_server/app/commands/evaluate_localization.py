"""The `evaluate localization` command."""

import math
import os
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import evaluation as evaluate_flags
from realitysim_server.app.flags import localizer as localizer_flags
from realitysim_server.app.flags import vision as vision_flags
from realitysim_server.app.flags.recording import NAMES, recording_flags
from realitysim_server.app.terminal import progress
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.localization.online.options import LocalizerOptions
from realitysim_server.parsing.quantities import quoted
from realitysim_server.vision.percepts import BallKind

if TYPE_CHECKING:
    from realitysim_server.simulation.stack import StackFactory

_DEFAULTS = LocalizerOptions()
_EXTERNAL = ("command", "url")
_BUILT_IN = ("filters", "particles", "odometry_scale", "weights", "fitness")
_OF_A_RECORDING = ("frames", *NAMES)
_NEEDS = (
    *((name, ("truth",)) for name in _OF_A_RECORDING),
    *((name, _EXTERNAL) for name in ("timeout", "startup_timeout")),
    ("tolerance", ("baseline",)),
)
_CONFLICTS = (
    ("command", "url", "each names the localizer"),
    ("venue", "truth", "a recording has its own frames"),
    *((a, b, "it sets up the built-in localizer") for a in _BUILT_IN for b in _EXTERNAL),
)


def _number(metavar: str, text: str, maximum: float | None = None) -> Any:
    return Option(metavar=metavar, help=text, min=0, max=maximum, callback=evaluate_flags.finite)


@recording_flags()
def localization(
    context: Context,
    scenarios: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENARIO]...",
            help="Files, or walk, walk-no-odometry, kidnap, ball, team (these five by default), "
            "search, search-alone. With --truth, a recording.",
        ),
    ] = None,
    venue: Annotated[str | None, Option(metavar="NAME", help="Where the scenarios play.")] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32, help="Of the first run.")] = 0,
    seeds: Annotated[int, Option(metavar="N", min=1, max=1000, help="Runs of each.")] = 1,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="True poses of a recording's frames.")
    ] = None,
    frames: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Only these frames of it, from 1.")
    ] = None,
    *,
    given: RecordingOptions,
    command: Annotated[
        str | None, Option(metavar="CMD", help="Your localizer: a program that speaks JSON lines.")
    ] = None,
    url: Annotated[str | None, Option("--url", metavar="URL", help="Or an HTTP service.")] = None,
    timeout: Annotated[float, _number("SECONDS", "How long it may take for a frame.")] = 10,
    startup_timeout: Annotated[float, _number("SECONDS", "And for its first frame.")] = 60,
    filters: localizer_flags.FilterChoice = _DEFAULTS.filters,
    particles: localizer_flags.Particles = _DEFAULTS.particles,
    odometry_scale: localizer_flags.OdometryScale = None,
    weights: vision_flags.Weights = None,
    fitness: vision_flags.Fitness = None,
    max_rmse: Annotated[float | None, _number("METERS", "Exit 1 above this RMSE.")] = None,
    max_mean: Annotated[float | None, _number("METERS", "Or above this mean error.")] = None,
    max_heading_rmse_deg: Annotated[float | None, _number("DEGREES", "Or this RMSE.")] = None,
    max_ball_rmse: Annotated[float | None, _number("METERS", "Or this, within 3 m.")] = None,
    min_recovered: Annotated[
        float | None, _number("SHARE", "Or if fewer kidnappings end within 30 frames.", 1)
    ] = None,
    baseline: evaluate_flags.BaselineFile = None,
    tolerance: Annotated[
        float, _number("METERS", "The loss allowed in an error; others are in proportion.")
    ] = 0.02,
    out: evaluate_flags.Out = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Drive a localizer through scenarios in a venue, or through a recording, and score it."""
    names = scenarios or []
    _check_flags(context, names)
    chosen = evaluate_flags.parse_range(frames)
    limits = {
        "position_rmse": max_rmse,
        "position_mean": max_mean,
        "heading_rmse": max_heading_rmse_deg and math.radians(max_heading_rmse_deg),
        "ball_rmse": max_ball_rmse,
        "share_recovered": min_recovered,
    }

    from realitysim_server.evaluation.external.program import ExternalProgram
    from realitysim_server.evaluation.localization import evaluate
    from realitysim_server.evaluation.localization.external import ExternalStack
    from realitysim_server.evaluation.localization.trials import recording_trial, scenario_trial
    from realitysim_server.evaluation.reports.baseline import Baseline
    from realitysim_server.evaluation.reports.folder import prepare_folder
    from realitysim_server.formats.poses import PoseOptions
    from realitysim_server.ingest.recording.opening import open_recording
    from realitysim_server.simulation.scenario_file import QUICK, load_scenario
    from realitysim_server.views.service import Views

    scoring = evaluate.LocalizationScoring(
        range(seed, seed + seeds),
        {key: limit for key, limit in limits.items() if limit is not None},
        Baseline.read(baseline) if baseline else None,
        tolerance,
    )
    tuning = load_tuning(parameter_file)
    with ExitStack() as stack:
        if truth:
            recording = open_recording(Path(names[0]), given.beside(truth))
            pose_options = PoseOptions(**given.pose_file)
            trials = [recording_trial(recording, truth, chosen, given.start, pose_options)]
        else:
            loaded = [load_scenario(name) for name in names or QUICK]
            store = stack.enter_context(flags.open_store(data))
            views = Views(store, parameters=tuning.interpolation)
            trials = [scenario_trial(views, venue or "", each) for each in loaded]
        evaluate.check_scoring(trials, scoring)
        factory: StackFactory
        if (external := url if command is None else command) is not None:
            program = stack.enter_context(ExternalProgram(external, timeout, startup_timeout))
            factory, name = partial(ExternalStack, program=program), program.name
        else:
            from realitysim_server.evaluation.localization.built_in import BuiltInStack

            scales = localizer_flags.parse_scales(odometry_scale)
            vision = vision_flags.vision_options(BallKind.BLACK_WHITE, weights, fitness)
            options = LocalizerOptions(
                filters, particles, scales, vision=vision, parameters=tuning.online
            )
            factory = partial(BuiltInStack, options=options, behavior=tuning.behavior)
            name = f"built in ({filters}, {particles} particles)"
        if out:
            prepare_folder(out)
        update = stack.enter_context(progress("Localizing"))
        result = evaluate.evaluate_localization(trials, factory, name, scoring, update)
    evaluate_flags.conclude(result.report, result.tables, result.sections, "run", out, as_json)


def _check_flags(context: Context, names: list[str]) -> None:
    given = {
        name
        for name in context.params
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE"
    }
    for first, second, reason in _CONFLICTS:
        if {first, second} <= given:
            raise InputError(f"{_flag(first)} does not go with {_flag(second)}: {reason}")
    for name, others in _NEEDS:
        if name in given and given.isdisjoint(others):
            raise InputError(f"{_flag(name)} needs {' or '.join(map(_flag, others))}")
    if "url" in given and not re.match(r"(?i)\s*https?://", url := context.params["url"]):
        raise InputError(f"--url: {quoted(url)} does not begin with http:// or https://")
    if "truth" in given and len(names) != 1:
        raise InputError("--truth needs one recording: evaluate localization FOLDER --truth FILE")
    if given.isdisjoint(("truth", "venue")):
        if folder := next(filter(os.path.isdir, names), None):
            raise InputError(f"the recording {folder} needs its true poses: --truth FILE")
        raise InputError("name the venue that the scenarios play in: --venue NAME")


def _flag(name: str) -> str:
    return f"--{name.strip('_').replace('_', '-')}"
