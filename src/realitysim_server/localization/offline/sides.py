"""Puts all track segments of a recording on the same side of a symmetric field."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.pose import Pose
from realitysim_server.localization.core.belief import Belief
from realitysim_server.localization.offline.continuity import likelihood_ratios
from realitysim_server.localization.offline.frame_matcher import FrameMatcher
from realitysim_server.localization.offline.keypoints import KeyView
from realitysim_server.localization.offline.surroundings import Surroundings
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import (
    DEFAULT_TAGGING,
    TaggingParameters,
)

# The key under which a segment links to the start that the user gave.
_START = -1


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
    views: list[KeyView] | None = None


@dataclass(frozen=True, slots=True)
class Sides:
    """The result of the side resolution.

    `guessed` lists the frames that may be mirrored relative to the others. `follows_start` means
    that the given start decided the side of the whole recording, and `follows_venue` that the
    stored recordings did.
    """

    surroundings: Surroundings
    guessed: list[int]
    follows_start: bool
    follows_venue: bool = False

    def confirmed(self, frames: Sequence[int], by_venue: bool) -> "Sides":
        """Return the result after these frames were placed by their surroundings."""
        guessed = sorted(set(self.guessed) - set(frames))
        return replace(
            self,
            guessed=guessed,
            follows_venue=self.follows_venue or (by_venue and not self.follows_start),
        )


def settle_sides(
    trajectory: Sequence[FrameState],
    start: Belief | None,
    field: Field,
    look: Callable[[int, Pose], Surroundings],
    parameters: TaggingParameters = DEFAULT_TAGGING,
    matcher: FrameMatcher | None = None,
) -> Sides:
    """Mirror track segments in place until they agree with each other and with the start.

    `look` returns the surroundings that the frame with an index shows from a pose. With a
    `matcher`, keypoints are compared too.
    """
    sides = parameters.sides
    segments = _segments(trajectory, start, field, parameters)
    for segment in segments.values():
        count = len(segment.frames)
        views = min(count, sides.max_views, sides.min_views + count // sides.frames_per_view)
        for index in np.linspace(0, count - 1, views).astype(int):
            segment.surroundings += look(
                segment.frames[index], Pose.from_array(segment.poses[index])
            )
    signs, guessed = _SignSearch(segments, matcher, parameters).best()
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


def follow_venue(
    trajectory: Sequence[FrameState],
    sides: Sides,
    venue: Sequence[KeyView],
    matcher: FrameMatcher,
    parameters: TaggingParameters,
) -> tuple[Sides, Sequence[KeyView]]:
    """Mirror the whole recording in place if the `venue` says so, and no start has decided.

    Also return the venue's views on the recording's side, or none if that side stays unknown.
    """
    poses = {n: state.fit.pose for n, state in enumerate(trajectory) if state.fit}
    if not (venue and poses and matcher.field.is_symmetric):
        return sides, venue
    sure = sorted(poses.keys() - set(sides.guessed))
    chosen = matcher.spread(sure, parameters.keypoints.references // 3)
    views = [KeyView(poses[index], matcher.keypoints(index)) for index in chosen]
    odds = matcher.side_odds(matcher.side_support(views, venue))
    if abs(odds) < 2 * parameters.sides.sure_log_odds:
        return sides, ()
    if sides.follows_start:
        return sides, venue if odds > 0 else [view.mirrored() for view in venue]
    if odds < 0:
        for state in trajectory:
            state.mirror()
        sides = replace(sides, surroundings=sides.surroundings.mirrored())
    return replace(sides, follows_venue=True), venue


def _segments(
    trajectory: Sequence[FrameState],
    start: Belief | None,
    field: Field,
    parameters: TaggingParameters,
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
            both = [state.belief, state.belief.mirrored()]
            as_is, mirrored = likelihood_ratios(predicted, both, field, parameters.continuity)
            odds = math.log(as_is / mirrored)
            segment.links[previous] += odds
            if previous != _START:
                segments[previous].links[state.segment] += odds
        predicted, previous = state.belief, state.segment
    return segments


class _SignSearch:
    """Decides each segment's sign (−1 to mirror it), beginning with the most certain ones.

    The evidence is the motion, the colors of the surroundings, and their keypoints. Keypoints take
    time, so they are matched only where the other two leave a doubt.
    """

    def __init__(
        self,
        segments: dict[int, _TrackSegment],
        matcher: FrameMatcher | None,
        parameters: TaggingParameters,
    ) -> None:
        self._segments, self._matcher, self._parameters = segments, matcher, parameters
        self._pair_support: dict[tuple[int, int], Array] = {}

    def best(self) -> tuple[dict[int, int], list[int]]:
        """Return the signs, and the frames whose sign is a guess."""
        sizes = {key: (len(s.frames), s.surroundings.extent) for key, s in self._segments.items()}
        best: tuple[dict[int, int], list[int]] | None = None
        # Several anchors are tried, because one may share its view with no other segment.
        for anchor in sorted(sizes, key=sizes.__getitem__)[::-1][: self._parameters.sides.anchors]:
            signs, guessed = self._from_anchor(anchor)
            best = (signs, guessed) if best is None or len(guessed) < len(best[1]) else best
            if len(guessed) <= sum(len(each.frames) for each in self._segments.values()) // 4:
                break
        return best or ({}, [])

    def _from_anchor(self, anchor: int) -> tuple[dict[int, int], list[int]]:
        sure, guesses = {anchor: 1}, dict[int, int]()
        known, limit = self._segments[anchor].surroundings, self._parameters.sides.sure_log_odds
        for threshold in (4 * limit, 2 * limit, limit):
            has_grown = True
            while has_grown:
                has_grown, waiting = False, [key for key in self._segments if key not in sure]
                for key in sorted(waiting, key=lambda each: abs(each - anchor)):
                    odds = self._odds(key, sure, known)
                    if abs(odds) >= threshold:
                        sure[key], has_grown = 1 if odds > 0 else -1, True
                        own = self._segments[key].surroundings
                        known += own if odds > 0 else own.mirrored()
        waiting = [key for key in self._segments if key not in sure]
        for threshold in (limit, limit / 3, 0.0):
            for key in [key for key in waiting if key not in guesses]:
                odds = self._odds(key, sure, known) + self._motion_odds(key, guesses)
                if abs(odds) >= threshold:
                    guesses[key] = 1 if odds >= 0 else -1
        return sure | guesses, [frame for key in guesses for frame in self._segments[key].frames]

    def _motion_odds(self, key: int, signs: dict[int, int]) -> float:
        return sum(odds * signs.get(other, 0) for other, odds in self._segments[key].links.items())

    def _odds(self, key: int, signs: dict[int, int], known: Surroundings) -> float:
        """Return the log odds against mirroring a segment, given the segments with `signs`."""
        limit, motion = self._parameters.sides.sure_log_odds, self._motion_odds(key, signs)
        colors = known.same_side(self._segments[key].surroundings, self._parameters.surroundings)
        if self._matcher is None or (abs(motion) >= limit and colors * motion >= 0):
            return motion + colors if self._matcher is None else math.copysign(4 * limit, motion)
        # The segments that face the same way, or the opposite one, have the most in common.
        yaw = self._segments[key].poses[0][3]
        others = [other for other in signs if self._views(other)]
        others.sort(key=lambda other: abs(math.sin(self._segments[other].poses[0][3] - yaw)))
        support = np.zeros(2)
        for other in others[: self._parameters.keypoints.references // 3]:
            if (key, other) not in self._pair_support:
                found = self._matcher.side_support(self._views(key), self._views(other))
                self._pair_support[key, other] = self._pair_support[other, key] = found
            support = np.maximum(support, self._pair_support[key, other][:: signs[other]])
        # Both ends of a hall often have the same colors, so keypoints must be able to outvote them.
        cap = self._parameters.sides.max_color_log_odds
        return motion + min(max(colors, -cap), cap) + self._matcher.side_odds(support)

    def _views(self, key: int) -> list[KeyView]:
        segment = self._segments[key]
        if segment.views is None and self._matcher:
            count = min(self._parameters.keypoints.views_per_segment, 1 + len(segment.frames) // 4)
            poses = dict(zip(segment.frames, segment.poses, strict=True))
            chosen = self._matcher.spread(segment.frames, count)
            segment.views = [KeyView(poses[n], self._matcher.keypoints(n)) for n in chosen]
        return segment.views or []
