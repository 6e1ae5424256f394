"""The commands that measure a venue's stored frames: `coverage` and `camera`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import say, say_json, say_table
from realitysim_server.app.tuning import load_tuning


def coverage(
    venue: flags.VenueName,
    out: Annotated[Path | None, Option(metavar="FILE", help="A map to draw: .png or .jpg.")] = None,
    cell: Annotated[
        float | None, Option(metavar="METERS", help="Default: a 16th of the field's length.")
    ] = None,
    headings: Annotated[int, Option(metavar="N", min=1, max=72, help="At each place.")] = 8,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Show where a venue's images are good, and where to record next."""
    from realitysim_server.formats.picture_file import check_picture_path, write_picture
    from realitysim_server.views.coverage import draw_coverage, measure_coverage
    from realitysim_server.views.service import Views

    if out:
        check_picture_path(out)
    with flags.open_store(data) as store:
        views = Views(store, parameters=load_tuning(parameter_file).interpolation)
        indexed = views.catalog.venue(venue)
        found = measure_coverage(views, indexed, cell, headings)
    if out:
        write_picture(out, draw_coverage(found, indexed.info.field))
    if as_json:
        return say_json(asdict(found))
    say(f"Over the whole field, {found.mean_seen:.0%} of a view's pixels were seen by some frame,")
    say(f"and {found.mean_near:.0%} come from frames near the pose.")
    if found.record_next:
        say("Record next around these poses:")
        rows = [
            [f"{s.x:.2f}", f"{s.y:.2f}", f"{s.yaw:.2f}", f"{s.near:.0%}"] for s in found.record_next
        ]
        say_table(["x", "y", "yaw", "from near frames"], rows)


def camera(
    venue: flags.VenueName,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Show the blur, noise, sharpening and exposure swings of a venue's camera."""
    from realitysim_server.app.schemas.camera import CameraDescription
    from realitysim_server.views.service import Views

    with flags.open_store(data) as store:
        views = Views(store, parameters=load_tuning(parameter_file).interpolation)
        described = CameraDescription.of(views.consistently(venue, views.cameras.of))
    if as_json:
        return say_json(described.model_dump())
    for name, text in described.in_words(views.parameters.camera.assumed_exposure_time).items():
        say(f"{name}: {text}")
