"""Reads an earlier report, and finds what has got worse since then."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from realitysim_server.errors import InputError
from realitysim_server.evaluation.reports.report import (
    FORMAT,
    FORMAT_VERSION,
    Case,
    Check,
    Comparison,
    Report,
    Worse,
)
from realitysim_server.formats.labels.layout import is_folder
from realitysim_server.parsing.quantities import quoted
from realitysim_server.parsing.text_file import read_text

# A loss of exactly the tolerance is within it, however the subtraction rounds.
_ROUNDING = 1e-9


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Figure(_Stored):
    name: str
    value: float | None


class _Case(_Stored):
    name: str
    faults: dict[str, float]
    failure: str | None


class _Report(_Stored):
    kind: str
    fingerprint: str
    about: dict[str, str]
    figures: list[_Figure]
    cases: list[_Case]


@dataclass(frozen=True, slots=True)
class Baseline:
    """An earlier report that new reports are compared with."""

    path: Path
    _report: _Report

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        """Read a report.json. `path` is the file, or the folder that holds it."""
        path = path / "report.json" if is_folder(path) else path
        text = read_text(path)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the baseline {path} is damaged, or not JSON: {error}") from error
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError(f"the baseline {path} is not a report.json of `realitysim evaluate`")
        if (version := content.get("version")) != FORMAT_VERSION:
            raise InputError(
                f"the baseline {path} has the format version {quoted(str(version))}, "
                f"and this program reads version {FORMAT_VERSION}"
            )
        try:
            report = _Report.model_validate(content)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise InputError(
                f"the baseline {path} is damaged: {place}: {problem['msg']}"
            ) from error
        if not report.cases or all(figure.value is None for figure in report.figures):
            raise InputError(f"the baseline {path} is damaged: it has no figures, or no cases")
        return cls(path, report)

    @property
    def faults(self) -> dict[str, dict[str, float]]:
        """The counts of each kind of fault, by the name of the case."""
        return {case.name: case.faults for case in self._report.cases}

    def check_comparable(self, kind: str, fingerprint: str, description: str) -> None:
        """Raise an InputError unless the baseline has this kind and fingerprint."""
        old = self._report
        if old.kind != kind:
            raise InputError(
                f"the baseline {self.path} is a report of {quoted(old.kind)}, not {kind}"
            )
        if old.fingerprint != fingerprint:
            raise InputError(
                f"the baseline {self.path} was scored on other frames or other labels "
                f"({old.about.get('Frames', 'unknown')}) than this run ({description}); "
                "make a new baseline"
            )

    def applied_to(self, report: Report) -> Report:
        """Return the report with its comparison against this baseline."""
        old = {case.name: case for case in self._report.cases}
        pairs = [(old[case.name], case) for case in report.cases if case.name in old]
        pairs.sort(key=lambda pair: -sum(rises(pair[0].faults, pair[1].faults).values()))
        worse = [Worse(now.name, text) for before, now in pairs if (text := _change(before, now))]
        return replace(
            report, comparison=Comparison(str(self.path), [*self._checks(report)], worse)
        )

    def _checks(self, report: Report) -> Iterator[Check]:
        old = {figure.name: figure.value for figure in self._report.figures}
        for figure in report.figures:
            before, now = old.get(figure.name), figure.value
            if figure.better is None or before is None:
                continue
            name = f"{figure.name} against the baseline"
            if now is None:
                yield Check(name, False, f"it was {before:.3f}, and now nothing can be measured")
                continue
            loss = before - now if figure.better == "higher" else now - before
            scale, unit = (math.degrees(1), "°") if figure.unit == "rad" else (1, f" {figure.unit}")
            yield Check(
                name,
                loss <= figure.tolerance + _ROUNDING,
                f"from {scale * before:.3f} to {scale * now:.3f}{unit.rstrip()}; "
                f"the tolerance is {scale * figure.tolerance:g}",
            )


def rises(before: Mapping[str, float], now: Mapping[str, float]) -> dict[str, float]:
    """Return the increase of each kind of fault that rose. A drop in another does not offset it."""
    return {kind: rise for kind in now if (rise := now[kind] - before.get(kind, 0)) > 0}


def _change(before: _Case, now: Case) -> str:
    if now.failure is not None and before.failure is None:
        return f"it now fails: {now.failure}"
    return ", ".join(
        f"{kind} from {before.faults.get(kind, 0):g} to {now.faults[kind]:g}"
        for kind in rises(before.faults, now.faults)
    )
