"""Measures how well a pose explains a frame, from image to model and from model to image."""

from dataclasses import dataclass, replace

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, mirror_poses, wrap_angle
from realitysim_server.localization.core.belief import Constraint
from realitysim_server.localization.core.features import (
    ACROSS,
    ALONG,
    IS_WHITE,
    RAY,
    WEIGHT,
    WIDTH,
    FrameFeatures,
    pixel_unit,
)
from realitysim_server.localization.core.line_fit import MARKING, MATCH_WEIGHT, RESIDUAL, LineModel
from realitysim_server.localization.core.observation import Observation
from realitysim_server.localization.core.scoring import LineSampler, score_poses
from realitysim_server.localization.core.stereographic import StereographicProjection
from realitysim_server.localization.parameters.measurement import MeasurementParameters
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING, TrackingParameters

# This keeps the optimum of the lines at the given pose in the directions that they leave free.
_DAMPING = np.diag([1.0, 1.0, 25.0, 10.0, 25.0, 25.0])


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A candidate pose (6,) for one frame, with counts of the line points that support it.

    The frame has `amount` points that may be paint, and the pose matches `explained` of them.
    `posts` counts the matched points on the goals. Of the points that the pose predicts, some are
    `found` and some are `missing`. `off_boundary` counts the field boundary points that lie in a
    wrong place. `lines` is the constraint from the matched points alone, without the prior that led
    to the pose. `markings` counts the markings and bars that have several matched points.
    """

    pose: Array
    lines: Constraint
    amount: float
    explained: float
    posts: float
    found: float
    missing: float
    off_boundary: float
    parameters: MeasurementParameters = DEFAULT_TRACKING.measurement
    markings: int = 0

    @property
    def score(self) -> float:
        """The log likelihood, in units of line points."""
        return (
            self.explained
            + self.posts
            - self.parameters.missing_point_cost * self.missing
            - self.parameters.boundary_point_cost * self.off_boundary
        )

    @property
    def explained_share(self) -> float:
        return (self.explained + self.posts) / max(self.amount + self.posts, 1.0)

    @property
    def found_share(self) -> float:
        return (self.found + self.posts) / max(self.found + self.posts + self.missing, 1.0)

    @property
    def quality(self) -> float:
        """The geometric mean, from 0 to 1, of the explained share and the found share.

        Clutter lowers the first and faint paint the second, but a wrong pose lowers both.
        """
        return float(np.sqrt(max(self.explained_share * self.found_share, 0)))

    @property
    def agrees(self) -> bool:
        """Whether the image supports the pose. It may still leave a direction free."""
        return (
            self.explained >= self.parameters.min_line_points
            and self.quality >= self.parameters.min_quality
        )

    def mirrored(self) -> "Hypothesis":
        return replace(self, pose=mirror_poses(self.pose), lines=self.lines.mirrored())


class MeasurementModel:
    """Scores poses against frames, for one field and one lens.

    A `Tracker` or a `GlobalSearch` that is built on this model uses its `parameters` too.
    """

    def __init__(
        self, field: Field, lens: Lens, parameters: TrackingParameters = DEFAULT_TRACKING
    ) -> None:
        self.field, self.lens, self.parameters = field, lens, parameters
        self.projection = StereographicProjection(lens, parameters.likelihood)
        self.sampler = LineSampler(field, lens, parameters.likelihood)
        self.model = LineModel(field, pixel_unit(lens), parameters.line_fit)

    def observe(self, features: FrameFeatures) -> Observation:
        """Draw a frame's features on the stereographic grid."""
        return Observation(features, self.projection, self.parameters.likelihood)

    def evaluate(
        self, observation: Observation, poses: Array, scale: float | None = None
    ) -> list[Hypothesis]:
        """Return a hypothesis for each pose (k, 6). `scale` defaults to the fit's final scale."""
        features, parameters = observation.features, self.parameters.measurement
        scale = self.parameters.line_fit.final_scale if scale is None else scale
        found = score_poses(poses, self.sampler.everything, observation.hits)
        missing = score_poses(poses, self.sampler.everything, observation.misses)
        is_white = features.points[:, IS_WHITE]
        hypotheses = []
        for k, pose in enumerate(poses.copy()):
            pose[3] = wrap_angle(pose[3])
            matches = self.model.match(features.points, pose, scale)
            precisions = self.model.precisions(matches, parameters.min_points_per_marking)
            normal = matches[:, :6].T * precisions @ matches[:, : RESIDUAL + 1]
            information = normal[:, :6]
            optimum = pose - np.linalg.solve(information + _DAMPING, normal[:, RESIDUAL])
            explained = float(matches[:, MATCH_WEIGHT] @ is_white)
            per_marking = np.bincount(matches[:, MARKING].astype(int) + 1, matches[:, MATCH_WEIGHT])
            hypotheses.append(
                Hypothesis(
                    pose=pose,
                    lines=Constraint(optimum, information),
                    amount=features.amount - self._too_thin(features.points, pose, matches),
                    explained=explained,
                    posts=float(matches[:, MATCH_WEIGHT].sum()) - explained,
                    found=float(found[k]),
                    missing=float(missing[k]),
                    off_boundary=self._off_boundary(Pose.from_array(pose), features.boundary),
                    parameters=parameters,
                    markings=int(np.count_nonzero(per_marking >= parameters.min_line_points / 2)),
                )
            )
        return hypotheses

    def _too_thin(self, points: Array, pose: Array, matches: Array) -> float:
        """Return the weight of the unmatched points that are far too thin for a line there.

        These lie on cables or seams, so they say little against the pose.
        """
        parameters = self.parameters.measurement
        widths = points[:, WIDTH] * meters_per_pixel(points, pose)
        is_thin = widths < parameters.cable_width * self.field.line_width
        unmatched = points[:, WEIGHT] * points[:, IS_WHITE] * (matches[:, MATCH_WEIGHT] == 0)
        return parameters.cable_discount * float(unmatched @ is_thin)

    def _off_boundary(self, pose: Pose, boundary: Array) -> float:
        """Count the boundary points that lie within the outer lines, or far beyond the border."""
        parameters = self.parameters.measurement
        x, y, z = pose.field_from_camera @ boundary[:, 2:].T
        tolerance = parameters.boundary_angle_tolerance
        near, far = pose.z / np.maximum(-z - [[tolerance], [-tolerance]], 1e-6)
        far_x, far_y = self.field.half_carpet + parameters.boundary_distance_tolerance
        too_near = np.abs(pose.x + x * near) < self.field.length / 2
        too_near &= np.abs(pose.y + y * near) < self.field.width / 2
        too_far = (np.abs(pose.x + x * far) > far_x) | (np.abs(pose.y + y * far) > far_y)
        return float(np.count_nonzero(too_near | too_far))


def meters_per_pixel(points: Array, pose: Array) -> Array:
    """Return the meters (n,) on the ground that a pixel spans across each point's line."""
    rotation = Pose.from_array(pose).field_from_camera.T
    rays, down = points[:, RAY] @ rotation, np.maximum(-points[:, RAY] @ rotation[:, 2:], 1e-3)
    across, along = (
        (step + rays * step[:, 2:] / down)[:, :2]
        for step in (points[:, ACROSS] @ rotation, points[:, ALONG] @ rotation)
    )
    area = np.abs(across[:, 0] * along[:, 1] - across[:, 1] * along[:, 0])
    return np.asarray(area / (np.hypot(*along.T) + 1e-12) * pose[2] / down[:, 0])
