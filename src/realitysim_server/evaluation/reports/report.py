"""Defines what an evaluation reports: named figures, the cases behind them, and checks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

FORMAT, FORMAT_VERSION = "realitysim-report", 1


@dataclass(frozen=True, slots=True)
class Figure:
    """A named measurement. If `better` is None, it is never compared with a baseline."""

    name: str
    value: float | None
    better: Literal["higher", "lower"] | None = None
    tolerance: float = 0.0
    unit: str = ""


@dataclass(frozen=True, slots=True)
class Case:
    """The result of one frame or one run.

    A case has got worse if any kind of its `faults` rose, or if it fails and did not before.
    """

    name: str
    faults: Mapping[str, float]
    failure: str | None = None
    seconds: float | None = None
    details: Any = None


@dataclass(frozen=True, slots=True)
class Check:
    """The result of testing a figure against a gate or a baseline."""

    name: str
    passed: bool
    message: str


@dataclass(frozen=True, slots=True)
class Worse:
    """A case that has got worse than in the baseline, with a text that says how."""

    name: str
    change: str


@dataclass(frozen=True, slots=True)
class Comparison:
    """A comparison with a baseline. `worse` begins with the case whose faults rose most."""

    baseline: str
    checks: Sequence[Check]
    worse: Sequence[Worse]

    @property
    def regressed(self) -> bool:
        return not all(check.passed for check in self.checks)


@dataclass(frozen=True, slots=True)
class Report:
    """The result of an evaluation.

    Reports with the same `kind` and `fingerprint` cover the same cases, and can be compared.
    """

    kind: str
    fingerprint: str
    about: Mapping[str, str]
    figures: Sequence[Figure]
    cases: Sequence[Case]
    results: Mapping[str, Any]
    notices: Sequence[str] = ()
    gates: Sequence[Check] = ()
    comparison: Comparison | None = None

    @property
    def failures(self) -> list[Case]:
        return [case for case in self.cases if case.failure is not None]

    @property
    def checks(self) -> list[Check]:
        return [*self.gates, *(self.comparison.checks if self.comparison else ())]

    @property
    def passed(self) -> bool:
        return not self.failures and all(check.passed for check in self.checks)

    def with_near(self, shares: Iterable[float | None]) -> "Report":
        """Return the report with its views' shares from near frames. A real frame has None."""
        if not (known := [share for share in shares if share is not None]):
            return self
        mean = sum(known) / len(known)
        text = f"{mean:.0%} of a view on average, and {min(known):.0%} at least"
        about, figures = {**self.about, "From near frames": text}, [Figure("near share", mean)]
        return replace(self, about=about, figures=[*self.figures, *figures])

    def as_dict(self) -> dict[str, Any]:
        head = {"format": FORMAT, "version": FORMAT_VERSION, "passed": self.passed}
        return head | asdict(self)


@dataclass(frozen=True, slots=True)
class ReportTable:
    """A table whose first `text_columns` columns hold words, and whose others hold numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


def check_tables(report: Report, noun: str) -> list[ReportTable]:
    """Return the tables of failures, checks and worse cases, leaving out the empty ones.

    `noun` is the word for one case, such as "frame".
    """
    failures = [[case.name, case.failure or ""] for case in report.failures]
    checks = [
        ["passed" if check.passed else "FAILED", check.name, check.message]
        for check in sorted(report.checks, key=lambda check: check.passed)
    ]
    worse = report.comparison.worse if report.comparison else ()
    rows = [[each.name, each.change] for each in worse]
    plural = f"{noun.capitalize()}s"
    tables = [
        ReportTable(f"{plural} that failed", [noun, "cause"], failures, text_columns=2),
        ReportTable("Checks", ["result", "check", "figure"], checks, text_columns=3),
        ReportTable(f"{plural} that got worse", [noun, "change"], rows, text_columns=2),
    ]
    return [table for table in tables if table.rows]
