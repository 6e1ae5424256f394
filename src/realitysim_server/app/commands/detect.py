"""The `detect` command."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from realitysim_server.app.commands.tag import show_notices
from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import vision as vision_flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import complain, progress, say, say_json
from realitysim_server.errors import InputError
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.parsing.text_file import cause, naming, replacing
from realitysim_server.vision.objects.options import Ranking
from realitysim_server.vision.percepts import LABELS, BallKind


@recording_flags("start", "stills")
def detect(
    path: Annotated[
        Path,
        Argument(metavar="IMAGE_OR_FOLDER", help="An image, a folder, a video, a bag or a zip."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="One line of JSON for each image.")] = Path(
        "detections.jsonl"
    ),
    ball: vision_flags.Ball = BallKind.BLACK_WHITE,
    pictures: Annotated[
        Path | None, Option(metavar="DIR", help="Write a picture of each image's percepts.")
    ] = None,
    picture: Annotated[
        Literal["annotated", "segmented"], Option(help="What those pictures show.")
    ] = "annotated",
    explain: Annotated[
        bool, Option("--explain", help="Add the features, and the rejected candidates.")
    ] = False,
    *,
    given: RecordingOptions,
    poses: Annotated[
        Path | None, Option(metavar="FILE", help="A pose table: places are then on the field.")
    ] = None,
    ground: Annotated[
        Path | None, Option(metavar="FILE", help="A mapping from `calibrate ground`.")
    ] = None,
    sequence: Annotated[
        bool | None, Option("--sequence/--stills", help="Whether the frames follow each other.")
    ] = None,
    ball_radius: vision_flags.BallRadius = None,
    robot_height: vision_flags.RobotHeight = None,
    weights: vision_flags.Weights = None,
    fitness: vision_flags.Fitness = None,
    ranking: vision_flags.RankBy = Ranking.FITNESS,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
) -> None:
    """Find balls, robots, feet, goal posts, marks and lines in images."""
    from realitysim_server.formats.picture_file import write_picture
    from realitysim_server.ingest.detection_inputs import open_frames
    from realitysim_server.vision.annotation import Picture, draw_picture
    from realitysim_server.vision.field.color_learning import sample_colors
    from realitysim_server.vision.records import percepts_record
    from realitysim_server.vision.stack import VisionStack

    options = vision_flags.vision_options(
        ball, weights, fitness, ranking, ball_radius, robot_height
    )
    inputs = open_frames(path, given, poses, ground, sequence)
    if out.suffix.lower() not in (".jsonl", ".json", ".ndjson", ".txt", ""):
        raise InputError(f"--out: {out} is no name for JSON lines; end it in .jsonl")
    if inputs.files:
        inputs.files.check_not_an_input(out)
    if pictures:
        _prepare_pictures(pictures, inputs.folder)
    show_notices(inputs.notices)
    # Unrelated images may come from several halls.
    if inputs.frames and inputs.frames[0].t is not None:
        options = replace(options, colors=sample_colors([frame.image for frame in inputs.frames]))
    stack, counts, failures = VisionStack(options), Counter[str](), []
    with replacing(out) as file, progress("Detecting") as update:
        for number, frame in enumerate(inputs.frames, start=1):
            try:
                image = frame.image()
                percepts = stack.perceive(image, frame.camera, frame.t)
            except InputError as error:
                failures.append(f"{inputs.folder / frame.name}: {error}")
                record = {"detections": [], "error": str(error)}
            else:
                counts.update(each.label for each in percepts.detections)
                record = percepts_record(percepts, explain)
                if pictures:
                    name = frame.name if frame.name.endswith(".jpg") else f"{frame.name}.jpg"
                    write_picture(
                        pictures / name.replace("/", "_"),
                        draw_picture(image, percepts, Picture(picture)),
                    )
            print(json.dumps({"file": frame.name, **record}, allow_nan=False), file=file)
            update(number, len(inputs.frames))
        if len(failures) == len(inputs.frames):
            raise InputError(failures[0])
    for failure in failures:
        complain("warning", failure)
    found, done = {label: counts[label] for label in LABELS}, len(inputs.frames) - len(failures)
    if as_json:
        return say_json({"images": done, "failed": len(failures), "found": found, "out": str(out)})
    listed = ", ".join(f"{count} {label}" for label, count in found.items())
    say(f"{done} {'image' if done == 1 else 'images'}: {listed}. Wrote {out}")


def _prepare_pictures(folder: Path, images: Path) -> None:
    with naming("--pictures"):
        if folder.resolve() == images.resolve():
            raise InputError(f"{folder} holds the images themselves; name another folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {cause(error)}") from error
