"""The `inspect` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import vision as vision_flags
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
    images: vision_flags.Images = None,
    classes: vision_flags.Classes = None,
    unlabelled: vision_flags.Unlabelled = None,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Say what a file or folder holds, and all that it still lacks."""
    from realitysim_server.ingest.inspection.any_path import LabelOptions, inspect_path

    labels = LabelOptions(images, vision_flags.parse_classes(classes), unlabelled)
    report = inspect_path(path, given, None if labels == LabelOptions() else labels)
    if as_json:
        return say_json({"path": str(path), "ready": not report.missing, **asdict(report)})
    say(f"{path}: {report.kind}")
    _say_pairs(report.facts)
    if report.topics:
        say("Topics:")
        _say_pairs(report.topics)
    lists = {"Notes": report.notices, "Would help": report.optional, "Missing": report.missing}
    for title, texts in lists.items():
        if texts:
            say(f"{title}:")
            for text in texts:
                say(f"  - {text}")
    if not report.missing:
        say("Nothing is missing.")


def _say_pairs(pairs: dict[str, str]) -> None:
    width = max(map(len, pairs), default=0)
    for name, text in pairs.items():
        say(f"  {name:{width}}  {text}")
