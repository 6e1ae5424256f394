"""The `evaluate` command group, and its commands `poses` and `views`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from realitysim_server.app.commands import evaluate_localization, evaluate_vision
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import poses as pose_flags
from realitysim_server.app.flags.evaluation import parse_range
from realitysim_server.app.terminal import complain, progress, say, say_json, say_table
from realitysim_server.app.tuning import load_tuning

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
