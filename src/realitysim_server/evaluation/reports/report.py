"""What an evaluation reports: named figures, the cases behind them, and checks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

FORMAT, FORMAT_VERSION = "realitysim-report", 1


@dataclass(frozen=True, slots=True)
class Figure:
    """One that is neither `better` higher nor lower is never compared with a baseline."""

    name: str
    value: float | None
    better: Literal["higher", "lower"] | None = None
    tolerance: float = 0.0
    unit: str = ""


@dataclass(frozen=True, slots=True)
class Case:
    """A frame or a scenario. It got worse if any kind of its `faults` rose, or it newly fails."""

    name: str
    faults: Mapping[str, float]
    failure: str | None = None
    seconds: float | None = None
    details: Any = None


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    passed: bool
    message: str


@dataclass(frozen=True, slots=True)
class Worse:
    name: str
    change: str


@dataclass(frozen=True, slots=True)
class Comparison:
    """`worse` begins with the case that lost most."""

    baseline: str
    checks: Sequence[Check]
    worse: Sequence[Worse]

    @property
    def regressed(self) -> bool:
        return not all(check.passed for check in self.checks)


@dataclass(frozen=True, slots=True)
class Report:
    """Reports of one `kind` with the same `fingerprint` are of the same cases."""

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

    def as_dict(self) -> dict[str, Any]:
        head = {"format": FORMAT, "version": FORMAT_VERSION, "passed": self.passed}
        return head | asdict(self)


@dataclass(frozen=True, slots=True)
class ReportTable:
    """Its first `text_columns` hold words, and the others numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1


def verdict_tables(report: Report, noun: str) -> list[ReportTable]:
    """Those of failures, checks and worse cases that have rows. `noun` is what cases are called."""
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
