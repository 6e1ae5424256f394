"""Scores a localizer. This is all of `evaluate localization` except its flags."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from realitysim_server.errors import InputError
from realitysim_server.evaluation.localization import tables
from realitysim_server.evaluation.localization.pictures import run_section
from realitysim_server.evaluation.localization.scores import LocalizationScores
from realitysim_server.evaluation.localization.trials import Trial
from realitysim_server.evaluation.reports.baseline import Baseline
from realitysim_server.evaluation.reports.page import PageSection
from realitysim_server.evaluation.reports.report import Case, Check, Report, ReportTable
from realitysim_server.parsing.quantities import quoted
from realitysim_server.simulation.loop import LocalizationRun
from realitysim_server.simulation.stack import StackFactory

KIND = "localization"
_MAX_NOTICES = 12


@dataclass(frozen=True, slots=True)
class LocalizationScoring:
    """The settings of an evaluation.

    `gates` holds the worst allowed value of some figures. `tolerance` is the loss in meters that is
    allowed against the baseline.
    """

    seeds: range = range(1)
    gates: Mapping[str, float] = field(default_factory=dict)
    baseline: Baseline | None = None
    tolerance: float = 0.02


@dataclass(frozen=True, slots=True)
class LocalizationResult:
    """A report, with `tables` for a terminal and `sections` for the HTML page."""

    report: Report
    tables: list[ReportTable]
    sections: list[PageSection]


def check_scoring(trials: Sequence[Trial], scoring: LocalizationScoring) -> None:
    """Raise any InputError now that would otherwise come only after a long run."""
    for name, count in Counter(trial.name for trial in trials).items():
        if count > 1:
            raise InputError(f"{count} scenarios have the name {quoted(name)}; give each its own")
    for key in scoring.gates:
        if not any(_applies(key, trial) for trial in trials):
            raise InputError(
                f"a gate is set for {quoted(tables.NAMES[key][0])}, but no scenario here has "
                f"{'a kidnapping' if key == 'share_recovered' else 'a ball'}"
            )
    if scoring.baseline:
        description = _description(trials, scoring.seeds)
        scoring.baseline.check_comparable(KIND, _fingerprint(trials, scoring.seeds), description)


def evaluate_localization(
    trials: Sequence[Trial],
    stack_factory: StackFactory,
    stack_name: str,
    scoring: LocalizationScoring,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> LocalizationResult:
    """Run every trial with every seed, and return the scores and checks."""
    check_scoring(trials, scoring)
    seeds, done = scoring.seeds, 0
    total = len(seeds) * sum(trial.frames for trial in trials)

    def count(frames: int = 1) -> None:
        nonlocal done
        on_progress(done := done + frames, total)

    runs: list[tuple[str, LocalizationScores]] = []
    pooled, cases, pictures, notices, near = {}, [], [], [], []
    for trial in trials:
        worst: tuple[tuple[float, ...], LocalizationRun] | None = None
        for seed in seeds:
            end, run = done + trial.frames, trial.run(seed, stack_factory, count)
            count(end - done)
            if not any(each.truth for records in run.records.values() for each in records):
                raise InputError(f"no frame with a true pose can be read; {run.notices[0]}")
            runs.append((run.run_setup.run, scores := LocalizationScores.of(run)))
            seconds = sum(scores.values["seconds"])
            cases.append(
                Case(run.run_setup.run, scores.faults, run.failure, seconds, _details(scores))
            )
            notices += [*trial.notices, *run.notices]
            near += [each.near for records in run.records.values() for each in records]
            if worst is None or _severity(scores) > worst[0]:
                worst = _severity(scores), run
        pooled[trial.name] = LocalizationScores.pooled(scores for _, scores in runs[-len(seeds) :])
        if worst:
            note = f"The worst of {len(seeds)} runs." if len(seeds) > 1 else ""
            pictures.append(run_section(worst[1], note))

    notices = list(dict.fromkeys(notices))
    if (hidden := len(notices) - _MAX_NOTICES) > 0:
        notices[_MAX_NOTICES:] = [f"and {hidden} more notices"]
    report = Report(
        KIND,
        _fingerprint(trials, seeds),
        {"Localizer": stack_name, "Frames": _description(trials, seeds)},
        [
            f
            for name, own in pooled.items()
            for f in tables.named_figures(name, own, scoring.tolerance)
        ],
        cases,
        {"scenarios": {name: _details(scores) for name, scores in pooled.items()}},
        notices,
        [*_gates(trials, pooled, scoring.gates)],
    ).with_near(near)
    if scoring.baseline:
        report = scoring.baseline.applied_to(report)
    overview = [t for t in (tables.summary_table(pooled), tables.team_table(pooled)) if t.rows]
    by_run = tables.run_table(runs)
    sections = [*map(PageSection.of, overview), *pictures, PageSection.of(by_run)]
    needs_run_table = len(seeds) > 1 or any(case.faults for case in cases)
    return LocalizationResult(
        report, [*overview, by_run] if needs_run_table else overview, sections
    )


def _description(trials: Sequence[Trial], seeds: range) -> str:
    names, origins = (
        ", ".join(dict.fromkeys(getattr(t, k) for t in trials)) for k in ("name", "origin")
    )
    chosen = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]}–{seeds[-1]}"
    return f"{names}, from {origins}, with {chosen}"


def _fingerprint(trials: Sequence[Trial], seeds: range) -> str:
    keys = sorted((trial.name, trial.key) for trial in trials)
    return hashlib.sha256(ascii((keys, list(seeds))).encode()).hexdigest()


def _details(scores: LocalizationScores) -> dict[str, Any]:
    own = {"own_ball_rmse": scores.own_ball_rmse} if scores.own_balls else {}
    return {"frames_scored": len(scores.values["position"]), **scores.figures, **own}


def _severity(scores: LocalizationScores) -> tuple[float, ...]:
    """Return a key that sorts runs from best to worst."""
    waits = [wait for own in scores.waits.values() for wait in own]
    figures = scores.figures
    errors = sum(figures.get(key) or 0 for key in ("position_rmse", "ball_rmse"))
    # A second of waiting weighs as much as an error of 10 cm.
    return sum(not w.is_over for w in waits), errors + 0.1 * sum(w.seconds for w in waits)


def _applies(key: str, trial: Trial) -> bool:
    return trial.has_kidnapping if key == "share_recovered" else trial.has_ball or "ball" not in key


def _gates(
    trials: Sequence[Trial], pooled: Mapping[str, LocalizationScores], gates: Mapping[str, float]
) -> Iterator[Check]:
    for trial in trials:
        for key, limit in gates.items():
            if _applies(key, trial):
                (text, unit), value = tables.NAMES[key], pooled[trial.name].figures.get(key)
                is_minimum = unit.better == "higher"
                yield Check(
                    f"{trial.name} {text} at {'least' if is_minimum else 'most'} "
                    + tables.shown(key, limit),
                    value is not None and (value >= limit if is_minimum else value <= limit),
                    "nothing can be measured"
                    if value is None
                    else f"it is {tables.shown(key, value)}",
                )
