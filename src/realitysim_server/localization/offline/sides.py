"""Puts the stretches of a recording on one side of a symmetric field."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.offline.surroundings import Surroundings
from realitysim_server.localization.offline.trajectory import FrameState

SURE = 3.0
"""The log odds, about twenty to one, from which a side is no longer a guess."""

_START = -1
_FRAMES_PER_LOOK, _MAX_LOOKS = 12, 40
_ANCHORS = 3
_PLANAR = [0, 1, 3]
# After a gap a robot is where it was expected, or near there, or anywhere.
_EXPECTED, _NEARBY, _ANYWHERE = 0.8, 0.1, 0.1
_NEARBY_SPREAD = np.diag(np.square([2.0, 2.0, 1.5]))
_THRESHOLDS = (4 * SURE, 2 * SURE, SURE, SURE, SURE / 3, 0.0)


@dataclass
class _TrackSegment:
    """`links` are the log odds that the motion keeps it and another stretch as they lie."""

    frames: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)
    links: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    look: Surroundings = field(default_factory=Surroundings.unseen)


@dataclass(frozen=True, slots=True)
class Sides:
    """`guessed` are the frames that might lie mirrored against the others.

    `follows_start` tells that the start settled the side of the whole.
    """

    surroundings: Surroundings
    guessed: list[int]
    follows_start: bool


def settle_sides(
    trajectory: Sequence[FrameState],
    start: Belief | None,
    field: Field,
    look: Callable[[int, Pose], Surroundings],
) -> Sides:
    """Mirror stretches until they agree with each other and with the start.

    `look` gives the surroundings of a frame at a pose.
    """
    segments = _segments(trajectory, start, field)
    for segment in segments.values():
        count = len(segment.frames)
        wanted = min(count, _MAX_LOOKS, 4 + count // _FRAMES_PER_LOOK)
        for index in np.linspace(0, count - 1, wanted).astype(int):
            segment.look += look(segment.frames[index], Pose.from_array(segment.poses[index]))
    signs, guessed = _agree(segments)
    # The start names the side of the whole, but a rough one must not tear it apart.
    odds = sum(segment.links[_START] * signs[key] for key, segment in segments.items())
    if odds < 0:
        signs = {key: -sign for key, sign in signs.items()}
    for point in trajectory:
        if signs.get(point.segment, 1) < 0:
            point.mirror()
    looks = (s.look if signs[key] > 0 else s.look.mirrored() for key, s in segments.items())
    return Sides(sum(looks, Surroundings.unseen()), sorted(guessed), abs(odds) > SURE / 3)


def _segments(
    trajectory: Sequence[FrameState], start: Belief | None, field: Field
) -> dict[int, _TrackSegment]:
    segments: dict[int, _TrackSegment] = defaultdict(_TrackSegment)
    carried, previous = start, _START
    for index, point in enumerate(trajectory):
        if index:
            carried = carried.moved(point.step) if carried and point.step else None
        if point.fit is None or point.belief is None:
            continue
        segment = segments[point.segment]
        segment.frames.append(index)
        segment.poses.append(point.belief.pose)
        if carried and previous != point.segment:
            odds = _continuity(carried, point.belief, field)
            segment.links[previous] += odds
            if previous != _START:
                segments[previous].links[point.segment] += odds
        carried, previous = point.belief, point.segment
    return segments


def _continuity(carried: Belief, found: Belief, field: Field) -> float:
    """The log odds that `found`, and not its mirror image, goes on from `carried`."""
    covariance = (carried.covariance + found.covariance)[np.ix_(_PLANAR, _PLANAR)]
    anywhere = 1 / (4 * np.prod(field.half_carpet) * math.tau)

    def density(candidate: Belief) -> float:
        error = pose_difference(candidate.pose, carried.pose)[_PLANAR]
        total = _ANYWHERE * anywhere
        for share, spread in ((_EXPECTED, covariance), (_NEARBY, covariance + _NEARBY_SPREAD)):
            peak = share / math.sqrt(np.linalg.det(math.tau * spread))
            total += peak * math.exp(-0.5 * error @ np.linalg.solve(spread, error))
        return float(total)

    return math.log(density(found) / density(found.mirrored()))


def _agree(segments: dict[int, _TrackSegment]) -> tuple[dict[int, int], list[int]]:
    """A sign for each stretch, and the frames of those that were guessed."""
    by_size = sorted(
        segments, key=lambda key: (-len(segments[key].frames), -segments[key].look.extent)
    )
    signs: dict[int, int] = {}
    guessed: list[int] | None = None
    # An anchor may happen to share its view with no other stretch.
    for anchor in by_size[:_ANCHORS]:
        own_signs, own_guessed = _spread_from(anchor, by_size, segments)
        if guessed is None or len(own_guessed) < len(guessed):
            signs, guessed = own_signs, own_guessed
        if not guessed:
            break
    return signs, guessed or []


def _spread_from(
    anchor: int, keys: list[int], segments: dict[int, _TrackSegment]
) -> tuple[dict[int, int], list[int]]:
    """The surest go first, and each adds to what the next are compared with."""
    signs, guessed, known = {anchor: 1}, [], segments[anchor].look
    for threshold in _THRESHOLDS:
        for key in [key for key in keys if key not in signs]:
            segment = segments[key]
            odds = known.same_side(segment.look)
            odds += sum(link * signs.get(other, 0) for other, link in segment.links.items())
            if abs(odds) < threshold:
                continue
            signs[key] = 1 if odds >= 0 else -1
            if abs(odds) < SURE:
                guessed += segment.frames
            else:
                known += segment.look if odds > 0 else segment.look.mirrored()
    return signs, guessed
