"""Whether the field, the lens and the mount that were given are those of the frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from realitysim_server.localization.calibration.self_calibration import GOOD, adjust, calibrate
from realitysim_server.localization.core.measurement_model import Hypothesis, MeasurementModel
from realitysim_server.localization.core.scoring import score_poses
from realitysim_server.localization.options import Setup

SAMPLES = 12

# The shares by which a focal length or a height may be off without a word.
_FOCAL_SLACK, _HEIGHT_SLACK = 0.04, 0.15
_PITCH_SLACK, _CLOSE = 0.35, 0.1
_HOPELESS, _CLEAR_GAIN = 0.65, 0.04
_FREQUENT_JUMPS = 0.02
_ABSENT_SHARE, _ABSENT_POINTS = 0.3, 40.0
_SWEEPS = [
    check.other_focal_lengths,
    check.other_heights,
    check.other_pitches,
    check.other_lens_type,
]


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """`corrected_setup` is a setup that explains the frames where the given one does not."""

    warnings: tuple[str, ...] = ()
    is_trusted: bool = True
    corrected_setup: Setup | None = None


def diagnose(
    samples: Sequence[Sample], fits: Sequence[Hypothesis | None], setup: Setup, jumps: float
) -> Diagnosis:
    """`fits` are the tagger's for the samples. `jumps` is the share of its poses that
    contradicted the motion seen in the images.
    """
    if not samples:
        return Diagnosis()
    unfitted = [sample for sample, fit in zip(samples, fits, strict=True) if fit is None]
    searched = iter(check_calibration(unfitted, setup).fits if unfitted else ())
    given = CalibrationCheck(setup, [fit or next(searched) for fit in fits])
    adjusted = adjust(samples, given, setup.lens)
    mended = adjusted.check if adjusted else given
    is_plausible = given.fitness > GOOD + 0.02 and jumps < _FREQUENT_JUMPS
    if is_plausible and not _faults(given, mended) and not _absent_line(samples, mended):
        return Diagnosis()
    if mended.fitness < GOOD or _faults(given, mended):
        start = mended.setup if mended.fitness >= GOOD else setup
        if (found := calibrate(samples, start, _SWEEPS)) and found.check.fitness > mended.fitness:
            mended = found.check
    if mended.fitness < GOOD + 2 * _CLEAR_GAIN:
        other = best_check(samples[::3], check.other_lens_type(setup)).setup
        found = calibrate(samples, other, [])
        if found and found.check.fitness > mended.fitness + _CLEAR_GAIN:
            mended = found.check
    return _blame(samples, given, mended, jumps)


def _blame(
    samples: Sequence[Sample], given: CalibrationCheck, mended: CalibrationCheck, jumps: float
) -> Diagnosis:
    setup, faults = given.setup, _faults(given, mended)
    others = {name: field for name, field in PRESETS.items() if field != setup.field}
    presets = {
        name: check_calibration(samples, replace(setup, field=f)) for name, f in others.items()
    }
    name = max(presets, key=lambda name: presets[name].fitness)
    is_bent = bool(faults) or jumps > 0 or given.fitness < _HOPELESS
    if presets[name].fitness > max(given.fitness + _CLEAR_GAIN, mended.fitness, _HOPELESS):
        is_bent = is_bent or _moved(given, presets[name]) > 0.2
        cause = f"the preset '{name}' fits the lines better"
        return _wrong_field(cause, is_trusted=not is_bent)
    if mended.fitness >= _HOPELESS and (line := _absent_line(samples, mended)):
        cause = f"the frames do not show its line {line}"
        return _wrong_field(cause, is_trusted=not is_bent)
    if faults and mended.fitness >= min(GOOD, max(given.fitness + 0.15, _HOPELESS)):
        lens = mended.setup.lens if _lens_fault(given, mended) else setup.lens
        is_close = given.fitness >= GOOD and _moved(given, mended) < _CLOSE
        return Diagnosis(faults, is_close, replace(setup, lens=lens, mount=mended.setup.mount))
    if given.fitness < _HOPELESS or (jumps >= 2 * _FREQUENT_JUMPS and given.fitness < GOOD):
        cause = "the lines fit badly, and no other lens, height or pitch helps"
        return _wrong_field(cause, is_trusted=False)
    return Diagnosis()


def _wrong_field(cause: str, is_trusted: bool) -> Diagnosis:
    advice = "check --field, and look at the frames with --overlay DIR"
    return Diagnosis((f"the field is likely wrong: {cause}; {advice}",), is_trusted)


def _lens_fault(given: CalibrationCheck, mended: CalibrationCheck) -> str | None:
    old, new = given.setup.lens, mended.setup.lens
    error, gain = old.fx / new.fx - 1, mended.fitness - given.fitness
    if old.is_fisheye != new.is_fisheye:
        cause = f"the lines fit a {'fisheye' if new.is_fisheye else 'pinhole'}, not '{old.model}'"
    elif gain > 0 and abs(error) > _FOCAL_SLACK / (2 if gain > _CLEAR_GAIN else 1):
        cause = f"its focal length seems {abs(error):.0%} too {'long' if error > 0 else 'short'}"
    elif (
        gain > 2 * _CLEAR_GAIN
        and _moved(given, mended) > _CLOSE
        and not _mount_faults(given, mended)
    ):
        cause = "its distortion or principal point does not fit the lines"
    else:
        return None
    return f"the lens calibration is likely wrong: {cause}; `realitysim calibrate lens` refits it"


def _mount_faults(given: CalibrationCheck, mended: CalibrationCheck) -> list[str]:
    old, new, faults = given.setup.mount, mended.setup.mount, []
    if abs(np.log(new.height / old.height)) > _HEIGHT_SLACK:
        faults.append(
            f"the camera height is likely wrong: the lines put it at {new.height:.2f} m, not "
            f"{old.height:g} m; set --height, or if that is right, check the field's size"
        )
    if abs(new.pitch - old.pitch) > _PITCH_SLACK:
        faults.append(
            f"the camera pitch is likely wrong: the lines put it at {new.pitch:.2f} rad, "
            f"not {old.pitch:g}; set --pitch"
        )
    return faults


def _faults(given: CalibrationCheck, mended: CalibrationCheck) -> tuple[str, ...]:
    return tuple(filter(None, [_lens_fault(given, mended), *_mount_faults(given, mended)]))


def _moved(one: CalibrationCheck, other: CalibrationCheck) -> float:
    """The median distance between two surveys' positions, up to the field's symmetry."""
    distances = [
        min(np.hypot(*(a.pose[:2] - sign * b.pose[:2])) for sign in (1, -1))
        for a, b in zip(one.fits, other.fits, strict=True)
        if a and b
    ]
    return float(np.median(distances)) if distances else np.inf


def _absent_line(samples: Sequence[Sample], found: CalibrationCheck) -> str | None:
    """A marking in whose place several frames show bare carpet. Robots cannot cause that."""
    measurement_model = MeasurementModel(found.setup.field, found.setup.lens)
    counts = []
    for sample, fit in zip(samples, found.fits, strict=True):
        if fit and fit.agrees:
            seen, pose = (
                measurement_model.observe(sample.features.through(measurement_model.lens)),
                fit.pose[None],
            )
            pieces, likelihood_fields = (
                measurement_model.sampler.by_marking(fit.pose),
                (seen.hits, seen.misses),
            )
            counts.append(
                [[score_poses(pose, one, s)[0] for one in pieces] for s in likelihood_fields]
            )
    if not counts:
        return None
    hits, misses = np.array(counts).transpose(1, 0, 2)
    is_absent = hits.sum(axis=0) < _ABSENT_SHARE * (hits + misses).sum(axis=0)
    is_absent &= np.sum((misses > 6) & (misses > 4 * hits), axis=0) >= 3
    missed = misses.sum(axis=0) * is_absent
    if missed.max() < _ABSENT_POINTS:
        return None
    marking = measurement_model.field.markings[int(np.argmax(missed))]
    if isinstance(marking, Segment):
        return f"from ({marking.x0:g}, {marking.y0:g}) to ({marking.x1:g}, {marking.y1:g})"
    return f"around ({marking.x:g}, {marking.y:g}) at a radius of {marking.radius:g} m"
