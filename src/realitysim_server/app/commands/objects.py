"""The `objects` command group, for a venue's recorded balls and robots."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from realitysim_server.app.flags import common as flags
from realitysim_server.app.flags import vision as vision_flags
from realitysim_server.app.terminal import complain, progress, say, say_json, say_table
from realitysim_server.errors import InputError

if TYPE_CHECKING:
    from realitysim_server.app.schemas.objects import CollectionSchema

app = Typer(help="See, prune and add a venue's recorded balls and robots.")


@app.command("list")
def list_objects(
    venue: flags.VenueName,
    sheet: Annotated[
        Path | None, Option(metavar="FILE", help="Draw them with their ids, as a PNG or JPEG.")
    ] = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """List the recorded balls and robots. They are collected at their first use."""
    from realitysim_server.app.schemas.objects import describe_collection
    from realitysim_server.db.objects import stored_objects
    from realitysim_server.formats.picture_file import check_picture_path, write_picture
    from realitysim_server.rendering.recorded.contact_sheet import contact_sheet
    from realitysim_server.views.service import Views

    if sheet:
        check_picture_path(sheet)
    with flags.open_store(data) as store:
        collection = describe_collection(Views(store), venue)
        if sheet and collection.objects:
            stored = sorted(stored_objects(store, store.venue(venue).id), key=lambda o: o.id)
            write_picture(sheet, contact_sheet({each.id: each.source.cutout for each in stored}))
    if as_json:
        return say_json(collection.model_dump(mode="json"))
    rows = [
        [
            each.id,
            each.label,
            "/".join(filter(None, (each.recording, each.file))),
            *("-" if n is None else f"{n:.3f}" for n in (each.size, each.distance, each.direction)),
            f"{each.sharpness:.0f}",
            "added" if each.added else "",
        ]
        for each in collection.objects
    ]
    if rows:
        say_table(["id", "label", "frame", "size", "distance", "direction", "sharpness", ""], rows)
    _summarize(venue, collection)


@app.command()
def collect(
    venue: flags.VenueName,
    again: Annotated[
        bool, Option("--again", help="Start anew, which brings back pruned objects.")
    ] = False,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Search all of a venue's recordings now, so that no request has to wait for it."""
    from realitysim_server.app.schemas.objects import describe_collection
    from realitysim_server.db.objects import search_again
    from realitysim_server.views.service import Views

    with flags.open_store(data) as store, progress("Searching", "recordings") as report:
        if again:
            search_again(store, venue)
        views = Views(store)
        views.consistently(venue, lambda own: views.objects.search(own, own.recordings, report))
        collection = describe_collection(views, venue)
    if as_json:
        return say_json(collection.model_dump(mode="json"))
    _summarize(venue, collection)


@app.command()
def prune(
    venue: flags.VenueName,
    ids: Annotated[list[int], Argument(metavar="ID...", help="As `objects list` shows them.")],
    data: flags.Data = None,
) -> None:
    """Remove recorded objects, such as false or badly cut ones."""
    from realitysim_server.db.objects import prune_objects

    with flags.open_store(data) as store:
        prune_objects(store, venue, ids)
    say(f"Removed {len(set(ids))} of the recorded objects of {venue!r}")


@app.command()
def add(
    venue: flags.VenueName,
    labelled_set: Annotated[
        Path, Argument(metavar="LABELLED_SET", help=vision_flags.LABEL_FORMATS)
    ],
    images: vision_flags.Images = None,
    classes: vision_flags.Classes = None,
    as_json: flags.AsJson = False,
    data: flags.Data = None,
) -> None:
    """Add the balls and robots of a labelled set."""
    from dataclasses import asdict

    from realitysim_server.formats.labels.labelled_set import open_labelled_set
    from realitysim_server.parsing.text_file import naming
    from realitysim_server.views.object_adding import add_labelled
    from realitysim_server.views.service import Views

    names = vision_flags.parse_classes(classes)
    with flags.open_store(data) as store, progress("Cutting out") as report:
        views = Views(store)
        views.catalog.venue(venue)
        labelled = open_labelled_set(labelled_set, images, names, "skip", "train")
        for notice in labelled.notices:
            complain("note", notice)
        with naming(labelled_set):
            addition = add_labelled(views, venue, labelled.frames, report)
    if not (addition.ids or addition.known):
        raise InputError(
            f"{labelled_set}: none of its {addition.unusable} balls and robots is whole, "
            "large enough, and on the ground"
        )
    if as_json:
        return say_json(asdict(addition))
    say(
        f"Added {len(addition.ids)} objects to {venue!r}; it had {addition.known} already, "
        f"and {addition.unusable} are cut off, too small or unclear"
    )


def _summarize(venue: str, collection: "CollectionSchema") -> None:
    sizes = {
        "ball": ("radius", collection.ball_radius),
        "robot": ("height", collection.robot_height),
    }
    for label, (name, size) in sizes.items():
        if count := sum(each.label == label for each in collection.objects):
            measured = f", with a {name} of {size:g} m" if size else ""
            say(f"Recorded {label} images: {count}{measured}")
        else:
            say(f"The venue {venue!r} has no recorded {label}; `objects add` takes labelled ones")
