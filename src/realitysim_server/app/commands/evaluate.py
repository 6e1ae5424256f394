"""The `evaluate` command group, and its commands `poses`, `views` and `realism`."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from realitysim_server.app.commands import evaluate_localization, evaluate_vision
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import poses as pose_flags
from realitysim_server.app.flags.evaluation import Out, conclude, parse_range
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import complain, progress, say, say_json, say_table
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.ingest.recording.options import RecordingOptions

app = Typer(help="Score results against the truth.")


@app.command()
def poses(
    estimates: Annotated[Path, Argument(metavar="POSES", help="The poses to score.")],
    truth: Annotated[Path, Argument(metavar="TRUTH", help="The true poses.")],
    frames: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Only these rows of the truth, from 1.")
    ] = None,
    symmetric: Annotated[
        bool, Option("--symmetric", help="Allow each pose a half turn about the center mark.")
    ] = False,
    pose_format: pose_flags.PoseFormat = None,
    pose_axes: pose_flags.PoseAxes = None,
    pose_up: pose_flags.PoseUp = None,
    truth_format: pose_flags.TruthFormat = None,
    truth_axes: pose_flags.TruthAxes = None,
    truth_up: pose_flags.TruthUp = None,
    match: pose_flags.Match = None,
    time_offset: pose_flags.TimeOffset = 0.0,
    max_gap: pose_flags.MaxGap = pose_flags.MAX_GAP,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
    pose_quaternion: pose_flags.PoseQuaternion = None,
    pose_inverse: pose_flags.PoseInverse = None,
    pose_unit: pose_flags.PoseUnit = None,
    pose_angles: pose_flags.PoseAngles = None,
    pose_frame: pose_flags.PoseFrame = None,
    truth_quaternion: pose_flags.TruthQuaternion = None,
    truth_inverse: pose_flags.TruthInverse = False,
    truth_unit: pose_flags.TruthUnit = None,
    truth_angles: pose_flags.TruthAngles = None,
    truth_frame: pose_flags.TruthFrame = None,
) -> None:
    """Report the errors of poses: a pose table, TUM, EuRoC, KITTI, COLMAP, nerfstudio or ROS."""
    from realitysim_server.evaluation.poses.comparison import compare_poses
    from realitysim_server.formats.poses import PoseOptions

    report = compare_poses(
        estimates,
        truth,
        frames=parse_range(frames),
        symmetric=symmetric,
        options=PoseOptions(
            pose_format,
            time_offset,
            pose_axes,
            pose_up,
            match,
            max_gap,
            pose_quaternion,
            bool(pose_inverse),
            pose_unit,
            pose_angles,
            pose_frame,
        ),
        truth_options=PoseOptions(
            truth_format,
            axes=truth_axes,
            up=truth_up,
            quaternion=truth_quaternion,
            inverse=truth_inverse,
            unit=truth_unit,
            angles=truth_angles,
            frame=truth_frame,
        ),
    )
    for notice in report.notices:
        complain("note", notice)
    if as_json:
        return say_json(report.as_dict())
    for line in report.summary().splitlines():
        say(line)


@app.command()
def views(
    venue: flags.VenueName,
    every: Annotated[int, Option(metavar="N", min=2, help="Keep every Nth frame.")] = 5,
    hold_out: Annotated[
        str | None, Option(metavar="RECORDING", help="Instead, keep all but this recording.")
    ] = None,
    limit: Annotated[int, Option(metavar="N", min=1, max=10**6, help="Frames to ask for.")] = 500,
    sheet: Annotated[
        Path | None, Option(metavar="FILE", help="Pictures to compare by eye.")
    ] = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Hold out frames, and score each method's images at their poses against them."""
    from realitysim_server.evaluation.views import held_out as evaluation
    from realitysim_server.formats.picture_file import check_picture_path, write_picture
    from realitysim_server.views.service import Views

    if sheet:
        check_picture_path(sheet)
    with flags.open_store(data) as store, progress("Comparing") as update:
        service = Views(store, parameters=load_tuning(parameter_file).interpolation)
        recording = None if hold_out is None else store.recording(venue, hold_out).id
        kept, asked = evaluation.hold_out(service.catalog.venue(venue), every, recording)
        report = evaluation.evaluate_views(service, kept, asked, limit, update)
    if sheet:
        write_picture(sheet, report.sheet)
    figures = report.as_dict()
    if as_json:
        return say_json(figures)
    say(f"{figures['stored']} frames kept, {figures['asked']} asked for")
    rows = []
    for method, own in figures["methods"].items():
        rows.append([method, "all", *_cells(own)])
        for band in own["by_distance"]:
            distances = f"{100 * band['from']:g}–" + (f"{100 * band['to']:g}" if band["to"] else "")
            rows.append(["", distances, *_cells(band)])
    measures = ["PSNR, dB", "SSIM", "sharpness", "lines, px", "near"]
    say_table(["method", "distance, cm", "frames", *measures], rows)


@app.command()
@recording_flags()
def realism(
    venue: flags.VenueName,
    recording: Annotated[
        Path | None,
        Argument(metavar="[RECORDING]", help="Real frames of the same venue.", readable=False),
    ] = None,
    poses: Annotated[Path | None, Option(metavar="FILE", help="Its poses; no tagging.")] = None,
    hold_out: Annotated[
        str | None, Option(metavar="NAME", help="Instead, a stored recording, which is left out.")
    ] = None,
    frames: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Only these of its frames, from 1.")
    ] = None,
    limit: Annotated[int, Option(metavar="N", min=1, max=10**4, help="Frames to compare.")] = 60,
    motion_blur: Annotated[
        bool, Option("--motion-blur", help="Blur each view by the real camera's velocity.")
    ] = False,
    sheet: Annotated[Path | None, Option(metavar="FILE", help="Pairs to compare by eye.")] = None,
    out: Out = None,
    *,
    given: RecordingOptions,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Measure how real the carpet, lines and ball of served views look beside real frames."""
    from realitysim_server.evaluation.reports.folder import prepare_folder
    from realitysim_server.evaluation.views import realism_report as reporting
    from realitysim_server.evaluation.views.real_frames import recorded_frames, stored_frames
    from realitysim_server.evaluation.views.realism import measure_realism
    from realitysim_server.formats.picture_file import check_picture_path, write_picture
    from realitysim_server.formats.poses.options import GivenPoses, PoseOptions
    from realitysim_server.ingest.pipeline import open_for_venue
    from realitysim_server.localization.options import TaggerOptions
    from realitysim_server.views.service import Views

    if (recording is None) == (hold_out is None):
        raise InputError("name either a RECORDING, or a stored recording with --hold-out")
    if recording is None and (poses or given != RecordingOptions()):
        raise InputError("--poses and the flags of a recording do not go with --hold-out")
    between, tuning = parse_range(frames), load_tuning(parameter_file)
    if sheet:
        check_picture_path(sheet)
    with flags.open_store(data) as store:
        service = Views(store, parameters=tuning.interpolation)
        indexed = service.catalog.venue(venue)
        if out:
            prepare_folder(out)
        if recording is None:
            held_out = stored_frames(store, indexed, hold_out or "", between)
        else:
            [opened] = open_for_venue([recording], given.beside(poses), store, venue)
            for notice in opened.notices:
                complain("note", notice)
            known = GivenPoses(poses, PoseOptions(**given.pose_file)) if poses else opened.poses
            with progress("Reading" if known else "Tagging") as update:
                done, options = itertools.count(1), TaggerOptions(parameters=tuning.tagging)
                held_out = recorded_frames(
                    store,
                    indexed,
                    opened,
                    known,
                    options,
                    between,
                    lambda: update(next(done), len(opened.names)),
                )
        with progress("Comparing") as update:
            measured = measure_realism(service, held_out, limit, motion_blur, update)
    if sheet:
        write_picture(sheet, measured.sheet)
    report = reporting.realism_report(held_out, measured)
    tables = reporting.realism_tables(report)
    conclude(report, tables, reporting.realism_sections(tables, measured), "frame", out, as_json)


app.command()(evaluate_vision.vision)
app.command()(evaluate_localization.localization)


def _cells(figures: dict[str, Any]) -> list[str]:
    styles = {
        "frames": "d",
        "psnr": ".2f",
        "ssim": ".3f",
        "sharpness": ".0%",
        "line_displacement": ".1f",
        "near": ".0%",
    }
    return [
        "-" if figures[key] is None else format(figures[key], style)
        for key, style in styles.items()
    ]
