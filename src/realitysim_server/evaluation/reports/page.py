"""Formats a report as one HTML page, which needs no script and no other file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from realitysim_server.evaluation.reports.markup import element
from realitysim_server.evaluation.reports.report import Report, ReportTable, check_tables

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_VISIBLE_ROWS = 24


@dataclass(frozen=True, slots=True)
class PageSection:
    """A titled part of the page."""

    title: str
    content: Sequence[Element]
    note: str = ""

    @classmethod
    def of(cls, table: ReportTable) -> "PageSection":
        """Return the section that shows a table."""

        def row(tag: str, cells: Sequence[str]) -> Element:
            kinds = ["text"] * table.text_columns + [None] * (len(cells) - table.text_columns)
            parts = (element(tag, c, class_=kind) for c, kind in zip(cells, kinds, strict=True))
            return element("tr", *parts, class_={"": "more", "FAILED": "bad"}.get(cells[0]))

        body = element("tbody", *(row("td", cells) for cells in table.rows))
        whole = element("table", element("thead", row("th", table.header)), body)
        is_long = len(table.rows) > _MAX_VISIBLE_ROWS
        frame = element("div", whole, class_="table long" if is_long else "table")
        return cls(table.title, [frame], table.note)


def gallery(pictures: Iterable[tuple[Element, str]], size: str = "large") -> Element:
    """Lay out captioned pictures. `size` is `large`, `medium`, `small`, or `row` for three."""
    figures = (element("figure", each, element("figcaption", text)) for each, text in pictures)
    return element("div", *figures, class_=f"gallery {size}")


def legend(colors: Mapping[str, str]) -> Element:
    """Return a legend. `colors` maps each name to a CSS color."""
    keys = (element("span", element("i", style=f"background:{c}"), n) for n, c in colors.items())
    return element("p", *keys, class_="legend")


def html_page(report: Report, sections: Sequence[PageSection], noun: str) -> str:
    """Return the page. If the run failed, its failures and checks come before the `sections`.

    `noun` is the word for one case, such as "frame".
    """
    title, outcome = f"{report.kind.capitalize()} report", "passed" if report.passed else "failed"
    about = dict(report.about)
    if report.comparison:
        about["Baseline"] = report.comparison.baseline
    facts = [
        element(t, text)
        for fact in about.items()
        for t, text in zip(("dt", "dd"), fact, strict=True)
    ]
    # A run without checks or failures gets no badge, since it has not passed any test.
    badge = [element("span", outcome, class_=outcome)] if report.checks or report.failures else []
    header = element(
        "header",
        element("p", "Reality Sim", class_="note"),
        element("h1", title, *badge),
        element("dl", *facts),
        *(element("p", f"Note: {notice}", class_="note") for notice in report.notices),
    )
    check_sections = [PageSection.of(table) for table in check_tables(report, noun)]
    ordered = [*sections, *check_sections] if report.passed else [*check_sections, *sections]
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", (files(__package__) / "page.css").read_text(encoding="utf-8")),
    )
    page = element("html", head, element("body", header, *map(_section, ordered)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"


def _section(section: PageSection) -> Element:
    notes = [element("p", section.note, class_="note")] if section.note else []
    return element("section", element("h2", section.title), *notes, *section.content)
