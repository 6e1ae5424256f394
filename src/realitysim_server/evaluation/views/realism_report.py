"""Summarizes the pairs of a realism evaluation, overall and by distance from the stored path."""

import hashlib
import math
from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.evaluation.reports.markup import element
from realitysim_server.evaluation.reports.page import PageSection
from realitysim_server.evaluation.reports.report import Case, Figure, Report, ReportTable
from realitysim_server.evaluation.views.patch_classifier import KINDS, frame_accuracies
from realitysim_server.evaluation.views.real_frames import HeldOut
from realitysim_server.evaluation.views.realism import FramePair, ImageMeasures, Realism
from realitysim_server.evaluation.views.realism_metrics import BAND_SIGMAS
from realitysim_server.imaging.encoding import Format, encode_image

KIND = "realism"

_DISTANCE_BANDS = (0.0, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0, math.inf)  # meters
_BANDS = ("carpet_fine", "carpet_medium", "carpet_coarse")
ROWS = {
    "frames": ("frames", "d"),
    "near": ("share from near frames", ".0%"),
    "line_contrast": ("lines: peak contrast", ".2f"),
    "line_change": ("lines: its change over 2 cm", ".2f"),
    **{
        key: (f"carpet: amplitude at {fine:g}–{coarse:g} px", ".2f")
        for key, (fine, coarse) in zip(_BANDS, pairwise(BAND_SIGMAS), strict=True)
    },
    "carpet_psnr": ("bare carpet: PSNR, dB", ".1f"),
    "static_psnr": ("what does not move: PSNR, dB", ".1f"),
    "served_robots": ("robots behind the goal: served", ".2f"),
    "real_robots": ("robots behind the goal: real", ".2f"),
    **{f"{kind}_accuracy": (f"classifier's accuracy: {kind}", ".2f") for kind in KINDS},
}
"""The figures of a set of pairs by their keys in JSON, each with its name and its format."""


def realism_report(held_out: HeldOut, realism: Realism) -> Report:
    """Return the report. Its results are `overall`, `by_distance` and `real_against_real`."""
    pairs, venue = realism.pairs, held_out.venue
    accuracies, between_real = {}, {}
    for kind in KINDS:
        real = [pair.real.patches[kind] for pair in pairs]
        shares = frame_accuracies(real, [pair.served.patches[kind] for pair in pairs])
        accuracies[kind] = np.mean(shares, axis=0) if shares else np.full(len(pairs), np.nan)
        shares = frame_accuracies(real, [each[kind] for each in realism.stored])
        between_real[kind] = _mean(map(np.nanmean, shares or ()))

    def summary(rows: Sequence[int]) -> dict[str, Any]:
        own = {f"{kind}_accuracy": _mean(accuracies[kind][rows]) for kind in KINDS}
        return _figures([pairs[row] for row in rows]) | own

    overall = summary(list(range(len(pairs))))
    by_distance = [
        {"from": low, "to": high if high < math.inf else None, **summary(rows)}
        for low, high in pairwise(_DISTANCE_BANDS)
        if (rows := [row for row, pair in enumerate(pairs) if low <= pair.distance < high])
    ]
    stored = len(venue.index.frames.ids)
    return Report(
        KIND,
        hashlib.sha256(ascii([pair.file for pair in pairs]).encode()).hexdigest(),
        {
            "Served from": f"{stored} frames of the venue {venue.info.name!r}",
            "Frames": f"{len(pairs)} of {held_out.description}",
        },
        [Figure(name, overall[key]) for key, (name, _) in ROWS.items()],
        [
            Case(pair.file, {}, details={"distance": pair.distance, **summary([row])})
            for row, pair in enumerate(pairs)
        ],
        {"overall": overall, "by_distance": by_distance, "real_against_real": between_real},
        [*held_out.notices, *realism.notices],
    )


def realism_tables(report: Report) -> list[ReportTable]:
    """Return the table of all figures by distance, and that of the classifier."""
    overall, bands = report.results["overall"], report.results["by_distance"]
    names = [f"{b['from']:g}–{b['to']:g} m" if b["to"] else f"{b['from']:g}+ m" for b in bands]
    rows = [
        [name, *(format_figure(own[key], style) for own in (overall, *bands))]
        for key, (name, style) in ROWS.items()
    ]
    accuracies = [
        [kind, format_figure(overall[f"{kind}_accuracy"]), format_figure(between_real)]
        for kind, between_real in report.results["real_against_real"].items()
    ]
    return [
        ReportTable(
            "Served against real, by distance from the stored path",
            ["figure", "all", *names],
            rows,
            "Lines and carpet are ratios of medians, so 1 is right. Robots are counted per frame.",
        ),
        ReportTable(
            "How well a classifier tells patches apart",
            ["patches", "held out, served", "held out, stored"],
            accuracies,
            "0.5 is chance. The last column compares real frames with real frames.",
        ),
    ]


def realism_sections(tables: Sequence[ReportTable], realism: Realism) -> list[PageSection]:
    """Return the page's sections: the tables, and the sheet of pairs."""
    link = "data:image/jpeg;base64," + b64encode(encode_image(realism.sheet, Format.JPEG)).decode()
    sheet = element("img", src=link, alt="Real frames beside served views", style="max-width:100%")
    note = "The served scene is empty, with a ball placed where the real frame has one."
    return [*map(PageSection.of, tables), PageSection("Pairs", [sheet], note)]


def format_figure(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)


def _figures(pairs: Sequence[FramePair]) -> dict[str, Any]:
    def ratio(values: Callable[[ImageMeasures], Array]) -> float | None:
        real = np.hstack([values(pair.real) for pair in pairs])
        served = np.hstack([values(pair.served) for pair in pairs])
        if not (is_known := np.isfinite(real)).any() or (median := np.median(real[is_known])) <= 0:
            return None
        return float(np.median(served[is_known]) / median)

    def band(number: int) -> float | None:
        return ratio(lambda each: each.bands[number])

    return {
        "frames": len(pairs),
        "near": _mean(pair.near for pair in pairs),
        "line_contrast": ratio(lambda each: each.contrasts),
        "line_change": ratio(lambda each: each.changes),
        **{key: band(number) for number, key in enumerate(_BANDS)},
        "carpet_psnr": _mean(pair.carpet_psnr for pair in pairs),
        "static_psnr": _mean(pair.static_psnr for pair in pairs),
        "served_robots": _mean(pair.served.robots for pair in pairs),
        "real_robots": _mean(pair.real.robots for pair in pairs),
    }


def _mean(values: Iterable[float]) -> float | None:
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if known else None
