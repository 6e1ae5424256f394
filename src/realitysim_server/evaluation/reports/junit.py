"""Formats a report as JUnit XML, which CI services show."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, indent, tostring

from realitysim_server.evaluation.reports.markup import element
from realitysim_server.evaluation.reports.report import Report


def junit_xml(report: Report) -> str:
    """Return the XML text. It holds a failure or an error exactly if the run failed."""
    prefix, comparison = f"realitysim.{report.kind}", report.comparison
    worse = {each.name: each.change for each in comparison.worse} if comparison else {}
    checks, cases = [], []
    for check in report.checks:
        body = _outcome("system-out" if check.passed else "failure", check.message)
        checks.append(element("testcase", body, classname=f"{prefix}.checks", name=check.name))
    for case in report.cases:
        if case.failure is not None:
            body = _outcome("error", case.failure)
        elif comparison and (change := worse.get(case.name)):
            text = f"got worse: {change}"
            body = _outcome("failure" if comparison.regressed else "system-out", text)
        else:
            faults = ", ".join(f"{kind}: {count:g}" for kind, count in case.faults.items())
            body = _outcome("system-out", faults or "no faults")
        time = f"{case.seconds or 0:.4f}"
        cases.append(
            element("testcase", body, classname=f"{prefix}.cases", name=case.name, time=time)
        )
    suites = [
        element("testsuite", *tests, name=f"{prefix}.{name}", **_counts(tests))
        for name, tests in (("checks", checks), ("cases", cases))
        if tests
    ]
    root = element("testsuites", *suites, name=prefix, **_counts([*checks, *cases]))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _outcome(tag: str, text: str) -> Element:
    return element(tag, text, message=None if tag == "system-out" else text)


def _counts(tests: Sequence[Element]) -> dict[str, int]:
    tags = [test[0].tag for test in tests]
    return {"tests": len(tags), "failures": tags.count("failure"), "errors": tags.count("error")}
