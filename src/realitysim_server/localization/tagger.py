"""From a recording's frames to their poses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.belief import Belief
from realitysim_server.localization.diagnosis import SAMPLES, Diagnosis, diagnose
from realitysim_server.localization.evidence import Evidence, observe_image, working_lens
from realitysim_server.localization.hypothesis import Judge
from realitysim_server.localization.options import Setup, TaggerOptions
from realitysim_server.localization.particle_filter import ParticleFilter
from realitysim_server.localization.passes import (
    drop_strays,
    follow_backward,
    follow_forward,
    locate_still,
)
from realitysim_server.localization.rig import Rig
from realitysim_server.localization.sides import Sides, settle_sides
from realitysim_server.localization.smoother import smooth
from realitysim_server.localization.spool import EvidenceSpool
from realitysim_server.localization.surroundings import Surroundings, look_around
from realitysim_server.localization.survey import Sample, pick_rich
from realitysim_server.localization.tracker import START_SPREAD, Tracker
from realitysim_server.localization.trail import Waypoint
from realitysim_server.localization.verdict import LOST, Verdict, give_verdict


@dataclass(frozen=True, slots=True)
class Track:
    """A verdict for each frame, and the height, tilt and sensor bias that the frames showed."""

    verdicts: list[Verdict]
    rig: Rig
    sides: Sides
    diagnosis: Diagnosis


def tag_frames(
    frames: Iterable[tuple[Image, Sensors]], setup: Setup, options: TaggerOptions
) -> Track:
    """Frames are read once, in order, and none is kept in memory."""
    working = replace(setup, lens=working_lens(setup.lens))
    judge = Judge(setup.field, working.lens)
    rng = np.random.default_rng(options.seed)
    particles = ParticleFilter(judge.sampler, options.model, options.particles, rng)
    tracker = Tracker(judge, particles, options.refine)
    rig = Rig.from_mount(setup.mount)
    start = setup.start and Belief(setup.mount.at(*setup.start).as_array(), START_SPREAD)

    with EvidenceSpool(working.lens) as spool:
        seen = _observe(frames, working.lens, spool)
        if setup.stills:
            trail = [locate_still(e, s, n, tracker, rig) for n, (_, e, s) in enumerate(seen)]
        else:
            trail = follow_forward(seen, tracker, setup.mount, start)
        if options.refine:
            rig = _revisit(trail, spool, tracker, rig, start, setup.stills)
        sides = _settle(trail, spool, start, judge)
        picked = pick_rich([point.amount for point in trail], SAMPLES)
        samples = [Sample(spool[index], trail[index].sensors) for index in picked]

    beliefs, jumps = [point.belief for point in trail], 0.0
    if options.refine and not setup.stills:
        smoothed = smooth(trail, rig, start)
        beliefs, jumps = list(smoothed.beliefs), smoothed.jumps
    diagnosis = diagnose(samples, [trail[index].fit for index in picked], working, jumps)
    if remedy := diagnosis.remedy:
        is_same = remedy.lens == working.lens
        lens = setup.lens if is_same else remedy.lens.resized(setup.lens.width, setup.lens.height)
        diagnosis = replace(diagnosis, remedy=replace(remedy, lens=lens))
    verdicts = [
        give_verdict(belief, point.fit, rig.expect(point.sensors))
        for belief, point in zip(beliefs, trail, strict=True)
    ]
    if not diagnosis.is_trusted:
        # The poses stay, so that an overlay can show what is wrong.
        verdicts = [replace(LOST, pose=verdict.pose) for verdict in verdicts]
    return Track(verdicts, rig, sides, diagnosis)


def _revisit(
    trail: list[Waypoint],
    spool: EvidenceSpool,
    tracker: Tracker,
    rig: Rig,
    start: Belief | None,
    stills: bool,
) -> Rig:
    """Learn the camera's height and tilt from the first pass, and go over the frames again."""
    if not stills:
        drop_strays(trail, start)
    rig = rig.learned([(point.fit.lines, point.sensors) for point in trail if point.fit])
    if stills:
        trail[:] = [locate_still(spool[n], p.sensors, n, tracker, rig) for n, p in enumerate(trail)]
    else:
        follow_backward(trail, spool, tracker, rig)
    return rig


def _observe(
    frames: Iterable[tuple[Image, Sensors]], lens: Lens, spool: EvidenceSpool
) -> Iterator[tuple[Image, Evidence, Sensors]]:
    for image, sensors in frames:
        image, evidence = observe_image(image, lens)
        spool.append(evidence)
        yield image, evidence, sensors


def _settle(
    trail: list[Waypoint], spool: EvidenceSpool, start: Belief | None, judge: Judge
) -> Sides:
    if not judge.field.is_symmetric:
        return Sides(Surroundings.unseen(), [], True)

    def look(index: int, pose: Pose) -> Surroundings:
        return look_around(spool[index], judge.lens, pose, judge.field)

    return settle_sides(trail, start, judge.field, look)
