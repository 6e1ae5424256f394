"""Finds a field's sizes from frames and one known length, starting from a rough guess.

Frames are localized under the guess. Each size is then swept over a wide range while the poses stay
fixed, parts are added or removed, and bundle adjustment refines the result. This repeats.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Area, Field
from realitysim_server.geometry.field_sizes import sizes_of, with_sizes
from realitysim_server.localization.calibration.check import Sample, check_calibration
from realitysim_server.localization.calibration.estimation import support, tolerant
from realitysim_server.localization.calibration.field_fit import FieldFit, fit_field
from realitysim_server.localization.core.features import pixel_unit
from realitysim_server.localization.core.line_fit import MARKING, MATCH_WEIGHT, LineModel
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.tagging import TaggingParameters

# In `Field.segments`, the halfway line comes fourth.
_HALFWAY_LINE = 3
_FROM_THE_GOAL_LINE = ("penalty_mark_distance", "goal_area.depth", "penalty_area.depth")


@dataclass(frozen=True, slots=True)
class FoundField:
    """The fit of the samples with the indices `used`, its `support`, and the guess it began at."""

    fit: FieldFit
    used: list[int]
    support: float
    guess: Field


def search_field(
    samples: Sequence[Sample],
    setup: Setup,
    guesses: Sequence[Field],
    known: str,
    parameters: TaggingParameters,
) -> FoundField | None:
    """Refine the most promising `guesses`, and return the best, or None if no sample fits any."""
    limits, rough = parameters.calibration.field_fit, tolerant(parameters)
    few = samples[:: len(samples) // limits.guess_samples + 1]
    ranked = sorted(
        guesses, key=lambda f: -support(check_calibration(few, replace(setup, field=f), rough).fits)
    )
    starts = [replace(setup, field=field) for field in ranked[: limits.guesses]]
    # Many fields are built to a rule book. Then the frames' own errors must not move their sizes.
    ruled, free = (
        max(
            filter(None, (_refined(samples, s, known, parameters, keeps_shape) for s in starts)),
            key=lambda each: each.support,
            default=None,
        )
        for keeps_shape in (True, False)
    )
    is_clear = free and ruled and free.support > (1 + limits.min_support_gain) * ruled.support
    return free if is_clear else ruled or free


def _refined(
    samples: Sequence[Sample],
    setup: Setup,
    known: str,
    parameters: TaggingParameters,
    keeps_shape: bool,
) -> FoundField | None:
    limits, first, found = parameters.calibration.field_fit, setup, None
    size_sigma = limits.rule_book_sigma if keeps_shape else limits.size_sigma
    for number in range(1 if keeps_shape else limits.rounds):
        searching = parameters if number or keeps_shape else tolerant(parameters)
        fits = check_calibration(samples, setup, searching).fits
        qualities = np.array([fit.quality if fit else 0.0 for fit in fits])
        limit = max(limits.min_quality, limits.min_relative_quality * qualities.max())
        used = np.flatnonzero(qualities >= limit).tolist()
        if len(used) < limits.min_frames:
            break
        chosen, poses = (
            [samples[n] for n in used],
            np.array([fit.pose for n in used if (fit := fits[n])]),
        )
        height, _, pitch, roll = np.median(poses, axis=0)[2:].tolist()
        setup = replace(setup, mount=replace(setup.mount, height=height, pitch=pitch, roll=roll))
        frames = _PosedFrames(chosen, poses, setup, parameters)
        if number < limits.rounds - 1 and not keeps_shape:
            setup = replace(setup, field=frames.with_best_parts(frames.swept(known), known))
        sized = fit_field(chosen, frames.poses, setup, known, first.lens, size_sigma, parameters)
        setup, found = sized.setup, FoundField(sized, used, 0.0, first.field)
    return found and replace(
        found, support=support(check_calibration(samples, setup, parameters).fits)
    )


class _PosedFrames:
    """Frames at fixed poses, against which other fields are tried."""

    def __init__(
        self, samples: Sequence[Sample], poses: Array, setup: Setup, parameters: TaggingParameters
    ) -> None:
        self.poses, self._setup, self._parameters = poses, setup, parameters
        self._features = [sample.features.through(setup.lens) for sample in samples]
        prior = MountPrior.from_mount(setup.mount, parameters.tracking.mount_prior)
        self._priors = [prior.expect(sample.sensors) for sample in samples]

    def swept(self, known: str) -> Field:
        """Return the field with each size at its best value, and move the poses along with it."""
        field, limits = self._setup.field, self._parameters.calibration.field_fit
        factors = np.geomspace(1 / limits.sweep_range, limits.sweep_range, limits.sweep_steps)
        everyone, central = list(range(len(self.poses))), self._frames_at_the_center()
        for key in sizes_of(field):
            # A frame that does not see the center is tied to the outer line, wherever that lies.
            frames = central if key in ("length", "width") else everyone
            if key in (known, "penalty_mark_distance") or not frames:
                continue
            sizes = sizes_of(field)
            changes = [{key: sizes[key] * factor} for factor in factors]
            if key == "length":
                changes += [_goal_line_alone(sizes, each[key], known) for each in changes]
            best = self._best(field, _variants(field, changes), frames)
            # Near the horizon, clutter matches any line. The carpet's edge shows such a mistake.
            if (
                best is field
                or self._score(best, frames) < self._score(field, frames) + limits.min_size_gain
            ):
                continue
            shift = np.array([best.length - field.length, best.width - field.width]) / 2
            outer = [n for n in everyone if n not in central]
            self.poses[outer, :2] += np.sign(self.poses[outer, :2]) * shift
            field = best
        return field

    def with_best_parts(self, field: Field, known: str) -> Field:
        """Add an area that the frames show, and remove the parts whose place shows bare carpet."""
        limits = self._parameters.calibration.field_fit
        for name in ("goal_area", "penalty_area"):
            if getattr(field, name) is None:
                depths, widths = np.linspace(0.03, 0.24, 15), np.linspace(0.25, 0.9, 8)
                areas = [
                    Area(d * field.length, w * field.width) for d, w in product(depths, widths)
                ]
                added = [replace(field, **{name: area}) for area in areas]  # type: ignore[arg-type]
                best = self._best(field, added, range(len(self.poses)))
                field = (
                    best if self._score(best) > self._score(field) + limits.min_part_gain else field
                )
        for name in ("penalty_area", "goal_area", "center_circle_diameter"):
            if getattr(field, name) and not known.startswith(name):
                without = replace(field, **{name: None})  # type: ignore[arg-type]
                if self._score(without) > self._score(field) + limits.min_part_gain:
                    field = without
        return field

    def _model(self, field: Field) -> LineModel:
        return LineModel(field, pixel_unit(self._setup.lens), self._parameters.tracking.line_fit)

    def _frames_at_the_center(self) -> list[int]:
        """Return the frames that see the circle or the halfway line, posed by those alone."""
        field, scale = self._setup.field, self._parameters.calibration.field_fit.sweep_scale
        circle = (
            len(field.segments) + len(field.mark_segments) if field.center_circle_diameter else -2
        )
        model, central = self._model(field), []
        for number, (features, prior) in enumerate(zip(self._features, self._priors, strict=True)):
            matches = model.match(features.points, self.poses[number], scale)
            weights = [
                matches[matches[:, MARKING] == m, MATCH_WEIGHT].sum()
                for m in (_HALFWAY_LINE, circle)
            ]
            needed = self._parameters.tracking.measurement.min_line_points
            if weights[0] >= needed / 2 and (circle < 0 or weights[1] >= 2 * needed):
                central.append(number)
                if circle >= 0:
                    own = features.points[np.isin(matches[:, MARKING], (_HALFWAY_LINE, circle))]
                    start = self.poses[number][None]
                    self.poses[number] = model.fit(own, start, prior, (scale,) * 3)[0][0]
        return central

    def _best(self, field: Field, others: Iterable[Field], frames: Iterable[int]) -> Field:
        """Return the field that matches the most points. Another must clearly beat `field`."""
        limits = self._parameters.calibration.field_fit
        numbers = list(frames)
        numbers = numbers[:: len(numbers) // limits.sweep_frames + 1]
        posed = [(self._features[number].points, self.poses[number]) for number in numbers]

        def matched(tried: Field) -> float:
            model = self._model(tried)
            total = sum(
                model.match(*each, limits.sweep_scale)[:, MATCH_WEIGHT].sum() for each in posed
            )
            return float(total + limits.min_size_gain * (tried is field))

        return max([field, *others], key=matched)

    def _score(self, field: Field, frames: Sequence[int] = ()) -> float:
        """Return the log likelihood in line points, in which lines on bare carpet cost too."""
        model = MeasurementModel(field, self._setup.lens, self._parameters.tracking)
        scale = self._parameters.calibration.field_fit.sweep_scale
        posed = ((self._features[n], self.poses[n]) for n in frames or range(len(self.poses)))
        return sum(
            model.evaluate(model.observe(f), pose[None], scale)[0].score for f, pose in posed
        )


def _goal_line_alone(sizes: dict[str, float], length: float, known: str) -> dict[str, float]:
    """Return the sizes that move the goal lines, and leave the areas' fronts and the marks."""
    shift = (length - sizes["length"]) / 2
    moved = {
        key: sizes[key] + shift for key in _FROM_THE_GOAL_LINE if key in sizes and key != known
    }
    return {"length": length} | moved


def _variants(field: Field, changes: Iterable[dict[str, float]]) -> Iterator[Field]:
    for sizes in changes:
        with suppress(InputError):
            variant = with_sizes(field, sizes)
            inner, outer = variant.goal_area, variant.penalty_area
            # An area would gain a little by lying on the other's lines.
            if (
                not (inner and outer)
                or max(inner.depth / outer.depth, inner.width / outer.width) < 0.85
            ):
                yield variant
