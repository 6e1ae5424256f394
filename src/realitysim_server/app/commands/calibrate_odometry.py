"""The `calibrate odometry` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import say, say_json, say_table
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.formats.poses import PoseOptions
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.localization.options import TaggerOptions


@recording_flags("stills")
def odometry(
    recording: flags.RecordingPath,
    poses: Annotated[
        Path | None, Option(metavar="FILE", help="Its pose table; by default it is tagged now.")
    ] = None,
    *,
    given: RecordingOptions,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Fit the scales that correct the odometry's forward, left and turning steps."""
    from realitysim_server.db.records import USABLE
    from realitysim_server.ingest.given_poses import given_tags
    from realitysim_server.ingest.recording.opening import open_recording
    from realitysim_server.ingest.tagging import tag_recording
    from realitysim_server.localization.calibration.odometry import fit_scales

    opened = open_recording(recording, given.beside(poses))
    if not any(each.odometry for each in opened.sensors):
        raise InputError(
            f"{recording} has no odometry: give --odometry FILE, "
            "or odom_x, odom_y and odom_yaw in frames.csv"
        )
    show_notices(opened.notices)
    if poses:
        listed, notices = given_tags(poses, opened, PoseOptions(**given.pose_file))
        tags = dict(enumerate(listed))
    else:
        tagged = tag_recording(
            opened, TaggerOptions(parameters=load_tuning(parameter_file).tagging)
        )
        tags, notices = tagged.tags, tagged.warnings
    show_notices(notices)
    usable = {index: tag.pose for index, tag in tags.items() if tag.status in USABLE}
    fits = fit_scales([(usable.get(index), own) for index, own in enumerate(opened.sensors)])
    if all(fit.deviation is None for fit in fits.values()):
        raise InputError(
            f"{recording}: its {len(usable)} posed frames move too little to fit a scale"
        )
    scales = [round(fit.scale, 3) for fit in fits.values()]
    if as_json:
        return say_json(
            {"odometry_scale": scales, "channels": {n: asdict(f) for n, f in fits.items()}}
        )
    rows = [
        [
            name,
            f"{fit.scale:.3f}",
            f"{fit.deviation:.3f}" if fit.deviation else "not fitted: too little motion",
        ]
        for name, fit in fits.items()
    ]
    say_table(["channel", "scale", "standard error"], rows)
    flag = f"--odometry-scale {','.join(map(str, scales))}"
    say(f"Use {flag} in `realitysim evaluate localization`, or a localizer's odometry_scale")
