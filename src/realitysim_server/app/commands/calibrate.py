"""`calibrate`."""

import math
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from realitysim_server.app.commands import calibrate_ground, calibrate_odometry, flags
from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.terminal import complain, say, say_json
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Mount

app = Typer(help="Calibrate a camera without a checkerboard, or the odometry.")
app.command()(calibrate_ground.ground)
app.command()(calibrate_odometry.odometry)

# Halfway between a Nao and an adult-size robot; the search reaches both.
_ANY_MOUNT = Mount(height=0.8, pitch=0.4)


class LensType(StrEnum):
    PINHOLE = "pinhole"
    FISHEYE = "fisheye"


@app.command()
def lens(
    recording: flags.RecordingPath,
    out: Annotated[Path, Option(metavar="FILE", help="The ROS camera_info file to write.")] = Path(
        "camera-fitted.yaml"
    ),
    kind: Annotated[LensType | None, Option("--lens", help="With --fov. Default: pinhole.")] = None,
    fov: Annotated[
        float | None, Option(metavar="RADIANS", help="The rough field of view, left to right.")
    ] = None,
    fov_deg: Annotated[float | None, Option(metavar="DEGREES", help="The same in degrees.")] = None,
    camera: flags.Camera = None,
    field: flags.FieldName = None,
    height: flags.Height = None,
    pitch: flags.Pitch = None,
    roll: flags.Roll = None,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Fit focal length, principal point, distortion and camera height to the field lines.

    It starts from --lens and --fov, or else from the recording's own calibration.
    """
    from realitysim_server.ingest.calibration import write_calibration
    from realitysim_server.ingest.lens_calibration import calibrate_lens
    from realitysim_server.ingest.pose_table import check_writable
    from realitysim_server.ingest.recording import RecordingOptions, open_recording

    angle = _field_of_view(fov, fov_deg)
    if angle is None and kind:
        raise InputError("--lens needs a rough field of view: --fov RADIANS or --fov-deg DEGREES")
    if angle is not None and camera:
        raise InputError("--camera and --fov both give the lens to start from; pass only one")
    model = "equidistant" if kind is LensType.FISHEYE else "plumb_bob"
    options = RecordingOptions(camera, field, height, pitch, roll, fov=angle, lens_model=model)
    opened = open_recording(recording, options, fallback_mount=_ANY_MOUNT)
    opened.check_not_an_input(out)
    check_writable(out)
    show_notices(opened.notices)
    report = calibrate_lens(opened)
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


def _field_of_view(radians: float | None, degrees: float | None) -> float | None:
    if degrees is None:
        if radians is not None and radians > math.tau:
            raise InputError(
                f"--fov is {radians:g}, which looks like degrees, but angles are in radians; "
                f"write --fov-deg {radians:g}"
            )
        return radians
    if radians is not None:
        raise InputError("--fov and --fov-deg are the same thing; pass only one")
    return math.radians(degrees)
