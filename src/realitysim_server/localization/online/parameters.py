"""The tuning values of the online stack, with one class for each algorithm."""

import math
from dataclasses import dataclass

from realitysim_server.errors import InputError
from realitysim_server.localization.parameters.tracking import DEFAULT_TRACKING, TrackingParameters
from realitysim_server.parameters import Parameters, parameter

_TEAM_BALL_WEIGHT = "Laue et al., §3.2, equation (1)"


@dataclass(frozen=True)
class SightingParameters(Parameters):
    """Selects a frame's landmark and line sightings, and sets their uncertainty."""

    # With at most 100 sightings, the product of their likelihoods cannot underflow.
    max_points: int = parameter(
        10, "", "A frame keeps this many landmark sightings, the most certain first.", high=50
    )
    max_lines: int = parameter(8, "", "A frame keeps this many line sightings.", high=50)
    min_line_length: float = parameter(0.3, "m", "A shorter line is ignored.", high=100)
    max_sigma: float = parameter(1.5, "m", "A sighting with a larger sigma is ignored.", high=100)
    min_distance_sigma: float = parameter(
        0.1, "m", "This is added in quadrature to the sigma of a position.", low=1e-3, high=10
    )
    min_bearing_sigma: float = parameter(
        0.035, "rad", "This is added in quadrature to the sigma of a bearing.", low=1e-4, high=3
    )
    bearing_sigma_scale: float = parameter(
        0.5, "", "This scales the bearing's sigma that the vision stack reports.", high=100
    )
    line_sigma_per_meter: float = parameter(
        0.03, "m/m", "The sigma of a line's end grows by this much with its distance.", high=10
    )


@dataclass(frozen=True)
class SightingLikelihoodParameters(Parameters):
    """Sets how well a sighting fits a landmark or a line of the map."""

    false_positive_likelihood: float = parameter(
        0.03, "", "This is the likelihood of a sighting that matches nothing.", low=1e-3, high=1
    )
    max_squared_error: float = parameter(
        20.0, "", "A larger squared Mahalanobis distance counts as no match.", low=1, high=1000
    )
    overshoot_variance: float = parameter(
        0.06, "m²", "A sighted line may pass the end of a map line with this variance.", low=1e-6
    )
    overshoot_variance_growth: float = parameter(
        0.015, "m²/m²", "The overshoot's variance grows by this times the squared distance."
    )
    # A junction loses an arm, to occlusion or to distance, more often than it gains one.
    t_seen_as_l: float = parameter(0.5, "", "This weighs a T junction seen as an L.", high=1)
    l_seen_as_t: float = parameter(0.15, "", "This weighs an L junction seen as a T.", high=1)
    x_seen_as_t: float = parameter(0.4, "", "This weighs an X junction seen as a T.", high=1)
    t_seen_as_x: float = parameter(0.15, "", "This weighs a T junction seen as an X.", high=1)


@dataclass(frozen=True)
class MonteCarloParameters(Parameters):
    """Tunes the landmark particle filter, and the cluster that gives its estimate."""

    roughening_sigmas: tuple[float, float, float] = parameter(
        (0.012, 0.012, 0.008),
        "m, m, rad",
        "Each step adds this noise to a particle's x, y and yaw.",
        low=1e-5,
        high=3,
    )
    max_off_carpet: float = parameter(1.0, "m", "A particle may lie this far beyond the carpet.")
    independent_sightings: int = parameter(
        5, "", "Sightings share the tilt's error, so they count as at most this many.", low=1
    )
    cluster_radius: float = parameter(
        0.5, "m", "A cluster's particles lie within this distance of its seed.", low=1e-3
    )
    cluster_yaw: float = parameter(
        0.45, "rad", "A cluster's particles lie within this angle of its seed.", low=1e-3, high=4
    )
    cluster_seeds: int = parameter(
        32, "", "Up to this many particles are tried as a cluster's seed.", low=1, high=5000
    )


@dataclass(frozen=True)
class ResettingParameters(Parameters):
    """Tunes sensor resetting, which adds particles when the sightings fit worse than before."""

    slow_rate: float = parameter(
        0.02, "", "An update has this weight in the long-term average of the fit.", high=1
    )
    fast_rate: float = parameter(
        0.5, "", "An update has this weight in the short-term average of the fit.", high=1
    )
    min_long_term_fit: float = parameter(
        0.4, "", "The long-term average counts as at least this.", low=1e-3, high=1
    )
    fit_ratio: float = parameter(
        0.85,
        "",
        "Resetting begins when the short-term average is below this share of the long-term one.",
        low=1e-3,
        high=1,
    )
    max_reset_share: float = parameter(
        0.5, "", "An update draws at most this share of the particles from landmarks.", high=1
    )
    candidates_per_particle: int = parameter(
        3, "", "Up to this many poses are scored for each new particle.", low=1, high=100
    )
    new_particle_weight: float = parameter(
        0.05,
        "",
        "This scales the weight of a new particle, since it was made to fit the frame.",
        low=1e-12,
        high=1,
    )
    proposal_share: float = parameter(
        0.05, "", "A pose that was found elsewhere adds this share of the particles.", high=1
    )
    pair_count: int = parameter(
        6, "", "This many pairs of sightings are drawn to compute poses.", low=1, high=1000
    )
    min_pair_distance: float = parameter(
        0.3, "m", "Two sightings that are closer together give no pose.", low=1e-3
    )
    pair_noise: float = parameter(
        0.5, "sigmas", "This much noise is added to the sightings of a pair.", high=10
    )
    pair_tolerance: float = parameter(
        1.5, "sigmas", "A pair matches two landmarks whose spacing is within this of its own."
    )
    min_compatibility: float = parameter(
        0.4, "", "A sighting matches only kinds of landmarks with at least this weight.", high=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slow_rate > self.fast_rate:
            raise InputError(
                f"slow_rate is {self.slow_rate:g}, but must not exceed fast_rate, "
                f"{self.fast_rate:g}"
            )


@dataclass(frozen=True)
class PoseFilterParameters(Parameters):
    """Sets when the particle filter and the Kalman filter hand the pose over to each other."""

    unimodal_share: float = parameter(
        0.7, "", "The particles agree once their largest cluster has this share.", high=1
    )
    good_fit_quality: float = parameter(
        0.72, "", "A line fit of at least this quality needs no global search.", high=1
    )
    max_unconfirmed_frames: int = parameter(
        4, "frames", "Tracking ends after this many frames with enough lines but no fit.", low=1
    )
    max_search_pause: int = parameter(
        8, "frames", "The pause between global searches grows up to this length."
    )
    max_proposals: int = parameter(
        4, "", "A global search gives the particle filter up to this many poses.", high=100
    )
    particle_update_interval: int = parameter(
        3, "frames", "While both filters agree, the particles are weighted this often.", low=1
    )
    max_jump: float = parameter(
        1.0, "m or rad", "After a larger jump in x, y or yaw, the side of the field is a guess."
    )
    fitting_particles: int = parameter(
        150, "", "The Kalman filter's line fit uses this many particles.", low=10, high=5000
    )
    handover_sigmas: tuple[float, float, float] = parameter(
        (0.1, 0.1, 0.05),
        "m, m, rad",
        "This uncertainty is added to the particles' pose before the Kalman filter tries it.",
        high=3,
    )
    restart_sigmas: tuple[float, float, float] = parameter(
        (0.3, 0.3, 0.2),
        "m, m, rad",
        "The particles spread this far at the start and after a fall.",
        low=1e-4,
        high=10,
    )
    realign_sigmas: tuple[float, float, float] = parameter(
        (0.05, 0.05, 0.02),
        "m, m, rad",
        "The particles spread this far when they are moved back to the Kalman filter's pose.",
        low=1e-4,
        high=10,
    )


@dataclass(frozen=True)
class BallModelParameters(Parameters):
    """Tunes the bank of Kalman filters that estimates the ball's position and velocity."""

    filter_count: int = parameter(
        12,
        "",
        "The model has this many filters, half of them for a rolling ball.",
        source="Laue et al., §3.1",
        low=2,
        high=1000,
    )
    position_noise: float = parameter(
        0.02, "m/√s", "This process noise covers errors of the robot's own path.", high=10
    )
    velocity_noise: float = parameter(
        0.12, "m/s/√s", "This process noise of a rolling ball covers an uneven carpet.", high=10
    )
    max_time_step: float = parameter(
        60.0, "s", "A longer gap between frames counts as this long.", low=1e-3, high=600
    )
    kick_probability: float = parameter(
        0.02, "", "The ball is kicked with this probability in a frame.", low=1e-12, high=1
    )
    kick_speed_sigma: float = parameter(
        1.5, "m/s", "A kick changes the velocity with this sigma.", high=100
    )
    max_kick_age: float = parameter(
        1.0, "s", "A kick is assumed to have happened at most this long ago.", high=60
    )
    stop_probability: float = parameter(
        0.05, "", "A slow ball stops with this probability in a frame.", low=1e-12, high=1
    )
    stop_speed: float = parameter(0.15, "m/s", "A ball counts as slow below this speed.")
    false_positive_log_density: float = parameter(
        -6.0, "ln(1/m²)", "A sighting with a lower log density counts as false.", low=-100, high=10
    )
    neutral_score: float = parameter(
        0.45, "", "With this score, a ball in a new place is as likely as a false one.", high=1
    )
    score_gain: float = parameter(
        5.0, "", "The log odds of a ball in a new place grow by this times its score.", high=100
    )
    association_variance: float = parameter(
        0.01, "m²", "This variance is added when one of several sightings is chosen.", high=100
    )
    restitution: float = parameter(
        0.3, "", "A ball bounces off a foot with this share of the closing speed.", high=1
    )
    bounce_position_sigma: float = parameter(
        0.03, "m", "The position has this sigma after a bounce.", low=1e-4, high=10
    )
    bounce_velocity_sigma: float = parameter(
        0.1, "m/s", "After a bounce, the sigma is this plus half the closing speed.", high=10
    )
    bounce_log_odds: float = parameter(
        1.0, "", "A predicted bounce leads the best other hypothesis by these log odds.", high=100
    )


@dataclass(frozen=True)
class BallTrackerParameters(Parameters):
    """Describes the robot's feet, and sets when a ball should have been seen."""

    sole_offset: float = parameter(
        0.1, "camera heights", "Unless given, each sole is this far beside the base.", high=10
    )
    foot_radius: float = parameter(
        0.13, "camera heights", "A foot is a disc of this radius.", high=10
    )
    nominal_ball_radius: float = parameter(
        0.1, "camera heights", "Unless given, the ball has this radius.", low=1e-3, high=10
    )
    min_ball_width: float = parameter(
        9 / 640, "image widths", "A smaller ball does not count as missing.", high=1
    )
    image_margin: float = parameter(
        0.04, "image widths", "A ball this near the image's edge is not in view.", high=0.5
    )


@dataclass(frozen=True)
class CoverageParameters(Parameters):
    """Tunes the grid that records when each part of the field was last seen."""

    cell_size: float = parameter(
        0.5, "m", "A cell's side is about this long.", source="Laue et al., §3.4", low=0.01
    )
    max_cells_per_side: int = parameter(
        40,
        "",
        "On a large field, cells grow so that a side has at most this many.",
        low=1,
        high=200,
    )
    max_age: float = parameter(60.0, "s", "All older cells count as equally old.", low=1e-3)
    min_validity: float = parameter(
        0.5, "", "A robot needs this validity to cover cells, to search or to be striker.", high=1
    )
    robot_half_width: float = parameter(
        0.3, "camera heights", "Another robot hides this much to each side of its center.", high=10
    )
    min_rolling_speed: float = parameter(
        0.05, "m/s", "A slower ball is taken to have left at the nearest outer line.", low=1e-6
    )
    throw_in_inset: float = parameter(
        0.3, "m", "The referee puts the ball back this far inside the outer lines."
    )
    throw_in_sigma: float = parameter(
        1.0, "m", "The place where the ball is put back has this sigma.", low=1e-3
    )


@dataclass(frozen=True)
class TeamBallParameters(Parameters):
    """Sets how the balls of a team's robots are merged."""

    buffer_time: float = parameter(
        0.5,
        "s",
        "A fallen robot's ball is taken from this long before its fall. A teammate's sighting "
        "can decide a robot's side for as long.",
        source="Laue et al., §3.2",
        high=60,
    )
    unseen_offset: float = parameter(
        5.0,
        "",
        "This is alpha. An unseen ball's weight halves after alpha / beta seconds.",
        source=_TEAM_BALL_WEIGHT,
    )
    unseen_rate: float = parameter(
        1.0,
        "1/s",
        "This is beta, which sets how fast an unseen ball loses weight.",
        source=_TEAM_BALL_WEIGHT,
    )
    missing_offset: float = parameter(
        4.0,
        "",
        "This is gamma. A missing ball's weight halves after gamma / delta seconds.",
        source=_TEAM_BALL_WEIGHT,
    )
    missing_rate: float = parameter(
        4.0,
        "1/s",
        "This is delta, which sets how fast a missing ball loses weight.",
        source=_TEAM_BALL_WEIGHT,
    )
    min_freshness: float = parameter(
        0.2, "", "The ball is lost when no robot's ball has this freshness.", high=1
    )
    out_of_field_margin: float = parameter(
        0.3, "m", "A ball farther beyond the outer lines is ignored as a false positive."
    )
    same_ball_distance: float = parameter(
        0.5, "m", "Two robots' balls that are closer together are the same ball."
    )


@dataclass(frozen=True)
class LocalizerParameters(Parameters):
    """Tunes what the localizer itself does between the vision stack and the filters."""

    min_tilt_sigma: float = parameter(
        math.radians(0.3),
        "rad",
        "This is added in quadrature to the sigma of the camera's tilt.",
        low=1e-4,
        high=1,
    )
    min_camera_height: float = parameter(
        0.02, "m", "A lower estimate of the camera's height counts as this.", low=1e-3, high=10
    )
    bias_window: int = parameter(
        200, "fits", "The sensors' bias is learned from this many recent line fits.", low=1
    )
    bias_interval: int = parameter(
        20, "fits", "The sensors' bias is learned again after this many line fits.", low=1
    )
    clear_ball_score: float = parameter(
        0.5, "", "A ball on a robot, on a mark or at the image's edge needs this score.", high=1
    )
    penalty_mark_distance: float = parameter(
        0.25, "m", "A ball within this distance of a penalty mark may be the mark itself."
    )
    side_votes: int = parameter(
        3, "", "This many agreeing votes of the team's ball decide a guessed side.", low=1
    )


@dataclass(frozen=True)
class OnlineParameters(Parameters):
    """Holds all tuning values of the online stack."""

    sightings: SightingParameters = SightingParameters()
    likelihood: SightingLikelihoodParameters = SightingLikelihoodParameters()
    monte_carlo: MonteCarloParameters = MonteCarloParameters()
    resetting: ResettingParameters = ResettingParameters()
    pose_filter: PoseFilterParameters = PoseFilterParameters()
    ball_model: BallModelParameters = BallModelParameters()
    ball_tracker: BallTrackerParameters = BallTrackerParameters()
    coverage: CoverageParameters = CoverageParameters()
    team_ball: TeamBallParameters = TeamBallParameters()
    localizer: LocalizerParameters = LocalizerParameters()
    tracking: TrackingParameters = DEFAULT_TRACKING


DEFAULT_ONLINE = OnlineParameters()
