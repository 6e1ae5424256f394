"""The commands that look after a store: `verify`, `backup`, `restore` and `rebuild`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from realitysim_server.app.flags import common as flags
from realitysim_server.app.terminal import complain, progress, say, say_json
from realitysim_server.errors import InputError

if TYPE_CHECKING:
    from realitysim_server.db.store import Store
    from realitysim_server.db.verifying import VerificationReport

DAMAGED, _MAX_LISTED_FRAMES = 1, 10


def verify(
    sweep: Annotated[bool, Option("--sweep", help="Remove what killed processes left.")] = False,
    quick: Annotated[bool, Option("--quick", help="Look for each image, but read none.")] = False,
    adopt: Annotated[
        bool, Option("--adopt", help="Give the images to this database, after a restore or a move.")
    ] = False,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Check the store's rows against its images. Exits with 1 if anything is damaged."""
    from realitysim_server.app.settings import load_settings
    from realitysim_server.db import verifying
    from realitysim_server.db.records import DamageError

    if adopt and sweep:
        raise InputError("run --adopt first, and --sweep once you have read what it would remove")
    try:
        store = load_settings(data).open_store(create=False, adopt=adopt)
    except DamageError as error:
        report = verifying.VerificationReport(damage=[verifying.Damage(str(error))])
    else:
        with store, progress("Checking", "images") as update:
            report = verifying.verify(store, quick=quick, sweep=sweep, on_progress=update)
    if as_json:
        say_json({"ok": not report.damage, **asdict(report)})
    else:
        _say_report(report)
    if report.damage:
        if sweep:
            complain("note", "nothing is swept from a damaged store")
        raise Exit(DAMAGED)


def backup(
    out: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Copy the store, while it is in use, to a folder that is itself a store."""
    from realitysim_server.db.store import DATABASE_NAME, Store

    with flags.open_store(data) as source:
        # An interrupted backup leaves a store without venues, which may be used again.
        is_used = any(out.glob("*")) and not (out / DATABASE_NAME).exists()
        if source.holds(out) or is_used:
            raise InputError(f"{out} is in use; choose a new folder")
        with Store(out) as target:
            _copy(source, target, as_json)


def restore(
    folder: Annotated[Path, Argument(metavar="DIR", help="A backup, or any store's folder.")],
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Fill an empty store from a backup. This also moves a store to PostgreSQL or S3."""
    from realitysim_server.db.store import Store

    with Store(folder, create=False) as source, flags.open_store(data, create=True) as target:
        _copy(source, target, as_json)


def rebuild(
    venue: Annotated[str, Argument(metavar="VENUE")],
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Build a venue's background models again, so that older recordings get today's look."""
    from realitysim_server.ingest.rebuilding import rebuild_background_model

    with flags.open_store(data) as store, progress("Building", "recordings") as update:
        names, rebuilt = [each.name for each in store.venue(venue).recordings], []
        for number, name in enumerate(names, start=1):
            rebuilt += [name] * rebuild_background_model(store, venue, name)
            update(number, len(names))
    if as_json:
        return say_json({"venue": venue, "rebuilt": rebuilt})
    say(f"Rebuilt the background models of {len(rebuilt)} of {len(names)} recordings")


def _copy(source: "Store", target: "Store", as_json: bool) -> None:
    from realitysim_server.db.copying import copy_store

    with progress("Copying", "images") as update:
        copied = copy_store(source, target, update)
    if as_json:
        say_json(asdict(copied))
    else:
        say(
            f"Copied {copied.recordings} recordings with {copied.frames} frames "
            f"to {target.description}"
        )
    if copied.bad_images:
        complain(
            "warning",
            f"{copied.bad_images} images are missing or damaged in {source.description}, and were "
            "left out; `realitysim verify` names their frames",
        )
        raise Exit(DAMAGED)


def _say_report(report: "VerificationReport") -> None:
    for each in report.damage:
        message = f"{each.venue}/{each.recording}: {each.fault}" if each.venue else each.fault
        if names := [frame.file for frame in each.frames]:
            more = (
                f" and {len(names) - _MAX_LISTED_FRAMES} more" if names[_MAX_LISTED_FRAMES:] else ""
            )
            message += f" for {', '.join(names[:_MAX_LISTED_FRAMES])}{more}"
        say(message)
    summary = "the store is damaged" if report.damage else "no damage"
    say(
        f"Checked {report.recordings} recordings, {report.frames} frames "
        f"and {report.images} images: {summary}"
    )
    if report.partial_files or report.orphan_images or report.dead_claims:
        leftovers = (
            f"{report.partial_files} partial files, {report.orphan_images} images of no frame "
            f"and {report.dead_claims} dead claims"
        )
        say(
            f"Swept {leftovers}"
            if report.swept
            else f"Left over: {leftovers}. --sweep removes them"
        )
