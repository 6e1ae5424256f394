"""Estimates the lens, the camera's height and its pitch from frames and the field alone.

A grid of lenses and heights is tried on a few frames at every tilt. The better setups are tried on
more frames (successive halving), and bundle adjustment refines the best.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.localization.calibration.check import (
    CalibrationCheck,
    Sample,
    check_calibration,
)
from realitysim_server.localization.calibration.self_calibration import adjust
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.options import Setup, Unknown
from realitysim_server.localization.parameters.tagging import TaggingParameters


def estimate_setup(
    samples: Sequence[Sample],
    setup: Setup,
    unknown: Collection[Unknown],
    parameters: TaggingParameters,
) -> CalibrationCheck | None:
    """Return the setup with estimates for what is `unknown`, or None if no sample fits any."""
    limits, prior = parameters.calibration.estimation, parameters.tracking.mount_prior
    if not samples:
        return None
    parameters = parameters.with_tilt_sigmas(prior.any_tilt_sigmas)
    lenses = _lenses(setup.lens, unknown, parameters)
    heights = limits.heights if Unknown.HEIGHT in unknown else [setup.mount.height]
    setups = [
        replace(setup, lens=lens, mount=replace(setup.mount, height=height, pitch=prior.any_pitch))
        for lens, height in product(lenses, heights)
    ]
    # The samples are taken in an order in which any few of them lie far apart in time.
    order = np.argsort(np.arange(len(samples)) * (5**0.5 - 1) / 2 % 1)
    batches = np.split(order, limits.round_samples)
    rough, totals = tolerant(parameters), np.zeros(len(setups))
    kept = np.arange(len(setups))
    for batch, survivors in zip(batches, limits.round_survivors, strict=True):
        for number in kept if len(kept) > survivors else ():
            tried = check_calibration([samples[n] for n in batch], setups[number], rough)
            totals[number] += support(tried.fits)
        kept = kept[np.argsort(-totals[kept], kind="stable")]
        if batch is batches[-1] and len(lenses) > 1:
            # The adjustment takes all heights of one lens to the same result.
            kept = kept[np.sort(np.unique(kept // len(heights), return_index=True)[1])]
        kept = kept[:survivors]
    finalists = [_refined(samples, setups[n], unknown, rough, parameters) for n in kept]
    # The rough search misses many samples, so only a full one can compare the finalists.
    for _ in range(limits.final_rounds):
        again = [_refined(samples, f.setup, unknown, parameters, parameters) for f in finalists]
        finalists = [max(finalists + again, key=lambda each: support(each.fits))]
    best = max(finalists, key=lambda each: support(each.fits))
    return best if any(fit and fit.agrees for fit in best.fits) else None


def _lenses(lens: Lens, unknown: Collection[Unknown], parameters: TaggingParameters) -> list[Lens]:
    if Unknown.FOCAL_LENGTH not in unknown:
        return [lens]
    limits, side = parameters.calibration.estimation, max(lens.width, lens.height)
    views = {"plumb_bob": limits.pinhole_views, "equidistant": limits.fisheye_views}
    models = list(views) if Unknown.LENS_TYPE in unknown else [lens.model]
    ideal = [
        Lens.from_field_of_view(side, side, a, model) for model in models for a in views[model]
    ]
    return [
        replace(lens, fx=each.fx, fy=each.fy, model=each.model, distortion=()) for each in ideal
    ]


def tolerant(parameters: TaggingParameters) -> TaggingParameters:
    """Return the parameters for a quick search under a setup that is off by half a grid step."""
    limits, tracking = parameters.calibration.estimation, parameters.tracking
    search = replace(
        tracking.global_search,
        max_tilt_steps=1,
        max_voters=math.ceil(0.7 * tracking.global_search.max_voters),
        coarse_fits=math.ceil(tracking.global_search.coarse_fits / 4),
        full_fits=math.ceil(tracking.global_search.full_fits / 4),
    )
    tolerant = replace(
        tracking,
        global_search=search,
        line_fit=replace(tracking.line_fit, final_scale=limits.rough_scale),
        mount_prior=replace(tracking.mount_prior, height_sigma=limits.rough_height_sigma),
    )
    return replace(parameters, tracking=tolerant)


def _refined(
    samples: Sequence[Sample],
    setup: Setup,
    unknown: Collection[Unknown],
    searching: TaggingParameters,
    parameters: TaggingParameters,
) -> CalibrationCheck:
    """Search the samples under a setup, and adjust its lens, if unknown, and its mount to them."""
    check = check_calibration(samples, setup, searching)
    if Unknown.FOCAL_LENGTH in unknown:
        # A prior at the last round's principal point would let it drift, in exchange for pitch.
        lens = setup.lens
        centered = replace(lens, cx=(lens.width - 1) / 2, cy=(lens.height - 1) / 2)
        adjusted = adjust(samples, check, centered, parameters)
        return adjusted.check if adjusted else check
    if not (poses := [fit.pose for fit in check.fits if fit and fit.agrees]):
        return check
    height, _, pitch, _ = np.median(poses, axis=0)[2:].tolist()
    return replace(
        check, setup=replace(setup, mount=replace(setup.mount, height=height, pitch=pitch))
    )


def support(fits: Sequence[Hypothesis | None]) -> float:
    """Return the matched points of the fits. A poor fit counts little, as clutter fits anything."""
    return sum(math.sqrt(fit.explained + fit.posts) * fit.quality**4 for fit in fits if fit)
