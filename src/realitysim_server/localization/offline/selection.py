"""Chooses each frame's pose among its candidates, with the frames before and after it.

One corner of a field looks like the three others, so a frame often fits several poses equally
well. A hidden Markov model gives each candidate its posterior probability. Its states are the
candidates up to the field's symmetry, and any frame may be skipped as unexplained.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.localization.core.belief import Belief, Constraint
from realitysim_server.localization.core.global_search import log_posterior
from realitysim_server.localization.core.measurement_model import Hypothesis
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.core.tracker import belief_from, margin
from realitysim_server.localization.offline.continuity import composed, likelihood_ratios
from realitysim_server.localization.offline.trajectory import FrameState
from realitysim_server.localization.parameters.tagging import TaggingParameters


@dataclass(frozen=True, slots=True)
class _Frame:
    """The candidates of the frame at `index`, and their log odds (k,) against no pose at all."""

    index: int
    fits: list[Hypothesis]
    beliefs: list[Belief]
    log_odds: Array


def select_poses(
    trajectory: Sequence[FrameState],
    mount_prior: MountPrior,
    start: Belief | None,
    field: Field,
    parameters: TaggingParameters,
) -> None:
    """Give each frame that has `candidates` the one that is nearly certain, or else no fit.

    A frame without candidates keeps its fit, and its neighbors must agree with it.
    """
    for state in trajectory:
        if state.candidates is not None:
            state.fit = state.belief = None
    for chain in _chains(trajectory, mount_prior, parameters):
        transitions = _transitions(chain, trajectory, field, parameters)
        first = _start_ratios(chain, trajectory, start, field, parameters)
        for frame, own in zip(
            chain, _posteriors(chain, transitions, first, parameters), strict=True
        ):
            state, best = trajectory[frame.index], int(np.argmax(own))
            if state.candidates is not None and own[best] >= parameters.selection.min_probability:
                state.fit, state.belief = frame.fits[best], frame.beliefs[best]
    drop_excursions(trajectory, field, parameters)


def drop_excursions(
    trajectory: Sequence[FrameState], field: Field, parameters: TaggingParameters
) -> None:
    """Drop each short run of fits that jumps away from the path and then back onto it.

    Frames with the same defect confirm each other in the model, as if they were independent.
    """
    fitted = [index for index, state in enumerate(trajectory) if state.fit]

    def jumps(first: int, second: int) -> bool:
        before, after = trajectory[first].belief, trajectory[second].belief
        steps = [state.step for state in trajectory[first + 1 : second + 1] if state.step]
        if not (before and after) or len(steps) < second - first:
            return False
        predicted, signs = before.moved(composed(steps)), (1, -1) if field.is_symmetric else (1,)
        distance = min(math.dist(predicted.pose[:2], sign * after.pose[:2]) for sign in signs)
        slack = parameters.continuity.turned_position_sigma
        return distance > 3 * math.hypot(predicted.position_sigma, after.position_sigma, slack)

    breaks = [n for n in range(1, len(fitted)) if jumps(fitted[n - 1], fitted[n])]
    excursions = [
        fitted[start:end]
        for start, end in pairwise(breaks)
        if end - start < parameters.passes.min_run_length
        and not jumps(fitted[start - 1], fitted[end])
    ]
    for state in (trajectory[index] for run in excursions for index in run):
        state.fit = state.belief = None


def _chains(
    trajectory: Sequence[FrameState], mount_prior: MountPrior, parameters: TaggingParameters
) -> Iterator[list[_Frame]]:
    """Yield the runs of frames with candidates, each with the settled frames at its two ends."""
    chain: list[_Frame] = []
    is_open = False
    for index, state in enumerate(trajectory):
        if state.step is None and index:
            yield from [chain] * is_open
            chain, is_open = [], False
        if state.candidates:
            constraint = mount_prior.expect(state.sensors)
            if frame := _weighed(index, state.candidates, constraint, parameters):
                chain, is_open = [*chain, frame], True
        elif state.fit and state.belief:
            certain = np.array([parameters.selection.settled_log_odds])
            settled = _Frame(index, [state.fit], [state.belief], certain)
            yield from [[*chain, settled]] * is_open
            chain, is_open = [settled], False
    yield from [chain] * is_open


def _weighed(
    index: int, candidates: list[Hypothesis], mount_prior: Constraint, parameters: TaggingParameters
) -> _Frame | None:
    """Return the candidates that fix a pose. The others only make "no pose" more likely."""
    limits, tracker = parameters.selection, parameters.tracking.tracker
    scores = np.array([log_posterior(each, mount_prior) for each in candidates])
    best = candidates[int(np.argmax(scores))]
    support = (best.explained + best.posts) / limits.full_support
    # Clutter is common, so a line that is missing says more against a pose than one too many.
    quality = max(best.found_share, 0) ** (2 / 3) * max(best.explained_share, 0) ** (1 / 3)
    log_odds = (
        limits.nats_per_quality * (quality - limits.neutral_quality) * min(support, support**0.5)
    )
    log_odds += limits.nats_per_margin * (scores - scores.max()) / margin(scores.max(), tracker)
    log_odds -= max(float(mount_prior.cost(best.pose)) - 1.5, 0)
    beliefs = [belief_from(each, mount_prior) for each in candidates]
    is_fixed = np.array(
        [
            belief.position_sigma < limits.max_position_sigma
            and belief.yaw_sigma < limits.max_yaw_sigma
            for belief in beliefs
        ]
    )
    log_odds -= np.max(log_odds[~is_fixed], initial=0.0)
    kept = [k for k in np.flatnonzero(is_fixed) if candidates[k].agrees]
    fits, beliefs = [candidates[k] for k in kept], [beliefs[k] for k in kept]
    return _Frame(index, fits, beliefs, log_odds[kept]) if kept else None


def _ratios(predicted: Belief, frame: _Frame, field: Field, parameters: TaggingParameters) -> Array:
    """Return the log likelihood ratios (k,) of the frame's candidates, on either side."""
    mirrored = [each.mirrored() for each in frame.beliefs if field.is_symmetric]
    ratios = likelihood_ratios(predicted, frame.beliefs + mirrored, field, parameters.continuity)
    return np.log(ratios.reshape(-1, len(frame.beliefs)).mean(axis=0))


def _transitions(
    chain: list[_Frame],
    trajectory: Sequence[FrameState],
    field: Field,
    parameters: TaggingParameters,
) -> dict[tuple[int, int], Array]:
    """Return the log likelihood ratios (from, to) for the pairs of frames that lie close."""
    transitions = {}
    for first, source in enumerate(chain):
        step = composed([])
        for second in range(first + 1, min(first + parameters.selection.reach + 1, len(chain))):
            between = trajectory[chain[second - 1].index + 1 : chain[second].index + 1]
            step = composed([step, *(state.step for state in between if state.step)])
            transitions[first, second] = np.array(
                [_ratios(b.moved(step), chain[second], field, parameters) for b in source.beliefs]
            )
    return transitions


def _start_ratios(
    chain: list[_Frame],
    trajectory: Sequence[FrameState],
    start: Belief | None,
    field: Field,
    parameters: TaggingParameters,
) -> Array | float:
    """Return what the user's start says about the chain's first frame."""
    leading = trajectory[1 : chain[0].index + 1]
    if start is None or any(state.fit or not state.step for state in leading):
        return 0.0
    step = composed(state.step for state in leading if state.step)
    return _ratios(start.moved(step), chain[0], field, parameters)


def _posteriors(
    chain: list[_Frame],
    transitions: dict[tuple[int, int], Array],
    first: Array | float,
    parameters: TaggingParameters,
) -> list[Array]:
    """Run the forward-backward algorithm, and return the probabilities (k,) for each frame."""
    reach, shares = parameters.selection.reach, parameters.continuity.probabilities
    # Skipping more frames than `reach` costs as much as a jump to anywhere.
    jump = math.log(shares[-1] / sum(shares))
    emissions = [frame.log_odds for frame in chain]
    emissions[0] = emissions[0] + first

    def messages(order: range) -> list[Array]:
        incoming: dict[int, Array] = {}
        beyond_reach = 0.0
        for place, own in enumerate(order):
            if place > reach:
                old = order[place - reach - 1]
                beyond_reach = np.logaddexp.reduce([beyond_reach, *incoming[old] + emissions[old]])
            terms = [np.full((1, len(emissions[own])), beyond_reach + jump * (place >= reach))]
            for other in order[max(place - reach, 0) : place]:
                link = transitions[other, own] if other < own else transitions[own, other].T
                terms.append((incoming[other] + emissions[other])[:, None] + link)
            incoming[own] = np.logaddexp.reduce(np.concatenate(terms))
        return [incoming[number] for number in range(len(chain))]

    forward, backward = messages(range(len(chain))), messages(range(len(chain))[::-1])
    endings = [
        each + emissions[number] + jump * (len(chain) - 1 - number >= reach)
        for number, each in enumerate(forward)
    ]
    total = np.logaddexp.reduce(np.concatenate([[0.0], *endings]))
    return [np.exp(a + e + b - total) for a, e, b in zip(forward, emissions, backward, strict=True)]
