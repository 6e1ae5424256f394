"""Lays out a detector's scores as tables. Scores are by version of the frames, then by class."""

from collections.abc import Mapping

from realitysim_server.evaluation.reports.report import ReportTable
from realitysim_server.evaluation.vision.metrics import ClassScores, DetectionScores

AllScores = Mapping[str, Mapping[str, ClassScores]]

_HEADER = ["objects", "false", "precision", "recall", "F1", "AP50", "AP center", "ground, cm"]


def class_table(scores: AllScores, recurring: Mapping[str, Mapping[str, float]]) -> ReportTable:
    """Return the table of scores by class.

    `recurring` holds each later version's share of the first version's detections, by class.
    """
    first = next(iter(scores.values()))
    if not recurring:
        rows = [[label, *_cells(each.overall)] for label, each in first.items()]
        return ReportTable("By class", ["class", *_HEADER], rows)
    rows = []
    for label in sorted({*first, *next(iter(recurring.values()))}):
        for number, (version, classes) in enumerate(scores.items()):
            cells = _cells(classes[label].overall) if label in classes else ["-"] * len(_HEADER)
            share = _cell(recurring.get(version, {}).get(label), ".0%")
            rows.append(["" if number else label, version, *cells, share])
    return ReportTable(
        "Real against interpolated frames",
        ["class", "frames", *_HEADER, "recurring"],
        rows,
        "Recurring is the share of the real frames' detections that a method's frames have too.",
        text_columns=2,
    )


def band_table(scores: AllScores, in_meters: bool) -> ReportTable:
    """Return the table of scores by distance if `in_meters`, or else by box size."""
    rows = [
        ["" if number else f"{label} {version}".strip(), band, *_cells(within)]
        for version, classes in scores.items()
        for label, each in classes.items()
        for number, (band, within) in enumerate(each.bands.items())
    ]
    if in_meters:
        return ReportTable("By distance", ["class", "distance", *_HEADER], rows, text_columns=2)
    note = "The camera's pose is not known, so the size of a box stands in for distance."
    return ReportTable("By box size", ["class", "size", *_HEADER], rows, note, text_columns=2)


def _cells(scores: DetectionScores) -> list[str]:
    shares = scores.precision, scores.recall, scores.f1, scores.ap50, scores.ap_center
    error = None if scores.ground_error is None else 100 * scores.ground_error
    counts = str(scores.objects), str(scores.false)
    return [*counts, *(_cell(each, ".3f") for each in shares), _cell(error, ".1f")]


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
