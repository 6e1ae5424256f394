"""From a recording's frames to their poses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.calibration.check import Sample, pick_rich
from realitysim_server.localization.calibration.diagnosis import SAMPLES, Diagnosis, diagnose
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.core.features import FrameFeatures, observe_image, working_lens
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.particle_filter import ParticleFilter
from realitysim_server.localization.core.tracker import START_SPREAD, Tracker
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
from realitysim_server.localization.offline.surroundings import Surroundings, look_around
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.options import Setup, TaggerOptions


@dataclass(frozen=True, slots=True)
class TaggingResult:
    """A verdict for each frame, and the height, tilt and sensor bias that the frames showed."""

    estimates: list[PoseEstimate]
    mount_prior: MountPrior
    sides: Sides
    diagnosis: Diagnosis


def tag_frames(
    frames: Iterable[tuple[Image, Sensors]], setup: Setup, options: TaggerOptions
) -> TaggingResult:
    """Frames are read once, in order, and none is kept in memory."""
    working = replace(setup, lens=working_lens(setup.lens))
    measurement_model = MeasurementModel(setup.field, working.lens)
    rng = np.random.default_rng(options.seed)
    particles = ParticleFilter(measurement_model.sampler, options.model, options.particles, rng)
    tracker = Tracker(measurement_model, particles, options.refine)
    mount_prior = MountPrior.from_mount(setup.mount)
    start = setup.start and Belief(setup.mount.at(*setup.start).as_array(), START_SPREAD)

    with FeatureCache(working.lens) as cache:
        seen = _observe(frames, working.lens, cache)
        if setup.stills:
            trajectory = [
                locate_still(e, s, n, tracker, mount_prior) for n, (_, e, s) in enumerate(seen)
            ]
        else:
            trajectory = follow_forward(seen, tracker, setup.mount, start)
        if options.refine:
            mount_prior = _revisit(trajectory, cache, tracker, mount_prior, start, setup.stills)
        sides = _settle(trajectory, cache, start, measurement_model)
        picked = pick_rich([point.amount for point in trajectory], SAMPLES)
        samples = [Sample(cache[index], trajectory[index].sensors) for index in picked]

    beliefs, jumps = [point.belief for point in trajectory], 0.0
    if options.refine and not setup.stills:
        smoothed = smooth(trajectory, mount_prior, start)
        beliefs, jumps = list(smoothed.beliefs), smoothed.jumps
    diagnosis = diagnose(samples, [trajectory[index].fit for index in picked], working, jumps)
    if corrected_setup := diagnosis.corrected_setup:
        is_same = corrected_setup.lens == working.lens
        lens = (
            setup.lens
            if is_same
            else corrected_setup.lens.resized(setup.lens.width, setup.lens.height)
        )
        diagnosis = replace(diagnosis, corrected_setup=replace(corrected_setup, lens=lens))
    estimates = [
        estimate_pose(belief, point.fit, mount_prior.expect(point.sensors))
        for belief, point in zip(beliefs, trajectory, strict=True)
    ]
    if not diagnosis.is_trusted:
        # The poses stay, so that an overlay can show what is wrong.
        estimates = [replace(LOST, pose=estimate.pose) for estimate in estimates]
    return TaggingResult(estimates, mount_prior, sides, diagnosis)


def _revisit(
    trajectory: list[FrameState],
    cache: FeatureCache,
    tracker: Tracker,
    mount_prior: MountPrior,
    start: Belief | None,
    stills: bool,
) -> MountPrior:
    """Learn the camera's height and tilt from the first pass, and go over the frames again."""
    if not stills:
        drop_outliers(trajectory, start)
    mount_prior = mount_prior.learned(
        [(point.fit.lines, point.sensors) for point in trajectory if point.fit]
    )
    if stills:
        trajectory[:] = [
            locate_still(cache[n], p.sensors, n, tracker, mount_prior)
            for n, p in enumerate(trajectory)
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


def _settle(
    trajectory: list[FrameState],
    cache: FeatureCache,
    start: Belief | None,
    measurement_model: MeasurementModel,
) -> Sides:
    if not measurement_model.field.is_symmetric:
        return Sides(Surroundings.unseen(), [], True)

    def look(index: int, pose: Pose) -> Surroundings:
        return look_around(cache[index], measurement_model.lens, pose, measurement_model.field)

    return settle_sides(trajectory, start, measurement_model.field, look)
