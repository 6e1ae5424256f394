"""The `realitysim` command."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

# Matrices and images here are small, so these threads would only busy-wait on the workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

import typer

from realitysim_server.app.commands import (
    calibrate,
    coverage,
    demo,
    detect,
    evaluate,
    inspect,
    objects,
    parameters,
    path,
    serve,
    tag,
    train,
    upkeep,
    venues,
)
from realitysim_server.app.terminal import complain
from realitysim_server.errors import InputError

BAD_INPUT = 2

app = typer.Typer(
    name="realitysim",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(inspect.inspect)
app.command()(tag.tag)
app.command()(tag.ingest)
app.command()(serve.serve)
app.command("list")(venues.list_venues)
app.command()(coverage.coverage)
app.command()(coverage.camera)
app.command()(path.path)
app.command()(venues.export)
app.command()(venues.flip)
app.command()(venues.delete)
app.command()(upkeep.verify)
app.command()(upkeep.backup)
app.command()(upkeep.restore)
app.command()(upkeep.rebuild)
app.command()(detect.detect)
app.command()(parameters.parameters)
app.command()(train.dataset)
app.add_typer(objects.app, name="objects")
app.add_typer(train.app, name="train")
app.add_typer(evaluate.app, name="evaluate")
app.add_typer(calibrate.app, name="calibrate")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Real camera images for robot soccer simulators, at any pose.

    Lengths are in meters and angles in radians.
    """
    if show_version:
        typer.echo(version("realitysim-server"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def run(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        return int(app(args=list(arguments), prog_name="realitysim", standalone_mode=False) or 0)
    except InputError as error:
        complain("error", str(error))
    except typer.Abort:
        return 130
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        complain("error", error.format_message() + hint)
    return BAD_INPUT


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # Do not fail on a terminal that cannot display a name or a degree sign.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Numba and SciPy make so many objects that garbage collection would slow the start and exit.
    gc.set_threshold(50_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
