"""Writes a report's three files."""

import json
from collections.abc import Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.evaluation.reports.junit import junit_xml
from realitysim_server.evaluation.reports.page import PageSection, html_page
from realitysim_server.evaluation.reports.report import Report
from realitysim_server.parsing.text_file import cause, check_writable, replacing

JSON, JUNIT, PAGE, FAILED_JSON = "report.json", "junit.xml", "report.html", "report.failed.json"


def prepare_folder(folder: Path) -> None:
    """Create the folder, and raise any InputError now that writing would raise after a long run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise InputError(
            f"cannot write reports into {folder}: it is a file; name a folder"
        ) from error
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {cause(error)}") from error
    for name in (JSON, JUNIT, PAGE):
        check_writable(folder / name)


def report_texts(report: Report, sections: Sequence[PageSection], noun: str) -> dict[str, str]:
    """Return the text of each of the report's files, by file name."""
    return {
        JSON: json.dumps(report.as_dict(), indent=1, allow_nan=False) + "\n",
        JUNIT: junit_xml(report),
        PAGE: html_page(report, sections, noun),
    }


def write_reports(folder: Path, report: Report, sections: Sequence[PageSection], noun: str) -> Path:
    """Write the report's files, and return the path of the JSON file.

    That file gets another name if a failed run would otherwise replace its own baseline.
    """
    path = folder / JSON
    if report.comparison and not report.passed and _is_same(path, Path(report.comparison.baseline)):
        path = folder / FAILED_JSON
    for name, text in report_texts(report, sections, noun).items():
        with replacing(path if name == JSON else folder / name) as file:
            file.write(text)
    return path


def _is_same(path: Path, other: Path) -> bool:
    return path.exists() and other.exists() and path.samefile(other)
