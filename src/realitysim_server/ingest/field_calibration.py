"""Measures a field from a recording's frames and one known length."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.field_sizes import SIZE_KEYS, scaled_to, sizes_of, with_sizes
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.recording.opening import Recording, SourceFrame
from realitysim_server.ingest.setup_estimation import completed_setup, rich_samples
from realitysim_server.localization.calibration.field_search import FoundField, search_field
from realitysim_server.localization.calibration.paint import (
    measure_border,
    measure_line_width,
    measure_mark,
)
from realitysim_server.localization.core.features import FrameFeatures
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.vision.field.lines import working_lens
from realitysim_server.vision.top_view import draw_top_view

_MARK = "penalty_mark_distance"


@dataclass(frozen=True, slots=True)
class FieldReport:
    """A measured field in its `setup`, with a `picture` of the frames from above.

    `sigmas` holds the standard errors in meters of the measured sizes, or None for those that have
    none. The sizes in `unseen` were not shown by the frames, and come from the guess `guess`.
    """

    setup: Setup
    known: str
    sigmas: dict[str, float | None]
    unseen: list[str]
    guess: str
    frames: int
    picture: Image
    warnings: list[str]


def field_guesses(given: Field | None, known: str, meters: float) -> dict[str, Field]:
    """Return the given field and each preset, scaled so that the size `known` is `meters`."""
    if known not in SIZE_KEYS:
        raise InputError(f"{known} cannot fix the scale; use one of {', '.join(SIZE_KEYS)}")
    named = ({"the given field": given} if given else {}) | {
        f"the preset {name}": field for name, field in PRESETS.items()
    }
    guesses: dict[Field, str] = {}
    for name, field in named.items():
        with suppress(InputError):
            if known in sizes_of(field):
                guesses.setdefault(scaled_to(field, known, meters), name)
                # The user may have measured to a line's edge, or be sure of the other sizes.
                if field is given or abs(sizes_of(field)[known] - meters) <= field.line_width:
                    guesses.setdefault(with_sizes(field, {known: meters}), name)
    if not guesses:
        raise InputError(f"no field has a {known} of {meters:g} m; give it in meters")
    names = [f"{name}, scaled" if field != given else name for field, name in guesses.items()]
    return dict(zip(names, guesses, strict=True))


def calibrate_field(
    recording: Recording,
    guesses: dict[str, Field],
    known: str,
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> FieldReport:
    """Fit the field's sizes, starting from `field_guesses`. Raise InputError if none fits."""
    first = next(iter(guesses.values()))
    setup = completed_setup(replace(recording, field=first), parameters)
    setup = replace(setup, lens=working_lens(setup.lens))
    parameters = parameters.with_tilt_sigmas(parameters.tracking.mount_prior.any_tilt_sigmas)
    limits = parameters.calibration.field_fit
    by_index = rich_samples(recording, setup, limits.frames, limits.samples, parameters)
    samples, indices = list(by_index.values()), list(by_index)
    # A mark gives too few line points to hold the scale, so the field is scaled to it in the end.
    gauge = known if known != _MARK else "length"
    if not (
        samples and (found := search_field(samples, setup, [*guesses.values()], gauge, parameters))
    ):
        raise InputError(
            f"{recording.path}: too few frames show lines that fit any field; record views of the "
            "center circle together with the outer lines, and check --known and --height"
        )
    fit = found.fit
    posed = [
        (samples[n].features.through(fit.setup.lens), p)
        for n, p in zip(found.used, fit.poses, strict=True)
    ]
    setup = fit.setup.at_size_of(recording.lens, setup.lens)

    def views() -> Iterator[tuple[Image, Pose]]:
        frames = recording.frames(indices[number] for number in found.used)
        for frame, pose in zip(frames, fit.poses, strict=True):
            if isinstance(frame, SourceFrame):
                yield frame.image, Pose.from_array(pose)

    field, sigmas = _measured_field(found, posed, measure_mark(views(), setup), gauge, parameters)
    picture = draw_top_view(field, setup.lens, views())
    if known == _MARK:
        if sigmas.pop(_MARK, 0) is not None:
            raise InputError(
                f"{recording.path}: no frame shows a penalty mark; give another size with --known"
            )
        setup = scaled_to_mark(replace(setup, field=field), sizes_of(first)[_MARK])
        field, sigmas = setup.field, dict.fromkeys([gauge, *sigmas])
    sizes = sizes_of(field) | {"line_width": field.line_width, "border": field.border}
    unseen = [key for key in sizes if key not in sigmas and key != known]
    field = _with_possible(
        field, {key: round(size, 3) for key, size in sizes.items() if key != known}
    )
    guess = next(name for name, each in guesses.items() if each is found.guess)
    warnings = _warnings(len(found.used), len(samples), unseen, known)
    return FieldReport(
        replace(setup, field=field),
        known,
        sigmas,
        unseen,
        guess,
        len(found.used),
        picture,
        warnings,
    )


def scaled_to_mark(setup: Setup, distance: float) -> Setup:
    """Scale the field and the height alike, so that the penalty mark has this distance."""
    height = setup.mount.height * distance / sizes_of(setup.field)[_MARK]
    field = scaled_to(setup.field, _MARK, distance)
    return replace(setup, field=field, mount=replace(setup.mount, height=height))


def _measured_field(
    found: FoundField,
    posed: list[tuple[FrameFeatures, Array]],
    mark: float | None,
    gauge: str,
    parameters: TaggingParameters,
) -> tuple[Field, dict[str, float | None]]:
    """Return the field with the guess's sizes where the frames show none, and the sigmas."""
    setup, limit = found.fit.setup, parameters.calibration.field_fit.max_relative_sigma
    sizes = sizes_of(setup.field)
    sigmas: dict[str, float | None] = {
        key: sigma
        for key, sigma in found.fit.sigmas.items()
        if sigma < limit * sizes[key] and key != _MARK
    }
    guessed = {
        key: size
        for key, size in sizes_of(found.guess).items()
        if key in sizes and key not in (*sigmas, gauge)
    }
    rough = {
        _MARK: mark,
        "line_width": measure_line_width(posed, setup, parameters.tracking.line_fit),
        "border": measure_border(posed, setup.field),
    }
    measured = {key: size for key, size in rough.items() if size is not None}
    return _with_possible(setup.field, guessed | measured), sigmas | dict.fromkeys(measured)


def _with_possible(field: Field, sizes: dict[str, float]) -> Field:
    for key, size in sizes.items():
        with suppress(InputError):
            field = with_sizes(field, {key: size})
    return field


def _warnings(used: int, sample_count: int, unseen: list[str], known: str) -> list[str]:
    warnings = []
    if missing := [key for key in ("length", "width") if key in unseen]:
        warnings.append(
            f"the frames do not fix the {' or the '.join(missing)}; "
            f"record views that show the {known} together with the outer lines"
        )
    if used < sample_count / 2:
        warnings.append(f"only {used} of {sample_count} frames fit the result; check the picture")
    return warnings
