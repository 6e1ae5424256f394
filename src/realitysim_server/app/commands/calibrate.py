"""The `calibrate` command group, and its command `lens`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from realitysim_server.app.commands import calibrate_field, calibrate_ground, calibrate_odometry
from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import complain, say, say_json
from realitysim_server.app.tuning import load_tuning
from realitysim_server.ingest.recording.options import RecordingOptions

app = Typer(help="Calibrate a camera without a checkerboard, or the odometry.")
app.command()(calibrate_ground.ground)
app.command()(calibrate_field.field)
app.command()(calibrate_odometry.odometry)


@app.command()
@recording_flags("start", "stills")
def lens(
    recording: flags.RecordingPath,
    out: Annotated[Path, Option(metavar="FILE", help="The ROS camera_info file to write.")] = Path(
        "camera-fitted.yaml"
    ),
    *,
    given: RecordingOptions,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Fit focal length, principal point, distortion and camera height to the field lines.

    It starts from --lens and --fov, from the recording's own calibration, or else from a search.
    """
    from realitysim_server.formats.calibrations.files import write_calibration
    from realitysim_server.ingest.lens_calibration import calibrate_lens
    from realitysim_server.ingest.recording.opening import open_recording
    from realitysim_server.parsing.text_file import check_writable

    opened = open_recording(recording, given)
    opened.check_not_an_input(out)
    check_writable(out)
    show_notices(opened.notices)
    report = calibrate_lens(opened, load_tuning(parameter_file).tagging)
    write_calibration(out, report.lens)
    for warning in report.warnings:
        complain("warning", f"{opened.name}: {warning}")
    if as_json:
        return say_json(asdict(report))
    found, mount = report.lens, report.mount
    say(f"focal length     {found.fx:.1f} px, standard error {report.focal_deviation:.1%}")
    say(f"principal point  {found.cx:.1f}, {found.cy:.1f}")
    say(f"distortion       {found.model} {found.distortion[0]:.4f}, {found.distortion[1]:.4f}")
    say(f"camera height    {mount.height:.3f} m")
    say(f"pitch, roll      {mount.pitch:.3f}, {mount.roll:.3f} rad")
    say(
        f"residual         median {report.median_residual:.2f} px, rms {report.rms_residual:.2f} px"
        f" ({report.points} line points in {report.frames} frames)"
    )
    say(f"Wrote {out}")
