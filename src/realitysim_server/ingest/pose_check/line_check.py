"""Measures how well poses fit the lines in a sample of a recording's frames."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.db.records import USABLE
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.recording.opening import Recording, SourceFrame
from realitysim_server.ingest.setup_estimation import recording_colors
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.offline.rough_poses import (
    PoseCorrection,
    RoughPoseFitter,
    has_nominal_tilt,
)
from realitysim_server.localization.parameters.given_poses import GivenPoseParameters
from realitysim_server.localization.parameters.tagging import TaggingParameters
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.field.lines import working_lens

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class LineAgreement:
    """The correction of each checked frame by its index, or None where no pose near it fits."""

    corrections: dict[int, PoseCorrection | None]
    parameters: GivenPoseParameters

    @property
    def confirmed(self) -> dict[int, PoseCorrection]:
        return {index: each for index, each in self.corrections.items() if each}

    @property
    def share(self) -> float:
        return len(self.confirmed) / max(len(self.corrections), 1)

    @property
    def fits(self) -> bool:
        return bool(self.confirmed) and self.share >= self.parameters.min_confirmed_share

    @property
    def fits_well(self) -> bool:
        """Whether most poses are confirmed, and are no farther off than rough ones."""
        is_near = self.deviation(self.confirmed) < self.parameters.warning_deviation
        return is_near and self.share >= self.parameters.warning_share

    @property
    def is_convincing(self) -> bool:
        """Whether the poses fit too many markings to do so by chance."""
        markings = sum(each.markings for each in self.confirmed.values())
        return (self.fits_well or self.is_exact) and markings >= self.parameters.min_markings

    @property
    def is_exact(self) -> bool:
        """Whether the lines hardly move the poses that they confirm."""
        return self.fits and self.deviation(self.confirmed) < self.parameters.exact_deviation

    @property
    def is_beyond_doubt(self) -> bool:
        return self.is_exact and self.share >= self.parameters.exact_confirmed_share

    @property
    def median_shift(self) -> Array:
        """The shift (3,) in meters that the confirmed poses have in common."""
        shifts = [each.offset[:3] for each in self.confirmed.values()]
        return np.asarray(np.median(shifts, axis=0)) if shifts else np.zeros(3)

    def deviation(self, indices: Iterable[int], shift: Array | float = 0.0) -> float:
        """Return the mean size in sigmas of these frames' corrections, apart from a `shift` (3,).

        A frame that is not confirmed counts with the largest size.
        """
        parameters, sizes = self.parameters, []
        for each in map(self.corrections.__getitem__, indices):
            distance = np.linalg.norm(each.offset[:3] - shift) if each else math.inf
            angle = each.angle if each else math.inf
            size = math.hypot(distance / parameters.position_sigma, angle / parameters.angle_sigma)
            sizes.append(min(size, parameters.max_deviation))
        return float(np.mean(sizes)) if sizes else parameters.max_deviation


class LineCheck:
    """Compares poses with a recording's lines. It reads each frame of its samples only once."""

    def __init__(self, recording: Recording, parameters: TaggingParameters) -> None:
        self.recording, self.parameters = recording, parameters.given_poses
        self._observations: dict[int, Observation | None] = {}
        self._lens, self._tracking = working_lens(recording.lens), parameters.tracking

    @cached_property
    def model(self) -> MeasurementModel:
        return MeasurementModel(self.recording.field, self._lens, self._tracking)

    def sample(self, indices: Iterable[int]) -> dict[int, Observation]:
        """Return the frames with enough lines from an even sample of these.

        The sample comes from a low-discrepancy order of all frames, so similar sets share most.
        """
        ordered = sorted(indices, key=_spread_order)
        chosen = sorted(ordered[: self.parameters.sampled_frames])
        for index in (index for index in chosen if index not in self._observations):
            self._observations[index] = self._observe(index)
        return {index: each for index in chosen if (each := self._observations[index])}

    def has_lines(self) -> bool:
        """Return whether a sample of all frames shows enough lines to check any pose."""
        if any(self._observations.values()):
            return True
        return bool(self.sample(range(len(self.recording.names))))

    def agreement(
        self, tags: Sequence[Tag], *, screen: bool = False, search_around: bool = True
    ) -> LineAgreement:
        """Check a sample of the tags, of which there is one for each frame.

        With `screen`, the check ends early if the first frames do not fit. Without
        `search_around`, it may miss poses that are only roughly right.
        """
        poses, corrections = _usable_poses(tags), {}
        nominal_tilt, sample = has_nominal_tilt(poses.values()), self.sample(poses)
        for count, index in enumerate(sorted(sample, key=_spread_order), start=1):
            corrections[index] = self._fitter.correct(
                sample[index], poses[index], nominal_tilt, search_around=search_around
            )
            is_screened = screen and count == self.parameters.screened_frames
            if is_screened and sum(map(bool, corrections.values())) <= 1:
                break
        return LineAgreement(corrections, self.parameters)

    def refined(
        self, tags: Sequence[Tag], on_frame: Callable[[], None] | None = None
    ) -> tuple[list[Tag], LineAgreement]:
        """Return the tags with each pose fitted to its frame's lines, where they confirm it."""
        poses, refined, corrections = _usable_poses(tags), list(tags), {}
        nominal_tilt = has_nominal_tilt(poses.values())
        for index, tag in enumerate(tags):
            if index in poses and (observation := self._observe(index)):
                corrections[index] = self._fitter.correct(observation, poses[index], nominal_tilt)
                if correction := corrections[index]:
                    refined[index] = replace(tag, pose=correction.pose)
            if on_frame:
                on_frame()
        return refined, LineAgreement(corrections, self.parameters)

    @cached_property
    def _fitter(self) -> RoughPoseFitter:
        return RoughPoseFitter(self.model, self.parameters)

    @cached_property
    def _colors(self) -> FieldColors | None:
        return recording_colors(self.recording)

    def _observe(self, index: int) -> Observation | None:
        """Return the frame's observation, or None if it is unreadable or has too few lines."""
        [frame] = self.recording.frames([index])
        if not isinstance(frame, SourceFrame):
            return None
        features = observe_image(frame.image, self._lens, self._colors)[1]
        is_rich = features.amount >= self.parameters.min_points
        return self.model.observe(features) if is_rich else None


def _spread_order(index: int) -> float:
    return index * _GOLDEN_RATIO % 1


def _usable_poses(tags: Sequence[Tag]) -> dict[int, Pose]:
    return {n: tag.pose for n, tag in enumerate(tags) if tag.pose and tag.status in USABLE}
