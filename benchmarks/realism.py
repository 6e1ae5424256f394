"""Compares served views with held-out real frames, as `realitysim evaluate realism` does."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.common import ingested, real, show
from realitysim_server.app.schemas.camera import CameraDescription
from realitysim_server.evaluation.views.patch_classifier import KINDS
from realitysim_server.evaluation.views.real_frames import HeldOut, recorded_frames, stored_frames
from realitysim_server.evaluation.views.realism import measure_realism
from realitysim_server.evaluation.views.realism_report import ROWS, format_figure, realism_report
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.views.service import Views

FRAMES = 40
# Each stored recording with the one that is held out, or with None to hold out its second half.
CASES = {
    "fisheye-match": "fisheye-later",
    "lab-faint": None,
    "kidsize-walk": None,
    "yellow-turf": None,
    "nao-grid": "nao-straight",
}


def held_out_sets(views: Views, stored: str) -> Iterator[tuple[str, HeldOut, bool]]:
    """Yield each column's name and frames, and whether their views are blurred."""
    store, venue = views.objects.store, views.catalog.venue("venue")
    if (other := CASES[stored]) is None:
        count = venue.info.frame_count
        yield stored, stored_frames(store, venue, stored, (count // 2 + 1, count)), False
        return
    held_out = recorded_frames(store, venue, real(other), None, TaggerOptions())
    yield other, held_out, False
    if other == "fisheye-later":
        # It holds every second frame of the match.
        frames = [replace(each, number=2 * each.number) for each in held_out.frames]
        yield "with blur", replace(held_out, frames=frames), True


def main() -> None:
    results, cameras = {}, {}
    for stored in CASES:
        with tempfile.TemporaryDirectory() as at, ingested(Path(at), "venue", stored) as store:
            views = Views(store)
            for name, held_out, is_blurred in held_out_sets(views, stored):
                realism = measure_realism(views, held_out, FRAMES, is_blurred)
                results[name] = realism_report(held_out, realism).results
            camera = CameraDescription.of(views.consistently("venue", views.cameras.of))
            cameras[stored] = camera.in_words(views.parameters.camera.assumed_exposure_time)
    rows = [
        [name, *(format_figure(own["overall"][key], style) for own in results.values())]
        for key, (name, style) in ROWS.items()
    ]
    for kind in KINDS:
        cells = (format_figure(own["real_against_real"][kind]) for own in results.values())
        rows.append([f"the same between real frames: {kind}", *cells])
    show("Served against real", ["Figure", *results], rows)
    names = list(next(iter(cameras.values())))
    show("The cameras", names, ([*own.values()] for own in cameras.values()))


if __name__ == "__main__":
    main()
