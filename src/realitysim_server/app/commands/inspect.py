"""`inspect`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import say, say_json
from realitysim_server.ingest.recording.options import RecordingOptions


@recording_flags()
def inspect(
    path: Annotated[
        Path,
        Argument(
            metavar="PATH",
            help="A recording, an image, a calibration, poses, a field or a labelled set.",
            readable=False,
        ),
    ],
    *,
    given: RecordingOptions,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Say what a file or folder holds, and all that it still lacks."""
    from realitysim_server.ingest.inspection.any_path import inspect_path

    found = inspect_path(path, given)
    if as_json:
        return say_json({"path": str(path), "ready": not found.missing, **asdict(found)})
    say(f"{path}: {found.kind}")
    _say_pairs(found.facts)
    if found.topics:
        say("Topics:")
        _say_pairs(found.topics)
    lists = {"Notes": found.notices, "Would help": found.optional, "Missing": found.missing}
    for title, texts in lists.items():
        if texts:
            say(f"{title}:")
            for text in texts:
                say(f"  - {text}")
    if not found.missing:
        say("Nothing is missing.")


def _say_pairs(pairs: dict[str, str]) -> None:
    width = max(map(len, pairs), default=0)
    for name, words in pairs.items():
        say(f"  {name:{width}}  {words}")
