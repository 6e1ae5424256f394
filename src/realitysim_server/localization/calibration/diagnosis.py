"""Finds out whether the given field, lens and mount are those that the frames show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from realitysim_server.geometry.field import Segment
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.localization.calibration import check
from realitysim_server.localization.calibration.check import (
    CalibrationCheck,
    Sample,
    best_check,
    check_calibration,
)
from realitysim_server.localization.calibration.estimation import tolerant
from realitysim_server.localization.calibration.paint import measure_line_width
from realitysim_server.localization.calibration.self_calibration import Sweep, adjust, calibrate
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.scoring import score_poses
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.calibration import (
    CalibrationCheckParameters,
    DiagnosisParameters,
)
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """What is likely wrong with a setup, and whether the poses from it can be trusted.

    `corrected_setup` is a setup that explains the frames where the given one does not.
    `is_refuted` means that another field explains them well, and puts the camera elsewhere.
    """

    warnings: tuple[str, ...] = ()
    is_trusted: bool = True
    corrected_setup: Setup | None = None
    is_refuted: bool = False


def diagnose(
    samples: Sequence[Sample],
    fits: Sequence[Hypothesis | None],
    setup: Setup,
    jumps: float,
    parameters: TaggingParameters = DEFAULT_TAGGING,
    fitted_share: float = 0.0,
) -> Diagnosis:
    """Check the setup against the samples, and look for a better one if it fits badly.

    `fits` are the tagger's hypotheses for the samples. `jumps` is the share of the tagger's poses
    that contradict the measured motion, and `fitted_share` the share of the frames with many line
    points for which it found a pose.
    """
    if not samples:
        return Diagnosis()
    limits, good = parameters.calibration.diagnosis, parameters.calibration.check.good_fitness
    unfitted = [sample for sample, fit in zip(samples, fits, strict=True) if fit is None]
    searched = iter(check_calibration(unfitted, setup, parameters).fits if unfitted else ())
    given = CalibrationCheck(setup, [fit or next(searched) for fit in fits])
    adjusted = adjust(samples, given, setup.lens, parameters)
    corrected = adjusted.check if adjusted else given
    faults = _faults(given, corrected, limits)
    posed = [
        (s.features, fit.pose)
        for s, fit in zip(samples, given.fits, strict=True)
        if fit and fit.agrees
    ]
    width, stated = (
        measure_line_width(posed, setup, parameters.tracking.line_fit),
        setup.field.line_width,
    )
    if width and width > limits.line_width_ratio * stated and not faults:
        # A single corner fits any field, but the paint's width still shows that this one is wrong.
        cause = f"at this camera height its lines are {width:.3f} m wide, not {stated:g} m"
        return _wrong_field(cause, is_trusted=None not in fits)
    # Faint lines and clutter lower the fitness too, but then nearly every frame still has a pose.
    is_followed = fitted_share >= limits.followed_share
    needed = (
        (good + parameters.calibration.check.min_fitness) / 2
        if is_followed
        else good + limits.plausible_margin
    )
    is_plausible = given.fitness > needed and jumps < limits.max_jump_share
    # On a wrong field, each frame may fit on its own, while no one lens and mount suits them all.
    is_plausible &= corrected.fitness > given.fitness - limits.clear_gain
    if is_plausible and not faults and not _absent_line(samples, corrected, parameters):
        return Diagnosis() if is_followed else _refinement(given, corrected, limits)
    if corrected.fitness < good or faults:
        start = corrected.setup if corrected.fitness >= good else setup
        found = calibrate(samples, start, _sweeps(parameters.calibration.check), parameters)
        if found and found.check.fitness > corrected.fitness:
            corrected = found.check
    if corrected.fitness < good + 2 * limits.clear_gain:
        other = best_check(samples[::3], check.other_lens_type(setup), parameters).setup
        found = calibrate(samples, other, [], parameters)
        if found and found.check.fitness > corrected.fitness + limits.clear_gain:
            corrected = found.check
    return _find_cause(samples, given, corrected, jumps, parameters)


def _sweeps(parameters: CalibrationCheckParameters) -> list[Sweep]:
    tuned = (check.other_focal_lengths, check.other_heights, check.other_pitches)
    return [*(partial(sweep, parameters=parameters) for sweep in tuned), check.other_lens_type]


def _find_cause(
    samples: Sequence[Sample],
    given: CalibrationCheck,
    corrected: CalibrationCheck,
    jumps: float,
    parameters: TaggingParameters,
) -> Diagnosis:
    """Decide whether the field, the lens or the mount is wrong, or none of them."""
    limits = parameters.calibration.diagnosis
    good, poor = parameters.calibration.check.good_fitness, parameters.calibration.check.min_fitness
    setup, faults = given.setup, _faults(given, corrected, limits)
    others = {name: replace(setup, field=f) for name, f in PRESETS.items() if f != setup.field}
    quick = {
        name: check_calibration(samples[::4], each, tolerant(parameters))
        for name, each in others.items()
    }
    promising = sorted(quick, key=lambda name: -quick[name].fitness)[: limits.checked_presets]
    presets = {name: check_calibration(samples, others[name], parameters) for name in promising}
    name = max(presets, key=lambda name: presets[name].fitness)
    are_poses_wrong = bool(faults) or jumps > 0 or given.fitness < poor
    if presets[name].fitness > max(given.fitness + limits.clear_gain, corrected.fitness, poor):
        is_shifted = _median_shift(given, presets[name]) > limits.preset_position_tolerance
        cause = f"the preset '{name}' fits the lines better"
        diagnosis = _wrong_field(cause, is_trusted=not (are_poses_wrong or is_shifted))
        return replace(diagnosis, is_refuted=is_shifted and presets[name].fitness >= good)
    if corrected.fitness >= poor and (line := _absent_line(samples, corrected, parameters)):
        cause = f"the frames do not show its line {line}"
        return _wrong_field(cause, is_trusted=not are_poses_wrong)
    required = min(good, max(given.fitness + limits.min_correction_gain, poor))
    if faults and corrected.fitness >= required:
        refits = _lens_fault(given, corrected, limits) or _can_be_refined(given, corrected, limits)
        lens = corrected.setup.lens if refits else setup.lens
        is_close = (
            given.fitness >= good and _median_shift(given, corrected) < limits.position_tolerance
        )
        return Diagnosis(faults, is_close, replace(setup, lens=lens, mount=corrected.setup.mount))
    if given.fitness < poor or (jumps >= 2 * limits.max_jump_share and given.fitness < good):
        cause = "the lines fit badly, and no other lens, height or pitch helps"
        return _wrong_field(cause, is_trusted=False)
    return _refinement(given, corrected, limits)


def _can_be_refined(
    given: CalibrationCheck, corrected: CalibrationCheck, limits: DiagnosisParameters
) -> bool:
    """A lens without distortion terms is a guess from a data sheet, and not a calibration."""
    gain = corrected.fitness - given.fitness
    return not any(given.setup.lens.distortion) and gain > limits.refinement_gain


def _refinement(
    given: CalibrationCheck, corrected: CalibrationCheck, limits: DiagnosisParameters
) -> Diagnosis:
    """Return the diagnosis of a setup that has no fault, but may have a rough lens."""
    can_be_refined = _can_be_refined(given, corrected, limits)
    return Diagnosis(corrected_setup=corrected.setup if can_be_refined else None)


def _wrong_field(cause: str, is_trusted: bool) -> Diagnosis:
    advice = (
        "check --field, or measure it with `realitysim calibrate field`, "
        "and look at the frames with `realitysim tag --overlay DIR`"
    )
    return Diagnosis((f"the field is likely wrong: {cause}; {advice}",), is_trusted)


def _lens_fault(
    given: CalibrationCheck, corrected: CalibrationCheck, limits: DiagnosisParameters
) -> str | None:
    old, new = given.setup.lens, corrected.setup.lens
    error, gain = old.fx / new.fx - 1, corrected.fitness - given.fitness
    # The fitness is noisy, so the larger the error that the fit finds, the less gain it needs.
    # That takes several views: in one or two, a wrong focal length may fit just as well.
    lowest = -1 if len(given.fits) >= limits.samples / 2 else 1
    needed_gain = limits.refinement_gain * max(2 - abs(error) / limits.focal_tolerance, lowest)
    tolerance = limits.focal_tolerance / (2 if gain > limits.clear_gain else 1)
    if old.is_fisheye != new.is_fisheye:
        cause = f"the lines fit a {'fisheye' if new.is_fisheye else 'pinhole'}, not '{old.model}'"
    elif gain > needed_gain and abs(error) > tolerance:
        cause = f"its focal length seems {abs(error):.0%} too {'long' if error > 0 else 'short'}"
    elif (
        gain > 2 * limits.clear_gain
        and _median_shift(given, corrected) > limits.position_tolerance
        and not _mount_faults(given, corrected, limits)
    ):
        cause = "its distortion or principal point does not fit the lines"
    else:
        return None
    return f"the lens calibration is likely wrong: {cause}; `realitysim calibrate lens` refits it"


def _mount_faults(
    given: CalibrationCheck, corrected: CalibrationCheck, limits: DiagnosisParameters
) -> list[str]:
    old, new, faults = given.setup.mount, corrected.setup.mount, []
    if abs(np.log(new.height / old.height)) > limits.height_tolerance:
        faults.append(
            f"the camera height is likely wrong: the lines put it at {new.height:.2f} m, not "
            f"{old.height:g} m; set --height, or if that is right, check the field's size"
        )
    if abs(new.pitch - old.pitch) > limits.pitch_tolerance:
        faults.append(
            f"the camera pitch is likely wrong: the lines put it at {new.pitch:.2f} rad, "
            f"not {old.pitch:g}; set --pitch"
        )
    return faults


def _faults(
    given: CalibrationCheck, corrected: CalibrationCheck, limits: DiagnosisParameters
) -> tuple[str, ...]:
    return tuple(
        filter(
            None, [_lens_fault(given, corrected, limits), *_mount_faults(given, corrected, limits)]
        )
    )


def _median_shift(one: CalibrationCheck, other: CalibrationCheck) -> float:
    """Return the median distance in meters between two checks' positions, up to mirroring."""
    distances = [
        min(np.hypot(*(a.pose[:2] - sign * b.pose[:2])) for sign in (1, -1))
        for a, b in zip(one.fits, other.fits, strict=True)
        if a and b
    ]
    return float(np.median(distances)) if distances else np.inf


def _absent_line(
    samples: Sequence[Sample], found: CalibrationCheck, parameters: TaggingParameters
) -> str | None:
    """Describe a marking in whose place several frames show bare carpet, or return None.

    A robot that hides a line cannot cause this, because it does not look like carpet.
    """
    measurement_model = MeasurementModel(found.setup.field, found.setup.lens, parameters.tracking)
    counts, limits = [], parameters.calibration.diagnosis
    for sample, fit in zip(samples, found.fits, strict=True):
        if fit and fit.agrees:
            observation = measurement_model.observe(sample.features.through(found.setup.lens))
            markings = measurement_model.sampler.by_marking(fit.pose)
            counts.append(
                [
                    [score_poses(fit.pose[None], pieces, values)[0] for pieces in markings]
                    for values in (observation.hits, observation.misses)
                ]
            )
    if not counts:
        return None
    hits, misses = np.array(counts).transpose(1, 0, 2)
    is_absent = hits.sum(axis=0) < limits.absent_found_share * (hits + misses).sum(axis=0)
    is_absent &= np.sum((misses > 6) & (misses > 4 * hits), axis=0) >= limits.absent_frames
    missed = misses.sum(axis=0) * is_absent
    if missed.max() < limits.absent_points:
        return None
    marking = measurement_model.field.markings[int(np.argmax(missed))]
    if isinstance(marking, Segment):
        return f"from ({marking.x0:g}, {marking.y0:g}) to ({marking.x1:g}, {marking.y1:g})"
    return f"around ({marking.x:g}, {marking.y:g}) at a radius of {marking.radius:g} m"
