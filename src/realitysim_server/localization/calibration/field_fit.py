"""Bundle adjustment of a field's sizes, the lens, the camera's height and the frames' poses."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field_sizes import sizes_of, with_sizes
from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.calibration.bundle import Linearized, reduced_system
from realitysim_server.localization.calibration.check import Sample
from realitysim_server.localization.calibration.lens_fit import (
    lens_jacobian,
    lens_variants,
)
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import pixel_unit
from realitysim_server.localization.core.line_fit import MARKING, RESIDUAL, LineModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.tagging import TaggingParameters

_DELTA = 1e-4
_LENS, _HEIGHT, _SIZES = slice(0, 5), 5, slice(6, None)


@dataclass(frozen=True, slots=True)
class FieldFit:
    """A fitted setup with its poses (k, 6), and the standard error in meters of each free size."""

    setup: Setup
    poses: Array
    sigmas: dict[str, float]


def fit_field(
    samples: Sequence[Sample],
    poses: Array,
    setup: Setup,
    known: str,
    given_lens: Lens,
    size_sigma: float,
    parameters: TaggingParameters,
) -> FieldFit:
    """Adjust everything but the size `known`, which fixes the scale.

    The prior of each size is its value in `setup`, with the relative `size_sigma`. A
    `given_lens` with distortion terms is a real calibration, and stays as it is. Any other is the
    prior of the lens.
    """
    limits, lens_fit = parameters.calibration.field_fit, parameters.calibration.lens_fit
    start = {key: size for key, size in sizes_of(setup.field).items() if key != known}
    loose = lens_fit.fisheye_sigmas if given_lens.is_fisheye else lens_fit.pinhole_sigmas
    lens_sigmas = np.multiply(loose, 1e-3 if any(given_lens.distortion) else 1)
    prior = np.diag(np.r_[lens_sigmas, 1.0, [size_sigma] * len(start)] ** -2.0)
    max_step = np.r_[lens_fit.max_step, [limits.max_step] * (1 + len(start))]
    # The sizes and the height change by factors, so their unknowns are logarithms.
    change, lens, poses = np.zeros(len(prior)), setup.lens, poses.copy()
    change[0] = np.log(lens.fx / given_lens.fx)
    change[1:3] = np.subtract([lens.cx, lens.cy], [given_lens.cx, given_lens.cy]) / lens.width
    change[3:5] = np.subtract(lens.distortion[:2], given_lens.distortion[:2])
    first, weight = setup, min(1.0, limits.independent_frames / len(samples))

    def at(values: Array) -> Setup:
        sizes = dict(zip(start, np.exp(values[_SIZES]) * list(start.values()), strict=True))
        mount = replace(first.mount, height=first.mount.height * float(np.exp(values[_HEIGHT])))
        lens = lens_variants(given_lens, values[_LENS])[0]
        return replace(first, field=with_sizes(first.field, sizes), lens=lens, mount=mount)

    information = prior.copy()
    for scale in limits.scales:
        try:
            nudged = [at(change + each).field for each in _DELTA * np.eye(len(change))[_SIZES]]
        except InputError:
            break
        unit, line_fit = pixel_unit(lens), parameters.tracking.line_fit
        models = [LineModel(field, unit, line_fit) for field in (setup.field, *nudged)]
        lenses = lens_variants(given_lens, change[_LENS])
        frames = (
            _linearized(sample, pose, setup, models, lenses, scale, parameters)
            for sample, pose in zip(samples, poses, strict=True)
        )
        system = reduced_system(frames, weight, line_fit)
        information = system.information + prior
        step = -np.linalg.solve(information, system.gradient + prior @ change)
        step /= max(1.0, np.abs(step / max_step).max())
        with suppress(InputError):
            setup = at(change + step)
            change, poses = change + step, poses + system.pose_steps(step)
    # The errors are those that the frames alone leave.
    information[_SIZES, _SIZES] += (limits.size_sigma**-2 - size_sigma**-2) * np.eye(len(start))
    errors, sizes = np.sqrt(np.diag(np.linalg.inv(information)))[_SIZES], sizes_of(setup.field)
    return FieldFit(
        setup, poses, {k: float(e * sizes[k]) for k, e in zip(start, errors, strict=True)}
    )


def _linearized(
    sample: Sample,
    pose: Array,
    setup: Setup,
    models: list[LineModel],
    lenses: list[Lens],
    scale: float,
    parameters: TaggingParameters,
) -> Linearized:
    """Return a frame's rows. `models` and `lenses` begin with the current one, then the nudged."""
    points = sample.features.through(lenses[0]).points
    matches, *nudged = (model.match(points, pose, scale) for model in models)
    by_size = [
        (other[:, RESIDUAL] - matches[:, RESIDUAL]) * (other[:, MARKING] == matches[:, MARKING])
        for other in nudged
    ]
    by_lens = lens_jacobian(points, lenses[0], lenses[1:])
    rows = np.column_stack(
        [matches[:, :6], by_lens, np.zeros(len(points)), *np.divide(by_size, _DELTA)]
    )
    # One more row ties the frame's height to the common one, so all frames share a scale.
    height, tie = setup.mount.height, np.zeros(rows.shape[1])
    tie[2], tie[6 + _HEIGHT] = 1.0, -height
    sigma = parameters.calibration.field_fit.height_sigma * height
    tilt = MountPrior.from_mount(setup.mount, parameters.tracking.mount_prior).expect(
        sample.sensors
    )
    return Linearized(
        pose,
        Constraint(tilt.pose, tilt.information * [0, 0, 0, 0, 1, 1]),
        np.vstack([rows, tie]),
        np.append(matches[:, RESIDUAL], pose[2] - height),
        np.append(models[0].precisions(matches), sigma**-2),
    )
