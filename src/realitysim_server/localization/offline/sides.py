"""Puts all track segments of a recording on the same side of a symmetric field."""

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
from realitysim_server.localization.parameters.tagging import (
    DEFAULT_TAGGING,
    SideParameters,
    TaggingParameters,
)

# The key under which a segment links to the start that the user gave.
_START = -1
_PLANAR = [0, 1, 3]


@dataclass
class _TrackSegment:
    """The frames with a fit that were tracked one from another.

    `links` maps another segment to the log odds, from the motion, that neither or both of the two
    must be mirrored.
    """

    frames: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)
    links: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    surroundings: Surroundings = field(default_factory=Surroundings.unseen)


@dataclass(frozen=True, slots=True)
class Sides:
    """The result of the side resolution.

    `guessed` lists the frames that may be mirrored relative to the others. `follows_start` means
    that the given start decided the side of the whole recording.
    """

    surroundings: Surroundings
    guessed: list[int]
    follows_start: bool


def settle_sides(
    trajectory: Sequence[FrameState],
    start: Belief | None,
    field: Field,
    look: Callable[[int, Pose], Surroundings],
    parameters: TaggingParameters = DEFAULT_TAGGING,
) -> Sides:
    """Mirror track segments in place until they agree with each other and with the start.

    `look` returns the surroundings that the frame with an index shows from a pose.
    """
    sides = parameters.sides
    segments = _segments(trajectory, start, field, sides)
    for segment in segments.values():
        count = len(segment.frames)
        views = min(count, sides.max_views, sides.min_views + count // sides.frames_per_view)
        for index in np.linspace(0, count - 1, views).astype(int):
            segment.surroundings += look(
                segment.frames[index], Pose.from_array(segment.poses[index])
            )
    signs, guessed = _choose_signs(segments, parameters)
    # The start only mirrors all segments together, so that a rough start cannot separate them.
    odds = sum(segment.links[_START] * signs[key] for key, segment in segments.items())
    if odds < 0:
        signs = {key: -sign for key, sign in signs.items()}
    for state in trajectory:
        if signs.get(state.segment, 1) < 0:
            state.mirror()
    aligned = (
        s.surroundings if signs[key] > 0 else s.surroundings.mirrored()
        for key, s in segments.items()
    )
    return Sides(
        sum(aligned, Surroundings.unseen()), sorted(guessed), abs(odds) > sides.sure_log_odds / 3
    )


def _segments(
    trajectory: Sequence[FrameState], start: Belief | None, field: Field, parameters: SideParameters
) -> dict[int, _TrackSegment]:
    segments: dict[int, _TrackSegment] = defaultdict(_TrackSegment)
    predicted, previous = start, _START
    for index, state in enumerate(trajectory):
        if index:
            predicted = predicted.moved(state.step) if predicted and state.step else None
        if state.fit is None or state.belief is None:
            continue
        segment = segments[state.segment]
        segment.frames.append(index)
        segment.poses.append(state.belief.pose)
        if predicted and previous != state.segment:
            odds = _continuity(predicted, state.belief, field, parameters)
            segment.links[previous] += odds
            if previous != _START:
                segments[previous].links[state.segment] += odds
        predicted, previous = state.belief, state.segment
    return segments


def _continuity(
    predicted: Belief, found: Belief, field: Field, parameters: SideParameters
) -> float:
    """Return the log odds that `found`, and not its mirror image, continues from `predicted`."""
    covariance = (predicted.covariance + found.covariance)[np.ix_(_PLANAR, _PLANAR)]
    uniform_density = 1 / (4 * np.prod(field.half_carpet) * math.tau)
    expected, nearby, anywhere = parameters.gap_probabilities
    sigmas = [parameters.nearby_position_sigma] * 2 + [parameters.nearby_yaw_sigma]
    nearby_covariance = np.diag(np.square(sigmas))

    def density(candidate: Belief) -> float:
        error = pose_difference(candidate.pose, predicted.pose)[_PLANAR]
        total = anywhere * uniform_density
        for share, spread in ((expected, covariance), (nearby, covariance + nearby_covariance)):
            peak = share / math.sqrt(np.linalg.det(math.tau * spread))
            total += peak * math.exp(-0.5 * error @ np.linalg.solve(spread, error))
        return float(total)

    return math.log(density(found) / density(found.mirrored()))


def _choose_signs(
    segments: dict[int, _TrackSegment], parameters: TaggingParameters
) -> tuple[dict[int, int], list[int]]:
    """Return each segment's sign (−1 to mirror it), and the frames whose sign is a guess."""
    by_size = sorted(
        segments, key=lambda key: (-len(segments[key].frames), -segments[key].surroundings.extent)
    )
    signs: dict[int, int] = {}
    guessed: list[int] | None = None
    # Several anchors are tried, because one may share its view with no other segment.
    for anchor in by_size[: parameters.sides.anchors]:
        anchor_signs, anchor_guessed = _propagate_signs(anchor, by_size, segments, parameters)
        if guessed is None or len(anchor_guessed) < len(guessed):
            signs, guessed = anchor_signs, anchor_guessed
        if not guessed:
            break
    return signs, guessed or []


def _propagate_signs(
    anchor: int, keys: list[int], segments: dict[int, _TrackSegment], parameters: TaggingParameters
) -> tuple[dict[int, int], list[int]]:
    """Decide the signs relative to `anchor`, beginning with the most certain segments.

    Each certain segment adds its surroundings to those that the later ones are compared with.
    """
    signs, guessed, known = {anchor: 1}, [], segments[anchor].surroundings
    sure = parameters.sides.sure_log_odds
    for threshold in (4 * sure, 2 * sure, sure, sure, sure / 3, 0.0):
        for key in [key for key in keys if key not in signs]:
            segment = segments[key]
            odds = known.same_side(segment.surroundings, parameters.surroundings)
            odds += sum(link * signs.get(other, 0) for other, link in segment.links.items())
            if abs(odds) < threshold:
                continue
            signs[key] = 1 if odds >= 0 else -1
            if abs(odds) < sure:
                guessed += segment.frames
            else:
                known += segment.surroundings if odds > 0 else segment.surroundings.mirrored()
    return signs, guessed
