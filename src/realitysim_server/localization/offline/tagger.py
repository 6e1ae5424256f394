"""Runs the tagger's steps, from the frames of a recording to their poses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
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
from realitysim_server.localization.offline.passes import (
    drop_outliers,
    follow_backward,
    follow_forward,
    locate_still,
)
from realitysim_server.localization.offline.pose_estimate import LOST, PoseEstimate, estimate_pose
from realitysim_server.localization.offline.sides import Sides, settle_sides
from realitysim_server.localization.offline.smoother import smooth
from realitysim_server.localization.offline.surroundings import Surroundings, observe_surroundings
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.options import Setup, TaggerOptions
from realitysim_server.localization.parameters.tagging import TaggingParameters


@dataclass(frozen=True, slots=True)
class TaggingResult:
    """The tagger's result for a recording, with a pose estimate for each frame.

    `mount_prior` holds the height, the tilt and the sensor bias that were learned from the frames.
    """

    estimates: list[PoseEstimate]
    mount_prior: MountPrior
    sides: Sides
    diagnosis: Diagnosis


def tag_frames(
    frames: Iterable[tuple[Image, Sensors]], setup: Setup, options: TaggerOptions
) -> TaggingResult:
    """Find the pose of each frame. The frames are read once, in order, and not kept in memory."""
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
        observed = _observe(frames, working.lens, cache)
        if setup.stills:
            trajectory = [
                locate_still(features, sensors, number, tracker, mount_prior)
                for number, (_, features, sensors) in enumerate(observed)
            ]
        else:
            trajectory = follow_forward(observed, tracker, setup.mount, start)
        if options.refine:
            mount_prior = _second_pass(
                trajectory, cache, tracker, mount_prior, start, setup.stills, parameters
            )
        sides = _resolve_sides(trajectory, cache, start, measurement_model, parameters)
        amounts, calibration = [state.amount for state in trajectory], parameters.calibration
        picked = pick_samples(amounts, calibration.diagnosis.samples, calibration.check)
        samples = [Sample(cache[index], trajectory[index].sensors) for index in picked]

    beliefs, jumps = [state.belief for state in trajectory], 0.0
    if options.refine and not setup.stills:
        smoothed = smooth(trajectory, mount_prior, start, parameters)
        beliefs, jumps = list(smoothed.beliefs), smoothed.jumps
    diagnosis = diagnose(
        samples, [trajectory[index].fit for index in picked], working, jumps, parameters
    )
    if corrected_setup := diagnosis.corrected_setup:
        is_same = corrected_setup.lens == working.lens
        lens = (
            setup.lens
            if is_same
            else corrected_setup.lens.resized(setup.lens.width, setup.lens.height)
        )
        diagnosis = replace(diagnosis, corrected_setup=replace(corrected_setup, lens=lens))
    estimates = [
        estimate_pose(
            belief, state.fit, mount_prior.expect(state.sensors), parameters.pose_estimate
        )
        for belief, state in zip(beliefs, trajectory, strict=True)
    ]
    if not diagnosis.is_trusted:
        # The poses stay, so that an overlay can show what is wrong.
        estimates = [replace(LOST, pose=estimate.pose) for estimate in estimates]
    return TaggingResult(estimates, mount_prior, sides, diagnosis)


def _second_pass(
    trajectory: list[FrameState],
    cache: FeatureCache,
    tracker: Tracker,
    mount_prior: MountPrior,
    start: Belief | None,
    stills: bool,
    parameters: TaggingParameters,
) -> MountPrior:
    """Learn the mount prior from the first pass, go over the frames again, and return the prior."""
    if not stills:
        drop_outliers(trajectory, start, parameters.passes)
    mount_prior = mount_prior.learned(
        [(state.fit.lines, state.sensors) for state in trajectory if state.fit],
        parameters.tracking.mount_prior,
    )
    if stills:
        trajectory[:] = [
            locate_still(cache[number], state.sensors, number, tracker, mount_prior)
            for number, state in enumerate(trajectory)
        ]
    else:
        follow_backward(trajectory, cache, tracker, mount_prior)
    return mount_prior


def _observe(
    frames: Iterable[tuple[Image, Sensors]], lens: Lens, cache: FeatureCache
) -> Iterator[tuple[Image, FrameFeatures, Sensors]]:
    for image, sensors in frames:
        image, features = observe_image(image, lens)
        cache.append(features)
        yield image, features, sensors


def _resolve_sides(
    trajectory: list[FrameState],
    cache: FeatureCache,
    start: Belief | None,
    measurement_model: MeasurementModel,
    parameters: TaggingParameters,
) -> Sides:
    field, lens = measurement_model.field, measurement_model.lens
    if not field.is_symmetric:
        return Sides(Surroundings.unseen(), [], True)

    def look(index: int, pose: Pose) -> Surroundings:
        return observe_surroundings(cache[index], lens, pose, field, parameters.surroundings)

    return settle_sides(trajectory, start, field, look, parameters)
