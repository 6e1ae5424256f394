"""Runs the tagger's steps, from the frames of a recording to their poses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.calibration.check import Sample, pick_samples
from realitysim_server.localization.calibration.diagnosis import Diagnosis, diagnose
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.features import FrameFeatures, observe_image, working_lens
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.core.tracker import Tracker, start_covariance
from realitysim_server.localization.offline.feature_cache import FeatureCache
from realitysim_server.localization.offline.frame_matcher import FrameMatcher
from realitysim_server.localization.offline.keypoints import KeyView, surroundings_image
from realitysim_server.localization.offline.passes import (
    follow_forward,
    locate_still,
)
from realitysim_server.localization.offline.placement import Placement
from realitysim_server.localization.offline.pose_estimate import PoseEstimate, estimate_pose
from realitysim_server.localization.offline.second_pass import SecondPass
from realitysim_server.localization.offline.selection import drop_excursions
from realitysim_server.localization.offline.sides import Sides, follow_venue, settle_sides
from realitysim_server.localization.offline.smoother import smooth
from realitysim_server.localization.offline.surroundings import Surroundings, observe_surroundings
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.options import Setup, TaggerOptions
from realitysim_server.localization.parameters.tagging import TaggingParameters


@dataclass(frozen=True, slots=True)
class TaggingResult:
    """The tagger's result for a recording, with a pose estimate for each frame.

    `mount_prior` holds the height, the tilt and the sensor bias that were learned from the frames.
    `amounts` counts each frame's line points.
    """

    estimates: list[PoseEstimate]
    mount_prior: MountPrior
    sides: Sides
    diagnosis: Diagnosis
    amounts: Sequence[float] = ()


def tag_frames(
    frames: Iterable[tuple[Image, Sensors]],
    setup: Setup,
    options: TaggerOptions,
    venue: Sequence[KeyView] = (),
) -> TaggingResult:
    """Find the pose of each frame. The frames are read once, in order, and not kept in memory.

    `venue` holds views of the recordings that are already stored.
    """
    parameters, tracking = options.parameters, options.parameters.tracking
    working = replace(setup, lens=working_lens(setup.lens))
    measurement_model = MeasurementModel(setup.field, working.lens, tracking)
    rng = np.random.default_rng(options.seed)
    particles = ParticleFilter(
        measurement_model.sampler, options.model, options.particles, rng, tracking
    )
    tracker = Tracker(measurement_model, particles, options.refine)
    mount_prior = MountPrior.from_mount(setup.mount, tracking.mount_prior)
    start = setup.start and Belief(
        setup.mount.at(*setup.start).as_array(), start_covariance(tracking.tracker)
    )

    with FeatureCache(working.lens) as cache:
        observed = _observe(frames, working, cache)
        if setup.stills:
            trajectory = [
                locate_still(features, sensors, number, tracker, mount_prior)
                for number, (_, features, sensors) in enumerate(observed)
            ]
        else:
            trajectory = follow_forward(observed, tracker, setup.mount, start)
        second_pass = SecondPass(trajectory, cache, tracker, mount_prior, parameters)
        if options.refine:
            second_pass.run(start)
        mount_prior = second_pass.mount_prior
        matcher = FrameMatcher(cache, working.lens, setup.field, parameters.keypoints)
        sides = _resolve_sides(trajectory, cache, start, matcher, parameters)
        sides, venue = follow_venue(trajectory, sides, venue, matcher, parameters)
        if options.refine:
            placement = Placement(cache, matcher, tracker, mount_prior, parameters)
            if placed := placement.run(trajectory, sides.guessed, venue):
                sides = sides.confirmed(placed, bool(venue))
                second_pass.extend()
                drop_excursions(trajectory, setup.field, parameters)
        picked = _diagnosis_samples(trajectory, parameters)
        samples = [Sample(cache[index], trajectory[index].sensors) for index in picked]

    beliefs, jumps = [state.belief for state in trajectory], 0.0
    if options.refine and not setup.stills:
        smoothed = smooth(trajectory, mount_prior, start, parameters)
        beliefs, jumps = list(smoothed.beliefs), smoothed.jumps
    fits = [trajectory[index].fit for index in picked]
    tilted = parameters.with_tilt_sigmas(tuple(np.minimum(mount_prior.spread[1:], 1).tolist()))
    rich = [
        each for each in trajectory if each.amount >= parameters.calibration.check.min_line_points
    ]
    fitted_share = sum(each.fit is not None for each in rich) / max(len(rich), 1)
    diagnosis = diagnose(samples, fits, working, jumps, tilted, fitted_share)
    if corrected_setup := diagnosis.corrected_setup:
        corrected_setup = corrected_setup.at_size_of(setup.lens, working.lens)
        diagnosis = replace(diagnosis, corrected_setup=corrected_setup)
    estimates = [
        estimate_pose(
            belief,
            None if diagnosis.is_refuted else state.fit,
            mount_prior.expect(state.sensors),
            parameters.pose_estimate,
            not diagnosis.is_trusted,
        )
        for belief, state in zip(beliefs, trajectory, strict=True)
    ]
    for index in sides.guessed:
        estimates[index] = estimates[index].doubted(parameters.pose_estimate.doubted_certainty)
    amounts = [state.amount for state in trajectory]
    return TaggingResult(estimates, mount_prior, sides, diagnosis, amounts)


def _diagnosis_samples(trajectory: list[FrameState], parameters: TaggingParameters) -> list[int]:
    """Pick frames by the points that some pose explains. Torn frames have many, but fit none."""
    rich, amounts = parameters.calibration.check.min_line_points, []
    for state in trajectory:
        fits = filter(None, [state.fit, *(state.candidates or ())])
        explained = max((fit.explained * fit.quality for fit in fits), default=0.0)
        amounts.append(rich + explained if state.amount >= rich else 0.0)
    calibration = parameters.calibration
    return pick_samples(amounts, calibration.diagnosis.samples, calibration.check)


def _observe(
    frames: Iterable[tuple[Image, Sensors]], setup: Setup, cache: FeatureCache
) -> Iterator[tuple[Image, FrameFeatures, Sensors]]:
    for image, sensors in frames:
        image, features = observe_image(image, setup.lens, setup.colors)
        cache.append(features, surroundings_image(image, features))
        yield image, features, sensors


def _resolve_sides(
    trajectory: list[FrameState],
    cache: FeatureCache,
    start: Belief | None,
    matcher: FrameMatcher,
    parameters: TaggingParameters,
) -> Sides:
    field, lens = matcher.field, matcher.lens
    if not field.is_symmetric:
        return Sides(Surroundings.unseen(), [], True)

    def look(index: int, pose: Pose) -> Surroundings:
        return observe_surroundings(cache[index], lens, pose, field, parameters.surroundings)

    return settle_sides(trajectory, start, field, look, parameters, matcher)
