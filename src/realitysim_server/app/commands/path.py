"""The `path` command."""

import os
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import complain, progress, say, say_json
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.parsing.text_file import cause, naming

_Pixels = Annotated[float | None, Option(metavar="PIXELS", help="Of another lens.")]
_Side = Annotated[int | None, Option(metavar="PIXELS", help="Of the images.")]


def path(
    venue: flags.VenueName,
    poses: Annotated[
        Path, Argument(metavar="POSES", help="A table of x, y, yaw, and any of t, z, pitch, roll.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A ROS 2 bag (.mcap), or a .zip.")],
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Default: the table's times, or else 30.")
    ] = None,
    method: Annotated[str | None, Option(metavar="blend|least-squares|nearest")] = None,
    scene: Annotated[str | None, Option(metavar="recorded|empty")] = None,
    image_format: Annotated[str | None, Option("--format", metavar="jpeg|png|rgb|bgr|yuyv")] = None,
    min_coverage: Annotated[
        float | None, Option(metavar="SHARE", help="Refuse a view that was seen less.")
    ] = None,
    width: _Side = None,
    height: _Side = None,
    lens: Annotated[str | None, Option(metavar="pinhole|fisheye")] = None,
    fov: Annotated[float | None, Option(metavar="RADIANS", help="From left to right.")] = None,
    fov_deg: Annotated[float | None, Option(metavar="DEGREES", help="The same.")] = None,
    fx: _Pixels = None,
    fy: _Pixels = None,
    cx: _Pixels = None,
    cy: _Pixels = None,
    distortion: Annotated[str | None, Option(metavar="K1,K2,...", help="As in OpenCV.")] = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
    min_near: Annotated[
        float | None, Option(metavar="SHARE", help="Refuse a view with less from near frames.")
    ] = None,
    motion_blur: Annotated[
        bool, Option("--motion-blur", help="Blur each frame by the path's velocity.")
    ] = False,
    exposure_time: Annotated[
        float | None, Option(metavar="SECONDS", help="Of that blur. Default: the measured one.")
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="Add the camera's noise and exposure swings.")
    ] = None,
    own_body: Annotated[bool, Option("--own-body", help="Show the robot's own body.")] = False,
) -> None:
    """Write the images along a path, with their true poses, as a ROS 2 bag or a zip."""
    from realitysim_server.app.path_file import CONTAINERS, path_file, path_times
    from realitysim_server.app.routes.errors import validated
    from realitysim_server.app.schemas.views import PoseParameters, ViewOptions
    from realitysim_server.formats.poses.path_table import read_path_table
    from realitysim_server.parsing.text_file import check_writable
    from realitysim_server.views.composite import composite_view
    from realitysim_server.views.sequences import along_path
    from realitysim_server.views.service import Views

    if (container := out.suffix.lower()[1:]) not in CONTAINERS:
        raise InputError(f"--out {out}: the name must end in .mcap or .zip")
    check_writable(out)
    given = {"method": method, "scene": scene, "format": image_format, "min_coverage": min_coverage}
    given |= {"width": width, "height": height, "lens": lens, "fov": fov, "fov_deg": fov_deg}
    given |= {
        "fx": fx,
        "fy": fy,
        "cx": cx,
        "cy": cy,
        "distortion": distortion,
        "min_near": min_near,
    }
    given |= {"exposure_time": exposure_time, "seed": seed, "own_body": own_body}
    options = validated(ViewOptions, {name: v for name, v in given.items() if v is not None})
    points, notices = read_path_table(poses, timed=rate is None)
    for notice in notices:
        complain("note", notice)
    times = path_times(len(points), rate, [each.t for each in points if each.t is not None] or None)
    rows = [(point, time) for point, time in zip(points, times, strict=True) if point.pose]
    requests = [options.request(PoseParameters(**row.pose)) for row, _ in rows]
    requests = along_path(requests, [time for _, time in rows], motion_blur)
    target, shown = Path(os.path.realpath(out)), []
    with flags.open_store(data) as store, progress("Rendering") as report:
        views = Views(store, parameters=load_tuning(parameter_file).interpolation)
        views.catalog.venue(venue)
        try:
            with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
                with path_file(container, Path(folder)) as file:
                    for (row, time), request in zip(rows, requests, strict=True):
                        with naming(f"{poses}, line {row.line}"):
                            composite = composite_view(views, venue, file.adapt(request), [])
                        file.add(time, composite)
                        shown.append(composite.view.metadata)
                        report(len(shown), len(rows))
                file.path.replace(target)
        except OSError as error:
            raise InputError(f"cannot write {out}: {cause(error)}") from error
    seconds, worst_coverage = rows[-1][1] - rows[0][1], min(each.coverage for each in shown)
    worst_near = min(each.near for each in shown)
    if as_json:
        result = {"frames": len(rows), "seconds": seconds, "least_coverage": worst_coverage}
        return say_json({"out": str(out), **result, "least_near": worst_near})
    say(f"Wrote {len(rows)} frames over {seconds:.2f} s to {out}.")
    say(f"In the worst, {worst_coverage:.0%} of the pixels were seen by some frame.")
    say(f"At least {worst_near:.0%} of each view comes from near frames.")
