"""`evaluate`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from realitysim_server.app.commands import flags
from realitysim_server.app.terminal import say, say_json
from realitysim_server.errors import InputError
from realitysim_server.ingest.quantities import quoted

app = Typer(help="Score results against the truth.")


@app.command()
def poses(
    estimates: Annotated[Path, Argument(metavar="POSES", help="The pose table to score.")],
    truth: Annotated[Path, Argument(metavar="TRUTH", help="The true poses.")],
    frames: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Only these rows of the truth, from 1.")
    ] = None,
    symmetric: Annotated[
        bool, Option("--symmetric", help="Allow each pose a half turn about the center mark.")
    ] = False,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Report the errors of a pose table."""
    from realitysim_server.evaluation.poses import compare_poses

    report = compare_poses(estimates, truth, frames=_parse_range(frames), symmetric=symmetric)
    if as_json:
        return say_json(report.as_dict())
    for line in report.summary().splitlines():
        say(line)


def _parse_range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"\s*(\d{1,9})\s*[-–:]\s*(\d{1,9})\s*", text)):
        raise InputError(f"--frames: {quoted(text)} is not a range such as 1-26")
    return int(found[1]), int(found[2])
