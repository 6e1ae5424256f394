"""The flags and the report output that the `evaluate` commands share."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Exit, Option

from realitysim_server.app.terminal import complain, say, say_json, say_table
from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import quoted

if TYPE_CHECKING:
    from realitysim_server.evaluation.reports.page import PageSection
    from realitysim_server.evaluation.reports.report import Report, ReportTable

_MAX_PRINTED_ROWS = 20

Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write report.json, junit.xml and report.html.")
]
BaselineFile = Annotated[
    Path | None, Option(metavar="FILE", help="An earlier report.json; exit 1 on a regression.")
]


def parse_range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"\s*(\d{1,9})\s*[-–:]\s*(\d{1,9})\s*", text)):
        raise InputError(f"--frames: {quoted(text)} is not a range such as 1-26")
    return int(found[1]), int(found[2])


def finite(value: float | None) -> float | None:
    """Reject a flag's value unless it is finite, because `nan` passes every range check."""
    if value is not None and not math.isfinite(value):
        raise BadParameter(f"{value} is not a finite number.")
    return value


def conclude(
    report: "Report",
    tables: Sequence["ReportTable"],
    sections: Sequence["PageSection"],
    noun: str,
    out: Path | None,
    as_json: bool,
) -> None:
    """Print and write a report, and exit with status 1 if it failed."""
    from realitysim_server.evaluation.reports import folder

    for notice in report.notices:
        complain("note", notice)
    # Write the files first, so that they exist even if the output pipe closes early.
    if out:
        if (written := folder.write_reports(out, report, sections, noun)).name != folder.JSON:
            complain("note", f"the baseline is kept, and this run's figures are in {written}")
        complain("note", f"wrote {out / folder.PAGE}")
    if as_json:
        say_json(report.as_dict())
    else:
        _say_report(report, tables, noun)
    if not report.passed:
        causes = [check.name for check in report.checks if not check.passed]
        if failures := report.failures:
            first = f"{failures[0].name}: {failures[0].failure}"
            causes.insert(0, f"{len(failures)} of {len(report.cases)} {noun}s (first {first})")
        complain("error", f"failed: {'; '.join(causes)}")
        raise Exit(1)


def _say_report(report: "Report", tables: Sequence["ReportTable"], noun: str) -> None:
    from realitysim_server.evaluation.reports.report import check_tables

    for name, text in report.about.items():
        say(f"{name}: {text}")
    for table in (*tables, *check_tables(report, noun)):
        say("")
        say(f"{table.title}. {table.note}".strip())
        rows = table.rows if table in tables else table.rows[:_MAX_PRINTED_ROWS]
        say_table(table.header, rows)
        if hidden := len(table.rows) - len(rows):
            say(f"and {hidden} more, which --out and --json list")
