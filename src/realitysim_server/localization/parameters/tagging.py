"""The tuning values of the tagger's offline steps, and the group of all its tuning values."""

# The groups are frozen, so they are safe as defaults.
# ruff: noqa: RUF009

import math
from dataclasses import dataclass, replace

from realitysim_server.localization.parameters.calibration import CalibrationParameters
from realitysim_server.localization.parameters.given_poses import GivenPoseParameters
from realitysim_server.localization.parameters.keypoints import KeypointParameters
from realitysim_server.localization.parameters.ordering import require_order
from realitysim_server.localization.parameters.selection import (
    ContinuityParameters,
    SelectionParameters,
)
from realitysim_server.localization.parameters.tracking import TrackingParameters
from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class PassParameters(Parameters):
    """Which frames the second pass searches again, and which it joins into one track."""

    max_continuation_cost: float = parameter(
        12.0,
        "nats",
        "A fit continues the fits before it if it costs less than this under their prediction.",
        high=1e4,
    )
    min_run_length: int = parameter(
        5, "frames", "A track with fewer good fits is searched again.", low=1, high=1000
    )
    min_search_points: float = parameter(
        18.0, "line points", "A doubtful frame is searched if it has this many points."
    )
    max_local_search_sigma: float = parameter(
        0.5, "m", "A frame is also searched around its predicted position, up to this sigma."
    )
    tilt_probes: int = parameter(
        24, "frames", "About this many frames without a fit are searched at every tilt.", low=1
    )


@dataclass(frozen=True)
class SmootherParameters(Parameters):
    """How the smoother weighs the line fits against the steps."""

    line_weight: float = parameter(
        0.2,
        "",
        "The information of a line fit is scaled by this, because the fit ignores blur and a "
        "rolling shutter.",
        low=1e-3,
        high=1,
    )
    nominal_innovation: float = parameter(
        6.0,
        "",
        "The squared Mahalanobis distance between a fit and its prediction is this on average.",
        low=1,
        high=1e4,
    )
    max_innovation: float = parameter(
        30.0,
        "",
        "Above this squared Mahalanobis distance, the steps that led to a fit count as wrong.",
        low=1,
        high=1e4,
    )
    allowed_jumps: int = parameter(
        2,
        "",
        "This many jumps are not counted, as they may be kidnappings or gaps in the recording.",
        high=1000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_order(self, "nominal_innovation", "max_innovation")


@dataclass(frozen=True)
class SideParameters(Parameters):
    """How the track segments are put on one side of a symmetric field."""

    sure_log_odds: float = parameter(
        3.0, "nats", "From these log odds on, a side is no longer a guess.", high=1000
    )
    min_views: int = parameter(
        4,
        "frames",
        "The surroundings of a short segment come from this many of its frames.",
        low=1,
        high=1000,
    )
    frames_per_view: int = parameter(
        12,
        "frames",
        "A segment uses one more frame for each this many that it has.",
        low=1,
        high=1000,
    )
    max_views: int = parameter(
        40,
        "frames",
        "The surroundings of a segment come from at most this many frames.",
        low=1,
        high=1000,
    )
    anchors: int = parameter(
        3,
        "",
        "This many of the longest segments are tried as the reference for the others.",
        low=1,
        high=100,
    )
    max_color_log_odds: float = parameter(
        4.0, "nats", "The colors of the surroundings count for at most this.", high=1000
    )
    venue_views: int = parameter(
        48,
        "frames",
        "A new recording is compared with about this many stored frames of its venue.",
        low=1,
        high=10000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_order(self, "min_views", "max_views")


@dataclass(frozen=True)
class SurroundingsParameters(Parameters):
    """How the colors around a field are mapped and compared."""

    wall_distances: tuple[float, ...] = parameter(
        (0.2, 1.2, 3.5),
        "m",
        "The real walls' distance is unknown, so colors are projected onto walls this far beyond "
        "the carpet.",
        high=100,
    )
    wall_height: float = parameter(
        0.5,
        "",
        "A wall's height is this share of the walls' mean distance from the center mark.",
        low=0.01,
        high=10,
    )
    chroma_gain: float = parameter(
        2.0, "", "Chroma is multiplied by this, to weigh it against brightness.", high=100
    )
    min_cells: int = parameter(
        12,
        "cells",
        "Two panoramas are compared only if they share this many cells.",
        low=1,
        high=768,
    )
    max_cells: int = parameter(
        120,
        "cells",
        "More shared cells than this do not make a comparison more certain.",
        low=1,
        high=768,
    )
    cells_per_nat: float = parameter(
        4.0,
        "cells",
        "The log odds are the correlation above the neutral one, times the shared cells, divided "
        "by this.",
        low=0.1,
        high=1000,
    )
    neutral_correlation: float = parameter(
        0.32,
        "",
        "Two different walls correlate by less than this, and two views of one wall by more.",
        high=1,
    )
    one_sided_weight: float = parameter(
        0.6,
        "",
        "The log odds are scaled by this if only one of the two sides can be compared.",
        high=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_order(self, "min_cells", "max_cells")


@dataclass(frozen=True)
class PoseEstimateParameters(Parameters):
    """The limits that give a frame its status and its confidence."""

    tracked_position_sigma: float = parameter(
        0.15,
        "m",
        "A frame is tracked only if its own lines fix the position better than this.",
        high=100,
    )
    tracked_yaw_sigma: float = parameter(
        math.radians(4),
        "rad",
        "A frame is tracked only if its own lines fix the yaw better than this.",
        high=10,
    )
    supported_sigma_factor: float = parameter(
        2.5,
        "",
        "Its own sigmas may be this many times as large, if its neighbors make up the rest.",
        low=1,
        high=100,
    )
    doubted_quality: float = parameter(
        0.85, "", "If the setup is in doubt, a tracked frame needs this quality.", high=1
    )
    doubted_markings: int = parameter(
        4, "", "If the setup is in doubt, a tracked frame must show this many markings.", high=50
    )
    doubted_certainty: float = parameter(
        0.2, "", "A doubted setup, or a guessed side, scales a frame's certainty by this.", high=1
    )
    lost_position_sigma: float = parameter(
        0.75, "m", "From this position sigma on, a frame is lost.", high=5
    )
    lost_yaw_sigma: float = parameter(
        0.6, "rad", "From this yaw sigma on, a frame is lost.", high=3
    )
    confidence_position_sigma: float = parameter(
        0.25,
        "m",
        "This position sigma alone halves the certainty that the confidence is based on.",
        low=1e-3,
        high=100,
    )
    confidence_yaw_sigma: float = parameter(
        math.radians(5),
        "rad",
        "This yaw sigma alone halves the certainty that the confidence is based on.",
        low=1e-3,
        high=10,
    )


@dataclass(frozen=True)
class TaggingParameters(Parameters):
    """All tuning values of the tagger."""

    tracking: TrackingParameters = TrackingParameters()
    passes: PassParameters = PassParameters()
    selection: SelectionParameters = SelectionParameters()
    continuity: ContinuityParameters = ContinuityParameters()
    smoother: SmootherParameters = SmootherParameters()
    sides: SideParameters = SideParameters()
    surroundings: SurroundingsParameters = SurroundingsParameters()
    keypoints: KeypointParameters = KeypointParameters()
    pose_estimate: PoseEstimateParameters = PoseEstimateParameters()
    calibration: CalibrationParameters = CalibrationParameters()
    given_poses: GivenPoseParameters = GivenPoseParameters()

    def with_tilt_sigmas(self, sigmas: tuple[float, ...]) -> "TaggingParameters":
        """Return these parameters for a head whose pitch and roll vary by at least `sigmas`."""
        prior = self.tracking.mount_prior
        wider = replace(prior, tilt_sigmas=tuple(map(max, prior.tilt_sigmas, sigmas)))
        return replace(self, tracking=replace(self.tracking, mount_prior=wider))


DEFAULT_TAGGING = TaggingParameters()
