"""Draws the pictures of a detector's report: curves, maps and the worst frames."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from realitysim_server.evaluation.reports import plots
from realitysim_server.evaluation.reports.markup import element
from realitysim_server.evaluation.reports.page import PageSection, gallery, legend
from realitysim_server.evaluation.vision.findings import Finding, MatchOutcome
from realitysim_server.evaluation.vision.metrics import RECALLS
from realitysim_server.evaluation.vision.run import DetectorRun, FrameResult
from realitysim_server.evaluation.vision.tables import AllScores
from realitysim_server.geometry.field import Field
from realitysim_server.vision.matching import MATCHED_BY_CENTER

# These colors are distinct on green carpet, and also with red-green color blindness.
_COLORS = {
    MatchOutcome.HIT: "#38bdf8",
    MatchOutcome.MISSED: "#ffd60a",
    MatchOutcome.FALSE: "#ff4d8d",
    MatchOutcome.IGNORED: "#b8bec9",
}
# Dots of one frame may share a place, so each kind is smaller than the one beneath it.
_DOT_SIZES = {MatchOutcome.HIT: 1.45, MatchOutcome.FALSE: 1.1, MatchOutcome.MISSED: 0.75}
_MAX_DOTS, _MAX_BOXES, _MAPPED_VERSIONS = 3000, 200, 2


def picture_sections(run: DetectorRun, scores: AllScores) -> Iterator[PageSection]:
    """Yield the sections of the HTML page that hold pictures."""
    labels = list(next(iter(scores.values())))
    if charts := [*_curves(scores, labels)]:
        colors = dict(zip(scores, plots.LINE_COLORS, strict=False)) if len(scores) > 1 else {}
        note = "Over all scores, with posts and marks matched by their centers."
        yield PageSection(
            "Precision against recall", [legend(colors), gallery(charts, "small")], note
        )
    if maps := [*_maps(run, labels)]:
        key = legend({outcome.value: _COLORS[outcome] for outcome in _DOT_SIZES})
        if run.field:
            yield PageSection("Where on the field it fails", [key, gallery(maps)])
        else:
            note = "The camera's pose is not known, so these are places in the image."
            yield PageSection("Where in the image it fails", [key, gallery(maps, "small")], note)
    if run.worst:
        key = legend({outcome.value: color for outcome, color in _COLORS.items()})
        frames = [(_annotated(frame, picture), frame.name) for frame, picture in run.worst]
        note = "A dashed box is a true object, and a solid one a detection."
        yield PageSection("The worst frames", [key, gallery(frames)], note)


def _curves(scores: AllScores, labels: Sequence[str]) -> Iterator[tuple[Element, str]]:
    for label in labels:
        curves = [curve for classes in scores.values() if (curve := classes[label].curve)]
        if lines := [list(zip(RECALLS.tolist(), curve, strict=True)) for curve in curves]:
            yield plots.line_chart(lines, "recall", "precision"), label


def _maps(run: DetectorRun, labels: Sequence[str]) -> Iterator[tuple[Element, str]]:
    for label in labels:
        for version, frames in list(run.versions.items())[:_MAPPED_VERSIONS]:
            dots = [
                plots.Dot(*place, _COLORS[outcome], f"{outcome}: {frame.name}", size)
                for outcome, size in _DOT_SIZES.items()
                for frame, place in _subsampled(_places(frames, label, outcome, run.field))
            ]
            if not dots:
                continue
            caption = f"{label}, {version}" if version else label
            if run.field is None:
                sizes = Counter(frame.size for frame in frames if frame.size)
                yield plots.image_map(sizes.most_common(1)[0][0], dots), caption
            else:
                where = "the camera stood" if label in MATCHED_BY_CENTER else "it was"
                yield plots.field_map(run.field, dots), f"{caption}: where {where}"


def _places(
    frames: Sequence[FrameResult], label: str, outcome: MatchOutcome, field: Field | None
) -> list[tuple[FrameResult, tuple[float, float]]]:
    def place(frame: FrameResult, finding: Finding) -> tuple[float, float] | None:
        if field is None:
            x0, y0, x1, y1 = finding.box
            return frame.size and ((x0 + x1) / 2 / frame.size[0], (y0 + y1) / 2 / frame.size[1])
        # Posts and marks are always in the same few places.
        if label in MATCHED_BY_CENTER:
            return (frame.pose.x, frame.pose.y) if frame.pose else None
        return finding.position

    return [
        (frame, at)
        for frame in frames
        for each in frame.counted
        if each.label == label and each.outcome is outcome and (at := place(frame, each))
    ]


def _subsampled(
    places: list[tuple[FrameResult, tuple[float, float]]],
) -> list[tuple[FrameResult, tuple[float, float]]]:
    return places[:: len(places) // _MAX_DOTS + 1]


def _annotated(frame: FrameResult, picture: bytes) -> Element:
    """Draw the frame's true and detected boxes on `picture`, its JPEG."""
    assert frame.size
    width, height = frame.size
    link = "data:image/jpeg;base64," + b64encode(picture).decode()
    parts = [element("image", href=link, x=-0.5, y=-0.5, width=width, height=height)]
    font_size = width / 44
    for each in sorted(frame.counted, key=lambda each: each.score is not None)[:_MAX_BOXES]:
        color = _COLORS[each.outcome]
        true_box = None if each.outcome is MatchOutcome.FALSE else each.box
        for box, kind in ((true_box, "box true"), (each.detected_box, "box")):
            if box:
                sides = {"width": box[2] - box[0], "height": box[3] - box[1]}
                parts.append(
                    element("rect", x=box[0], y=box[1], class_=kind, stroke=color, **sides)
                )
        if each.outcome is not MatchOutcome.IGNORED:
            text = each.label if each.score is None else f"{each.label} {each.score:.2f}"
            x = max(min(each.box[0], width - 0.55 * font_size * len(text)), 0)
            # A false detection often lies on a missed object, so its text goes below.
            is_above = each.outcome is not MatchOutcome.FALSE and each.box[1] > 1.3 * font_size
            y = each.box[1] - font_size / 3 if is_above else each.box[3] + font_size
            style = {"fill": color, "font_size": font_size, "stroke_width": font_size / 5}
            parts.append(element("text", text, x=x, y=min(y, height), class_="tag", **style))
    return element("svg", *parts, viewBox=f"-0.5 -0.5 {width} {height}", role="img")
