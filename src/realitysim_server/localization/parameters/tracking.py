"""The tuning values of the tracker, and the group that the tagger and the online stack share."""

# The groups are frozen, so they are safe as defaults.
# ruff: noqa: RUF009

from dataclasses import dataclass

from realitysim_server.localization.parameters.measurement import (
    LikelihoodParameters,
    LineFitParameters,
    MeasurementParameters,
)
from realitysim_server.localization.parameters.motion import (
    MotionParameters,
    MountPriorParameters,
    OpticalFlowParameters,
    VisualOdometryParameters,
)
from realitysim_server.localization.parameters.ordering import require_order
from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class ParticleFilterParameters(Parameters):
    """How the particles are resampled within one frame."""

    min_effective_share: float = parameter(
        0.1,
        "",
        "The weights are flattened until the effective sample size is this share of the particles.",
        high=0.9,
    )
    jitter: float = parameter(
        0.6,
        "",
        "Before each further iteration, the particles get noise of this share of their spread.",
        high=2,
    )
    min_position_jitter: tuple[float, ...] = parameter(
        (0.003, 0.003, 0.002),
        "m",
        "The noise in x, y and z is at least this large.",
        low=1e-4,
        high=1,
    )
    min_angle_jitter: float = parameter(
        0.001, "rad", "The noise in each angle is at least this large.", low=1e-4, high=1
    )


@dataclass(frozen=True)
class GlobalSearchParameters(Parameters):
    """How the whole field is searched for the pose of one frame."""

    cells_per_field: int = parameter(
        70,
        "cells",
        "The voting grid has this many cells along the field's longer side.",
        low=20,
        high=200,
    )
    directions: int = parameter(
        8, "", "A vote tells this many directions of a line apart.", low=4, high=32
    )
    max_voters: int = parameter(
        64,
        "line points",
        "At most this many points vote, and take part in the coarse fits.",
        low=4,
        high=500,
    )
    tilt_ranges: tuple[float, ...] = parameter(
        (2.2, 1.8),
        "sigmas",
        "The pitch and the roll are tried up to this distance from their prior.",
        high=5,
    )
    tilt_steps: tuple[float, ...] = parameter(
        (0.04, 0.06),
        "rad",
        "The pitches and the rolls that are tried lie at least this far apart.",
        low=0.005,
        high=1,
    )
    relative_pitch_step: float = parameter(
        0.14,
        "",
        "Pitches lie apart by this share of the far points' angle below the horizon.",
        high=1,
    )
    max_tilt_steps: int = parameter(
        7,
        "",
        "At most this many rolls are tried on each side of the prior.",
        low=1,
        high=15,
    )
    min_yaw_support: float = parameter(
        0.6, "", "A yaw is tried if it has more than this share of the best yaw's support.", high=1
    )
    peaks: int = parameter(
        3, "", "This many positions are kept for each combination of tilt and yaw.", low=1, high=20
    )
    coarse_fits: int = parameter(
        240, "", "This many of the best votes are fitted to the voting points.", low=1, high=5000
    )
    coarse_scales: tuple[float, ...] = parameter(
        (24.0, 16.0, 10.0, 6.0, 4.0),
        "px",
        "A coarse fit does one iteration at each of these scales.",
        low=0.2,
        high=100,
    )
    full_fits: int = parameter(
        16, "", "This many of the best coarse fits are fitted to all points.", low=1, high=500
    )
    full_scales: tuple[float, ...] = parameter(
        (8.0, 6.0, 4.0, 3.0),
        "px",
        "A full fit goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    max_distance_off_carpet: float = parameter(
        1.0, "m", "A pose that lies farther than this beyond the carpet is dropped.", high=100
    )
    same_position: float = parameter(
        0.3, "m", "Two poses count as one solution only if they are closer than this.", high=10
    )
    same_yaw: float = parameter(
        0.15,
        "rad",
        "Two poses count as one solution only if their yaws differ by less than this.",
        high=3.2,
    )


@dataclass(frozen=True)
class TrackerParameters(Parameters):
    """When the tracker fits, searches and gives up.

    As its sigmas grow, a prediction counts as precise, rough, vague and finally lost.
    """

    start_position_sigmas: tuple[float, ...] = parameter(
        (0.5, 0.5, 0.2),
        "m",
        "A start that the user gives is uncertain by this much in x, y and z.",
        low=1e-3,
        high=10,
    )
    start_angle_sigmas: tuple[float, ...] = parameter(
        (0.35, 0.3, 0.2),
        "rad",
        "A start that the user gives is uncertain by this much in yaw, pitch and roll.",
        low=1e-3,
        high=3,
    )
    rough_position_sigma: float = parameter(
        0.08, "m", "Above this position sigma, the particle filter does more iterations.", high=10
    )
    rough_yaw_sigma: float = parameter(
        0.04, "rad", "Above this yaw sigma, the particle filter does more iterations.", high=3
    )
    vague_position_sigma: float = parameter(
        0.3, "m", "Above this position sigma, a global search checks even a confirmed fit.", high=10
    )
    vague_yaw_sigma: float = parameter(
        0.2, "rad", "Above this yaw sigma, a global search checks even a confirmed fit.", high=3
    )
    lost_position_sigma: float = parameter(
        1.2, "m", "Above this position sigma, the prediction is dropped.", high=10
    )
    lost_yaw_sigma: float = parameter(
        0.9, "rad", "Above this yaw sigma, the prediction is dropped.", high=3
    )
    precise_levels: tuple[int, ...] = parameter(
        (1,),
        "",
        "Before a line fit, the particle filter iterates at these pyramid levels if the "
        "prediction is precise.",
        high=2,
    )
    rough_levels: tuple[int, ...] = parameter(
        (2, 2, 1, 1),
        "",
        "Before a line fit, the particle filter iterates at these pyramid levels if the "
        "prediction is rough.",
        high=2,
    )
    unrefined_precise_levels: tuple[int, ...] = parameter(
        (2, 1, 1, 0, 0, 0),
        "",
        "Without a line fit, the particle filter iterates at these pyramid levels if the "
        "prediction is precise.",
        high=2,
    )
    unrefined_rough_levels: tuple[int, ...] = parameter(
        (2, 2, 2, 1, 1, 0, 0, 0),
        "",
        "Without a line fit, the particle filter iterates at these pyramid levels if the "
        "prediction is rough.",
        high=2,
    )
    unrefined_restart_levels: tuple[int, ...] = parameter(
        (1, 1, 0, 0, 0, 0),
        "",
        "Without a line fit, the particle filter iterates at these pyramid levels after a global "
        "search.",
        high=2,
    )
    unrefined_scale: float = parameter(
        4.0,
        "px",
        "Without a line fit, the best particle is scored at this scale, because it is only near "
        "the optimum.",
        low=0.2,
        high=100,
    )
    prediction_scales: tuple[float, ...] = parameter(
        (8.0, 4.0),
        "px",
        "A fit from the prediction goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    particle_scales: tuple[float, ...] = parameter(
        (7.0, 3.0),
        "px",
        "A fit from the best particle goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    retry_scales: tuple[float, ...] = parameter(
        (12.0, 7.0, 4.0, 3.0),
        "px",
        "A further attempt at a fit goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    good_quality: float = parameter(
        0.8,
        "",
        "Above this quality, a fit from a precise prediction needs no further attempt.",
        high=1,
    )
    poor_quality: float = parameter(
        0.7, "", "Below this quality, a fit calls for a global search.", high=1
    )
    min_search_points: float = parameter(
        25.0,
        "line points",
        "A global search needs this many points, and a new pose from it must explain as many.",
        high=1e4,
    )
    max_search_pause: int = parameter(
        8,
        "frames",
        "The pause between global searches that do not help grows up to this length.",
        high=1000,
    )
    max_prior_cost: float = parameter(
        8.0,
        "nats",
        "A pose from a global search continues the track if it costs less than this under the "
        "prediction.",
        high=1e4,
    )
    min_margin: float = parameter(
        8.0,
        "line points",
        "A hypothesis must lead by at least this much to count as the better one.",
        high=1e4,
    )
    relative_margin: float = parameter(
        0.1, "", "A hypothesis must also lead by this share of the score.", high=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_order(self, "rough_position_sigma", "vague_position_sigma", "lost_position_sigma")
        require_order(self, "rough_yaw_sigma", "vague_yaw_sigma", "lost_yaw_sigma")


@dataclass(frozen=True)
class TrackingParameters(Parameters):
    """All tuning values that the tagger and the online stack share."""

    mount_prior: MountPriorParameters = MountPriorParameters()
    motion: MotionParameters = MotionParameters()
    optical_flow: OpticalFlowParameters = OpticalFlowParameters()
    visual_odometry: VisualOdometryParameters = VisualOdometryParameters()
    line_fit: LineFitParameters = LineFitParameters()
    likelihood: LikelihoodParameters = LikelihoodParameters()
    measurement: MeasurementParameters = MeasurementParameters()
    particle_filter: ParticleFilterParameters = ParticleFilterParameters()
    global_search: GlobalSearchParameters = GlobalSearchParameters()
    tracker: TrackerParameters = TrackerParameters()


DEFAULT_TRACKING = TrackingParameters()
