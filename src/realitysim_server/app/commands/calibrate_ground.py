"""The `calibrate ground` command."""

import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import complain, say, say_json, say_table
from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import cause, naming

if TYPE_CHECKING:
    from realitysim_server.localization.calibration.ground_mappings import Mappings


def ground(
    pairs: Annotated[
        Path, Argument(metavar="PAIRS.csv", help="A table of u, v, x and y.", readable=False)
    ],
    size: Annotated[str | None, Option(metavar="WxH", help="The images' size.")] = None,
    image: Annotated[Path | None, Option(metavar="FILE", help="An image of that size.")] = None,
    camera: Annotated[
        Path | None, Option(metavar="FILE", help="A calibration, for size and principal point.")
    ] = None,
    camera_name: flags.CameraName = None,
    out: Annotated[
        str, Option(metavar="DIR|PREFIX", help="Writes PREFIX-tsai.yaml and PREFIX-mesh.yaml.")
    ] = "ground",
    test: Annotated[
        Path | None,
        Option(metavar="PAIRS.csv", help="Pairs to compare on. Default: cross-validate."),
    ] = None,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Fit Tsai's model and a Delaunay mesh from pixels to the ground, and compare them.

    Each row holds a pixel (u right, v down) and the ground point that it shows (x forward, y left),
    all from one camera pose. Pass either file to `detect --ground`.
    """
    from realitysim_server.formats.ground_file import read_point_pairs, write_ground_mapping
    from realitysim_server.localization.calibration import ground_mappings

    image_size, center = _image_geometry(size, image, camera, camera_name)
    known = read_point_pairs(pairs, image_size)
    held_out = read_point_pairs(test, image_size) if test else None
    show_notices(known.notices + (held_out.notices if held_out else []))
    with naming(pairs):
        fitted = ground_mappings.fit_mappings(*image_size, known.pixels, known.points, center)
    files = _prepare_files(out, ["tsai", "mesh"] if fitted.tsai else ["mesh"], pairs, test, camera)
    predictions = (
        fitted.to_ground(held_out.pixels)
        if held_out
        else ground_mappings.cross_validate(fitted.mesh, center)
    )
    comparison = ground_mappings.compare(
        predictions, (held_out or known).points, fitted.mesh.viewpoint
    )
    if fitted.tsai:
        write_ground_mapping(files["tsai"], fitted.tsai.camera)
    write_ground_mapping(files["mesh"], fitted.mesh)
    for warning in (warnings := ground_mappings.fit_warnings(fitted, known.lines)):
        complain("warning", f"{pairs}: {warning}")
    if as_json:
        method = "test" if held_out else "cross-validation"
        compared = {"method": method, **asdict(comparison)}
        return say_json({**_figures(fitted, files), "comparison": compared, "warnings": warnings})
    _describe(fitted)
    say("")
    say(f"Median errors in distance and bearing, {f'on {test}' if test else 'cross-validated'}:")
    say_table(*ground_mappings.table(comparison))
    overall = comparison.overall
    say(
        f"Of {overall.pairs} pairs, the mesh cannot map {overall.pairs - overall.mesh.mapped}, "
        f"and Tsai's model {overall.pairs - overall.tsai.mapped}."
    )
    say(f"Wrote {' and '.join(map(str, files.values()))}")


def _image_geometry(
    size: str | None, image: Path | None, camera: Path | None, camera_name: str | None
) -> tuple[tuple[int, int], tuple[float, float] | None]:
    """Return the images' width and height in pixels, and the principal point if it is known."""
    from realitysim_server.formats.calibrations.files import read_calibration
    from realitysim_server.geometry.ground.point_pairs import check_size
    from realitysim_server.imaging.decoding import decode_image

    if sum(flag is not None for flag in (size, image, camera)) != 1:
        raise InputError("give the images' size by one of --size WxH, --image FILE, --camera FILE")
    if camera:
        lens = read_calibration(camera, camera_name)
        return (lens.width, lens.height), (lens.cx, lens.cy)
    if image:
        try:
            with naming(image):
                height, width = decode_image(image.read_bytes()).shape[:2]
        except OSError as error:
            raise InputError(f"cannot read {image}: {cause(error)}") from error
    elif sides := re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", size or ""):
        width, height = map(int, sides.groups())
    else:
        raise InputError(f"--size is {quoted(size or '')}, but must be like 640x480")
    with naming(image or "--size"):
        check_size(width, height)
    return (width, height), None


def _prepare_files(out: str, models: list[str], *inputs: Path | None) -> dict[str, Path]:
    """Return an output path for each model. All paths are checked before any file is written."""
    from realitysim_server.parsing.text_file import check_writable

    prefix = re.sub(r"\.ya?ml$", "", out, flags=re.IGNORECASE)
    try:
        if out.endswith(("/", os.sep)) or Path(out).is_dir():
            Path(out).mkdir(parents=True, exist_ok=True)
            prefix = str(Path(out, "ground"))
    except OSError as error:
        raise InputError(f"cannot write to {out}: {cause(error)}") from error
    files = {model: Path(f"{prefix}-{model}.yaml") for model in models}
    for path in files.values():
        check_writable(path)
        if any(given and given.resolve() == path.resolve() for given in inputs):
            raise InputError(f"{path} is an input; choose another --out")
    return files


def _figures(fitted: "Mappings", files: dict[str, Path]) -> dict[str, Any]:
    import numpy as np

    fit, mesh = fitted.tsai, fitted.mesh
    tsai = fit and {
        "file": str(files["tsai"]),
        **asdict(fit.camera),
        "focal_deviation": fit.focal_sigma,
        "median_residual": float(np.median(fit.residuals)),
    }
    mesh_figures = {"file": str(files["mesh"]), "error": mesh.error}
    return {"pairs": len(mesh.pixels), "tsai": tsai, "mesh": mesh_figures}


def _describe(fitted: "Mappings") -> None:
    import numpy as np

    if fit := fitted.tsai:
        found, pose = fit.camera, fit.camera.pose
        say(f"focal length      {found.focal:.1f} px, standard error {fit.focal_sigma:.1%}")
        say(f"principal point   {found.cx:.1f}, {found.cy:.1f}")
        say(f"kappa1            {found.kappa1:.4f}")
        say(f"camera x, y, z    {pose.x:.3f}, {pose.y:.3f}, {pose.z:.3f} m")
        say(f"yaw, pitch, roll  {pose.yaw:.3f}, {pose.pitch:.3f}, {pose.roll:.3f} rad")
        say(f"residual          median {np.median(fit.residuals):.2f} px")
    say(f"mesh              {len(fitted.mesh.pixels)} pairs, error {fitted.mesh.error:.1%}")
