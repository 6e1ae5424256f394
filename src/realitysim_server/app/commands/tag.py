"""The `tag` and `ingest` commands."""

import itertools
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import poses as pose_flags
from realitysim_server.app.flags.recording import recording_flags
from realitysim_server.app.terminal import complain, progress, say, say_json
from realitysim_server.app.tuning import load_tuning
from realitysim_server.errors import NotFoundError
from realitysim_server.formats.poses import OutputFormat, PoseOptions
from realitysim_server.geometry.pose import Status
from realitysim_server.ingest.recording.options import RecordingOptions
from realitysim_server.localization.options import ObservationModel, TaggerOptions

if TYPE_CHECKING:
    from realitysim_server.ingest.pipeline import Outcome
    from realitysim_server.ingest.recording.opening import Recording
    from realitysim_server.ingest.tagging import Tagged

_SIDE_IS_GUESS_WARNING = (
    "the side of the field is a guess: the lines look the same from (x, y, yaw) and from "
    "(−x, −y, yaw + π). To settle it, tag with a rough --start, or `flip` a stored recording"
)


@recording_flags()
def tag(
    recording: flags.RecordingPath,
    out: Annotated[Path, Option(metavar="PATH", help="Where to write the poses.")],
    kind: pose_flags.OutputFormat = OutputFormat.CSV,
    *,
    given: RecordingOptions,
    model: flags.Model = ObservationModel.GAUSS,
    particles: flags.Particles = 800,
    refine: flags.Refine = True,
    seed: flags.Seed = 0,
    overlay: flags.Overlay = None,
    as_json: flags.AsJson = False,
    data: flags.UnusedData = None,
    parameter_file: flags.ParameterFile = None,
    min_tracked: flags.MinTracked = 0.0,
) -> None:
    """Find the camera pose of each frame, and write them as a table or for another tool."""
    from realitysim_server.formats.poses import check_pose_output, write_poses
    from realitysim_server.ingest.overlay import prepare_overlay, write_overlay
    from realitysim_server.ingest.recording.opening import open_recording
    from realitysim_server.ingest.tagging import tag_recording

    options = TaggerOptions(model, particles, refine, seed, load_tuning(parameter_file).tagging)
    opened = open_recording(recording, given)
    opened.check_not_an_input(out)
    check_pose_output(out, kind, opened.lens)
    if overlay:
        prepare_overlay(overlay, opened)
    show_notices(opened.notices)
    with progress("Tagging") as update:
        done = itertools.count(1)
        tagged = tag_recording(opened, options, lambda: update(next(done), len(opened.names)))
    summary = _report(opened, tagged)
    indices = {name: index for index, name in enumerate(opened.names)}
    tags, lens = tagged.tags.values(), tagged.setup.lens
    try:
        show_notices(write_poses(out, kind, tags, lens, lambda n: opened.source.read(indices[n])))
    finally:
        # Write the overlay even after an error, since it shows why there may be no pose.
        if overlay:
            write_overlay(overlay, opened, lens, tagged.tags, tagged.setup.colors)
    if as_json:
        say_json(summary)
    else:
        say(f"{opened.name}: {_in_words(summary)}. Wrote {out}")
    _require_tracked([summary], min_tracked)


@recording_flags()
def ingest(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="Folders, videos, bags or zips.", readable=False),
    ],
    venue: Annotated[str, Option(metavar="NAME", help="The venue to add to, or to create.")],
    poses: Annotated[Path | None, Option(metavar="FILE", help="Known poses; no tagging.")] = None,
    replace: Annotated[
        bool, Option("--replace", help="Tag anew what the venue has already.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings tagged at once. Default: cores.")
    ] = None,
    *,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Tag on this Dask cluster, such as tcp://HOST:8786."),
    ] = None,
    given: RecordingOptions,
    model: flags.Model = ObservationModel.GAUSS,
    particles: flags.Particles = 800,
    refine: flags.Refine = True,
    seed: flags.Seed = 0,
    overlay: flags.Overlay = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
    parameter_file: flags.ParameterFile = None,
    min_tracked: flags.MinTracked = 0.0,
) -> None:
    """Tag recordings, and store them in a venue."""
    from realitysim_server.db.checks import check_venue_name
    from realitysim_server.ingest.overlay import overlay_folders, prepare_overlay, write_overlay
    from realitysim_server.ingest.parallel.cluster import connect
    from realitysim_server.ingest.parallel.workers import usable_cores
    from realitysim_server.ingest.pipeline import ingest_recordings, open_for_venue

    check_venue_name(venue)
    options = TaggerOptions(model, particles, refine, seed, load_tuning(parameter_file).tagging)
    summaries = []
    with ExitStack() as stack:
        # Bad input must not leave a new, empty store behind.
        store = cluster = None
        if scheduler is not None:
            cluster = stack.enter_context(connect(scheduler, partial(complain, "note")))
            if workers:
                complain("note", "--workers is not used with --scheduler")
        with suppress(NotFoundError):
            store = stack.enter_context(flags.open_store(data))
        opened = open_for_venue(recordings, given.beside(poses), store, venue)
        folders = overlay_folders(overlay, opened)
        for each, folder in zip(opened, folders, strict=True):
            if folder:
                prepare_overlay(folder, each)
            show_notices(each.notices)
        outcomes = ingest_recordings(
            store or stack.enter_context(flags.open_store(data, create=True)),
            venue,
            opened,
            options,
            poses=poses,
            pose_options=PoseOptions(**given.pose_file),
            replace=replace,
            workers=workers or usable_cores(),
            cluster=cluster,
            on_progress=stack.enter_context(progress("Reading" if poses else "Tagging")),
        )
        for outcome, folder in zip(stack.enter_context(closing(outcomes)), folders, strict=True):
            if folder and (tagged := outcome.tagged):
                setup = tagged.setup
                write_overlay(folder, outcome.recording, setup.lens, tagged.tags, setup.colors)
            summaries.append(report_outcome(outcome, venue, quiet=as_json))
    if as_json:
        say_json({"venue": venue, "recordings": summaries})
    _require_tracked(summaries, min_tracked)


def _require_tracked(summaries: list[dict[str, Any]], share: float) -> None:
    """Exit with status 1 if a recording has too few tracked or given frames."""
    shares = {s["name"]: (s[Status.TRACKED] + s[Status.GIVEN]) / s["frames"] for s in summaries}
    for name, own in (failed := {n: own for n, own in shares.items() if own < share}).items():
        complain(
            "error", f"{name}: {own:.1%} of its frames are tracked, below --min-tracked {share:g}"
        )
    if failed:
        raise Exit(1)


def show_notices(notices: list[str]) -> None:
    for notice in notices:
        complain("note", notice)


def report_outcome(outcome: "Outcome", venue: str, quiet: bool = False) -> dict[str, Any]:
    """Print the outcome of one recording, unless `quiet`, and return its summary for JSON."""
    stored = outcome.stored
    if outcome.tagged is None:
        counts = {status.value: count for status, count in stored.counts.items()}
        summary = {"name": stored.name, "added": False, "frames": stored.frame_count, **counts}
        message = (
            f"{outcome.recording.name}: already in the venue {venue!r} as {stored.name!r}, "
            "so nothing was added. --replace ingests it anew"
        )
    else:
        show_notices(outcome.notices)
        summary = _report(outcome.recording, outcome.tagged) | {"name": stored.name, "added": True}
        message = f"{stored.name}: {_in_words(summary)}. Stored in the venue {venue!r}"
        if not stored.usable_count:
            message += ", but it gives no views. Mend the cause, and ingest it again"
    if not quiet:
        say(message)
    return summary


def _report(recording: "Recording", tagged: "Tagged") -> dict[str, Any]:
    """Print the warnings, and return the summary."""
    for skipped in tagged.skipped:
        complain("warning", f"{recording.name}: skipped {skipped.name}: {skipped.reason}")
    warnings = tagged.warnings + [_SIDE_IS_GUESS_WARNING] * tagged.side_is_guess
    for kind, texts in (("note", tagged.notices), ("warning", warnings)):
        for text in texts:
            complain(kind, f"{recording.name}: {text}")
    return {
        "name": recording.name,
        "frames": len(recording.names),
        **{status.value: count for status, count in tagged.counts.items()},
        "skipped": len(tagged.skipped),
        "skipped_files": [{"file": each.name, "reason": each.reason} for each in tagged.skipped],
        "side_is_guess": tagged.side_is_guess,
        "guessed_files": tagged.guessed_files,
        "lens": asdict(tagged.setup.lens),
        "mount": asdict(tagged.setup.mount),
        "warnings": warnings,
        "notices": tagged.notices,
    }


def _in_words(summary: dict[str, Any]) -> str:
    kinds = [Status.GIVEN] * bool(summary[Status.GIVEN])
    kinds += [Status.TRACKED, Status.PREDICTED, Status.LOST]
    counts = ", ".join(f"{summary[kind]} {kind}" for kind in (*kinds, "skipped"))
    return f"{summary['frames']} frames: {counts}"
