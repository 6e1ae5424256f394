import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from realitysim_server.errors import InputError
from realitysim_server.evaluation.reports.baseline import Baseline
from realitysim_server.evaluation.reports.folder import write_reports
from realitysim_server.evaluation.reports.junit import junit_xml
from realitysim_server.evaluation.reports.page import html_page
from realitysim_server.evaluation.reports.report import Case, Figure, Report

ODD = '<script>"&\x01\x1b\udcff\uffff.jpg'


def report(f1=0.8, error=0.1, seconds=1.0, faults=({"false": 9}, {})):
    figures = [
        Figure("F1", f1, "higher", 0.02),
        Figure("error", error, "lower", 0.02, "m"),
        Figure("time", seconds),
    ]
    cases = [Case(name, n) for name, n in zip(("a", ODD), faults, strict=True)]
    return Report("vision", "same", {"Detector": ODD}, figures, cases, {}, [ODD])


@pytest.fixture
def baseline(tmp_path):
    return Baseline.read(write_reports(tmp_path, report(), [], "frame"))


@pytest.mark.parametrize(
    ("change", "passed"),
    [
        ({"f1": 0.78}, True),
        ({"f1": 0.779}, False),
        ({"f1": 1.0, "error": 0.0}, True),
        ({"error": 0.121}, False),
        ({"seconds": 99.0}, True),
    ],
)
def test_a_loss_beyond_the_tolerance_fails_in_every_format(baseline, change, passed):
    new = baseline.applied_to(report(faults=({"missed": 1}, {"false": 2}), **change))
    assert new.as_dict()["passed"] is passed
    changes = [(each.name, each.change) for each in new.comparison.worse]
    assert changes == [(ODD, "false from 0 to 2"), ("a", "missed from 0 to 1")]
    assert ElementTree.fromstring(junit_xml(new)).get("failures") == ("0" if passed else "3")
    assert ('class="failed"' in html_page(new, [], "frame")) is not passed


def test_users_text_stays_text(baseline):
    new = baseline.applied_to(replace(report(), cases=[Case(ODD, {ODD: 1}, failure=ODD)]))
    shown = r'<script>"&\x01\x1b\udcff\uffff.jpg'
    case = ElementTree.fromstring(junit_xml(new).encode()).find(".//testcase[error]")
    assert case.get("name") == case[0].get("message") == shown
    page = html_page(new, [], "frame").encode().decode()
    assert "<script" not in page and not re.search("[\x01\x1b]", page)
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda old: json.dumps(old)[:-9], "not JSON"),
        (lambda old: "[1]", "not a report.json"),
        (lambda old: json.dumps(old | {"version": 2}), "format version '2'"),
        (lambda old: json.dumps(old | {"cases": [{}]}), "cases.0.name"),
        (lambda old: json.dumps(old | {"figures": []}), "no figures"),
        (lambda old: json.dumps(old).replace("0.8", "NaN"), "figures.0.value"),
    ],
)
def test_a_damaged_baseline_is_refused(tmp_path, damage, message):
    (path := tmp_path / "old.json").write_text(damage(report().as_dict()))
    with pytest.raises(InputError, match=message):
        Baseline.read(path)


def test_a_baseline_of_the_first_format_still_reads_however_it_was_saved(tmp_path):
    (path := tmp_path / "old.json").write_text(
        """{"format": "realitysim-report", "version": 1, "kind": "vision", "fingerprint": "same",
        "about": {}, "figures": [{"name": "F1", "value": 0.9}],
        "cases": [{"name": "a", "faults": {"missed ball": 1}, "failure": null}]}""",
        encoding="utf-16",
    )
    assert not Baseline.read(path).applied_to(report()).passed
    with pytest.raises(InputError, match="not localization"):
        Baseline.read(path).check_comparable("localization", "same", "")
