"""How well a pose explains a frame, judged both ways: image to model, and model to image."""

from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, mirror_poses, wrap_angle
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import IS_WHITE, FrameFeatures, pixel_unit
from realitysim_server.localization.core.line_fit import MATCH_WEIGHT, RESIDUAL, LineModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.scoring import LineSampler, score_poses
from realitysim_server.localization.core.stereographic import StereographicProjection

MIN_LINE_POINTS = 10.0
"""Fewer line points than this are no evidence of anything."""

SHARP = 2.0
"""The scale, in pixels, at which a fit ends and is judged."""

_MIN_PER_MARKING = 1.5
_DAMPING = np.diag([1.0, 1.0, 25.0, 10.0, 25.0, 25.0])
_BOUNDARY_SLACKS = np.array([[0.02], [-0.02]])
_BOUNDARY_POINT_COST = 1.0


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A pose for one frame. Amounts count line points.

    Of the `amount` seen, the pose has `explained` some. Of those it predicts, some are `found` and
    some `missing`. `off_boundary` counts where the carpet ends in the wrong place. `lines` is
    what the matched points say by themselves, free of the prior that found the pose.
    """

    pose: Array
    lines: Constraint
    amount: float
    explained: float
    posts: float
    found: float
    missing: float
    off_boundary: float

    @property
    def score(self) -> float:
        return (
            self.explained
            + self.posts
            - 0.5 * self.missing
            - _BOUNDARY_POINT_COST * self.off_boundary
        )

    @property
    def explained_share(self) -> float:
        return self.explained / max(self.amount, 1.0)

    @property
    def found_share(self) -> float:
        return self.found / max(self.found + self.missing, 1.0)

    @property
    def quality(self) -> float:
        """From 0 to 1. Clutter lowers one share and faint paint the other; a wrong pose, both."""
        return float(np.sqrt(self.explained_share * self.found_share))

    @property
    def agrees(self) -> bool:
        """Whether the image bears the pose out, as far as it goes."""
        return self.explained >= MIN_LINE_POINTS and self.quality >= 0.6

    def mirrored(self) -> "Hypothesis":
        return replace(self, pose=mirror_poses(self.pose), lines=self.lines.mirrored())


class MeasurementModel:
    """Holds what is fixed for a field and a lens, and weighs poses against frames."""

    def __init__(self, field: Field, lens: Lens) -> None:
        self.field, self.lens = field, lens
        self.projection = StereographicProjection(lens)
        self.sampler = LineSampler(field, lens)
        self.model = LineModel(field, pixel_unit(lens))

    def observe(self, features: FrameFeatures) -> Observation:
        return Observation(features, self.projection)

    def weigh(
        self, observation: Observation, poses: Array, scale: float = SHARP
    ) -> list[Hypothesis]:
        """A hypothesis for each pose (k, 6)."""
        features = observation.features
        found = score_poses(poses, self.sampler.everything, observation.hits)
        missing = score_poses(poses, self.sampler.everything, observation.misses)
        is_white = features.points[:, IS_WHITE]
        hypotheses = []
        for k, pose in enumerate(poses.copy()):
            pose[3] = wrap_angle(pose[3])
            matches = self.model.match(features.points, pose, scale)
            precisions = self.model.precisions(matches, _MIN_PER_MARKING)
            normal = matches[:, :6].T * precisions @ matches[:, : RESIDUAL + 1]
            information = normal[:, :6]
            optimum = pose - np.linalg.solve(information + _DAMPING, normal[:, RESIDUAL])
            explained = float(matches[:, MATCH_WEIGHT] @ is_white)
            hypotheses.append(
                Hypothesis(
                    pose=pose,
                    lines=Constraint(optimum, information),
                    amount=features.amount,
                    explained=explained,
                    posts=float(matches[:, MATCH_WEIGHT].sum()) - explained,
                    found=float(found[k]),
                    missing=float(missing[k]),
                    off_boundary=self._off_boundary(
                        Pose.from_array(pose), features.boundary[:, 2:]
                    ),
                )
            )
        return hypotheses

    def _off_boundary(self, pose: Pose, boundary: Array) -> float:
        """The carpet must end between the outer lines and a little past the stated border."""
        x, y, z = pose.field_from_camera @ boundary.T
        near, far = pose.z / np.maximum(-z - _BOUNDARY_SLACKS, 1e-6)
        far_x, far_y = self.field.half_carpet + 0.7
        too_near = np.abs(pose.x + x * near) < self.field.length / 2
        too_near &= np.abs(pose.y + y * near) < self.field.width / 2
        too_far = (np.abs(pose.x + x * far) > far_x) | (np.abs(pose.y + y * far) > far_y)
        return float(np.count_nonzero(too_near | too_far))
