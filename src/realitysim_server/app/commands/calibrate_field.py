"""The command `calibrate field`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import complain, say, say_json, say_table
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import InputError
from realitysim_server.geometry.field_sizes import SIZE_KEYS, sizes_of
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.localization.options import ObservationModel
from realitysim_server.parsing.quantities import (
    LENGTH,
    find_label,
    parse_number,
    plain_name,
    quoted,
    suggestion,
)
from realitysim_server.parsing.text_file import check_writable, naming

if TYPE_CHECKING:
    from realitysim_server.ingest.field_calibration import FieldReport


@recording_flags()
def field(
    recording: flags.RecordingPath,
    known: Annotated[
        str,
        Option(metavar="KEY=METERS", help="One true size, such as center_circle_diameter=1.2."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The field file to write.")] = Path(
        "field-fitted.yaml"
    ),
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="The view from above. Default: beside --out.")
    ] = None,
    *,
    given: RecordingOptions,
    # These flags of `tag` are accepted, so that a script can pass both commands the same.
    model: Annotated[ObservationModel | None, Option(hidden=True)] = None,
    particles: Annotated[int | None, Option(hidden=True)] = None,
    refine: Annotated[bool, Option("--refine/--no-refine", hidden=True)] = True,
    seed: Annotated[int, Option(hidden=True)] = 0,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
    parameter_file: flags.ParameterFile = None,
) -> None:
    """Measure the field's length, width, areas, marks, circle and goals from the frames.

    It starts from --field, if there is one, and from the presets.
    """
    from realitysim_server.formats.field_file import write_field
    from realitysim_server.formats.picture_file import check_picture_path, write_picture
    from realitysim_server.ingest.field_calibration import calibrate_field, field_guesses
    from realitysim_server.ingest.recording.opening import open_recording

    key, meters = _parse_known(known)
    placeholder = replace(max(PRESETS.values(), key=lambda each: each.length))
    opened = open_recording(recording, given, fallback_field=placeholder)
    with naming("--known"):
        guesses = field_guesses(None if opened.field is placeholder else opened.field, key, meters)
    picture = picture or out.with_name(f"{out.stem}-from-above.png")
    for path in (out, picture):
        opened.check_not_an_input(path)
    check_writable(out)
    check_picture_path(picture)
    show_notices(opened.notices)
    report = calibrate_field(opened, guesses, key, load_tuning(parameter_file).tagging)
    remarks, fitted = _remarks(report), report.setup.field
    write_field(out, fitted, [f"{key}: {remark}" for key, remark in remarks.items()])
    write_picture(picture, report.picture)
    for warning in report.warnings:
        complain("warning", f"{opened.name}: {warning}")
    if as_json:
        names = ("known", "sigmas", "unseen", "guess", "frames", "warnings")
        setup = {name: asdict(getattr(report.setup, name)) for name in ("field", "lens", "mount")}
        return say_json(setup | {name: getattr(report, name) for name in names})
    sizes = sizes_of(fitted) | {"line_width": fitted.line_width, "border": fitted.border}
    say_table(["Size", "Meters", ""], [[k, f"{sizes[k]:.3f}", text] for k, text in remarks.items()])
    say(f"Wrote {out}, from {report.frames} frames. Check it by {picture}")


def _parse_known(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    keys = {plain_name(key): key for key in SIZE_KEYS}
    with naming("--known"):
        if not number:
            raise InputError(
                f"{quoted(text)} is not KEY=METERS, such as center_circle_diameter=1.2"
            )
        if (label := find_label(name, dict.fromkeys(keys, LENGTH))) is None:
            raise InputError(
                f"{quoted(name)} is not a size of a field; {suggestion(name, SIZE_KEYS)}"
            )
        return keys[label.name], label.convert(parse_number(name, number.strip()))


def _remarks(report: "FieldReport") -> dict[str, str]:
    """Say where each size comes from."""
    measured = {
        key: "measured roughly" if sigma is None else f"measured, standard error {sigma:.3f} m"
        for key, sigma in report.sigmas.items()
    }
    unseen = dict.fromkeys(report.unseen, f"not shown by the frames; taken from {report.guess}")
    return {report.known: "known"} | measured | unseen
