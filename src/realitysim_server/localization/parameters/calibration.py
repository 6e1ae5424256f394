"""The tuning values that check and correct the given field, lens and mount.

The fitness of a setup is the mean quality, from 0 to 1, of the best pose of each sample frame.
"""

# The groups are frozen, so they are safe as defaults.
# ruff: noqa: RUF009

from dataclasses import dataclass

from realitysim_server.localization.parameters.field_fit import FieldFitParameters
from realitysim_server.localization.parameters.ordering import require_order
from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class CalibrationCheckParameters(Parameters):
    """Which frames and setups are tried, and what their fitness means."""

    min_line_points: float = parameter(
        40.0,
        "line points",
        "A frame with fewer points is not used, because it fits almost any setup.",
        low=1,
        high=1e4,
    )
    good_fitness: float = parameter(
        0.8, "", "A correct setup reaches this fitness, even with robots and glare in view.", high=1
    )
    min_fitness: float = parameter(
        0.65, "", "Below this fitness, a setup does not explain the frames.", high=1
    )
    focal_factor: float = parameter(
        1.1,
        "",
        "The focal lengths that are tried differ by this factor, four times in each direction.",
        low=1,
        high=1.2,
    )
    height_factor: float = parameter(
        1.25,
        "",
        "The heights that are tried differ by this factor, four times in each direction.",
        low=1,
        high=2,
    )
    pitches: tuple[float, ...] = parameter(
        (0.1, 0.5, 0.9, 1.3),
        "rad",
        "These pitches are tried, except for those within 0.2 rad of the given one.",
        low=-1.5,
        high=1.5,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_order(self, "min_fitness", "good_fitness")


@dataclass(frozen=True)
class SelfCalibrationParameters(Parameters):
    """How a lens and a mount are found from rough ones."""

    sweep_samples: int = parameter(
        5, "frames", "The setups of a sweep are compared on this many samples.", low=1, high=1000
    )
    max_sweeps: int = parameter(2, "", "At most this many sweeps may change the setup.", high=4)
    max_rounds: int = parameter(
        4, "", "Global search and bundle adjustment take turns at most this often.", low=1, high=100
    )
    convergence: float = parameter(
        0.005,
        "",
        "The rounds end when the focal length and the height change by less than this share.",
        high=1,
    )
    min_relative_quality: float = parameter(
        0.7,
        "",
        "A frame is adjusted if its quality exceeds this share of the best frame's quality.",
        high=0.99,
    )


@dataclass(frozen=True)
class LensFitParameters(Parameters):
    """The bundle adjustment of a lens.

    The five lens values are the log focal length, the principal point's u and v in image widths,
    and two radial distortion terms.
    """

    pinhole_sigmas: tuple[float, ...] = parameter(
        (0.3, 0.015, 0.015, 0.15, 0.08),
        "",
        "The prior on the five values of a pinhole lens has these sigmas.",
        low=1e-4,
        high=1,
    )
    fisheye_sigmas: tuple[float, ...] = parameter(
        (0.3, 0.02, 0.02, 0.05, 0.02),
        "",
        "The prior on the five values of a fisheye lens has these sigmas.",
        low=1e-4,
        high=1,
    )
    max_step: tuple[float, ...] = parameter(
        (0.05, 0.01, 0.01, 0.05, 0.05),
        "",
        "One iteration changes the five lens values by at most this much.",
        low=1e-4,
        high=0.2,
    )
    marking_sigma: float = parameter(
        0.015,
        "m",
        "Each marking may move by this much, so that a misplaced line does not distort the lens.",
        low=1e-4,
        high=1,
    )
    independent_frames: float = parameter(
        6.0,
        "frames",
        "Frames share errors, such as a rolling shutter, so together they count as at most this "
        "many.",
        low=1,
        high=1000,
    )
    scales: tuple[float, ...] = parameter(
        (8.0, 8.0, 6.0, 6.0, 4.0, 4.0, 3.0),
        "px",
        "The adjustment goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    converged_scale: float = parameter(
        3.0,
        "px",
        "Once the lens hardly changes, the scales above this one are skipped.",
        low=0.2,
        high=100,
    )
    refit_scales: tuple[float, ...] = parameter(
        (6.0, 4.0, 3.0),
        "px",
        "The last fit of each pose goes through these scales before the final scale.",
        low=0.2,
        high=100,
    )
    min_inlier_weight: float = parameter(
        0.02, "", "A point's residual is reported if its match has more weight than this.", high=0.5
    )


@dataclass(frozen=True)
class DiagnosisParameters(Parameters):
    """When the tagger reports that the field, the lens or the mount is wrong."""

    samples: int = parameter(
        12, "frames", "The diagnosis uses at most this many frames.", low=1, high=1000
    )
    focal_tolerance: float = parameter(
        0.04,
        "",
        "The focal length may be wrong by this share, or by half of it if a correction clearly "
        "helps.",
        high=10,
    )
    height_tolerance: float = parameter(
        0.15, "", "The logarithm of the height may be wrong by this much.", high=10
    )
    pitch_tolerance: float = parameter(
        0.35, "rad", "The pitch may be wrong by this much.", high=3.2
    )
    position_tolerance: float = parameter(
        0.1,
        "m",
        "The poses stay trusted if a corrected lens or mount moves them by less than this.",
        high=100,
    )
    preset_position_tolerance: float = parameter(
        0.2,
        "m",
        "The poses are not trusted if a better field preset moves them by more than this.",
        high=100,
    )
    plausible_margin: float = parameter(
        0.02,
        "",
        "No other setups are tried if the given one shows no fault and exceeds the good fitness "
        "by this much.",
        high=1,
    )
    clear_gain: float = parameter(
        0.04, "", "A setup is clearly better if its fitness is higher by this much.", high=1
    )
    followed_share: float = parameter(
        0.9,
        "",
        "If this share of the frames with lines has a fit, a lower fitness will do.",
        high=1,
    )
    checked_presets: int = parameter(
        3, "", "This many of the likelier presets are checked on all samples.", low=1, high=100
    )
    line_width_ratio: float = parameter(
        1.6, "", "Lines that are this many times wider than the field's are a fault.", low=1
    )
    refinement_gain: float = parameter(
        0.015, "", "A lens without distortion terms is refined if its fitness gains this.", high=1
    )
    min_correction_gain: float = parameter(
        0.15,
        "",
        "A corrected setup below the good fitness is accepted only if it gains this much.",
        high=1,
    )
    max_jump_share: float = parameter(
        0.02,
        "",
        "A setup is suspect if this share of the poses contradict the measured motion.",
        high=1,
    )
    absent_found_share: float = parameter(
        0.3, "", "A marking counts as absent only if less than this share of it is found.", high=1
    )
    absent_points: float = parameter(
        40.0,
        "line points",
        "A marking counts as absent only if this many of its points are missing in total.",
        low=1,
        high=1e4,
    )
    absent_frames: int = parameter(
        3,
        "frames",
        "A marking counts as absent only if it is clearly missing in this many frames.",
        low=1,
        high=1000,
    )


@dataclass(frozen=True)
class EstimationParameters(Parameters):
    """The grid on which an unknown lens and height are sought."""

    frames: int = parameter(
        64, "frames", "The samples are picked from this many frames.", low=1, high=1000
    )
    samples: int = parameter(14, "frames", "This many frames are samples.", low=1, high=200)
    pinhole_views: tuple[float, ...] = parameter(
        (0.85, 1.05, 1.3, 1.55),
        "rad",
        "Pinhole lenses are tried with these angles across the long side.",
        low=0.1,
        high=2.5,
    )
    fisheye_views: tuple[float, ...] = parameter(
        (1.75, 2.15, 2.6, 3.1),
        "rad",
        "Fisheye lenses are tried with these angles across the long side.",
        low=0.1,
        high=4,
    )
    heights: tuple[float, ...] = parameter(
        (0.17, 0.24, 0.33, 0.44, 0.58, 0.77, 1.03, 1.4),
        "m",
        "These camera heights are tried.",
        low=0.05,
        high=5,
    )
    round_samples: tuple[int, ...] = parameter(
        (4, 8), "frames", "The first two rounds end after this many samples.", low=1, high=200
    )
    round_survivors: tuple[int, ...] = parameter(
        (20, 8, 3), "", "This many setups are left after each round.", low=1, high=100
    )
    rough_scale: float = parameter(
        3.5, "px", "A setup of the grid is judged at this scale.", low=0.5, high=50
    )
    rough_height_sigma: float = parameter(
        0.13, "", "A height of the grid has this relative sigma.", low=0.01, high=1
    )
    final_rounds: int = parameter(
        2, "", "The best setup is searched and adjusted this many more times.", high=20
    )


@dataclass(frozen=True)
class LensReportParameters(Parameters):
    """Which frames `calibrate lens` uses, and when it refuses or doubts its result."""

    frames: int = parameter(200, "frames", "This many frames are looked at.", low=1, high=10_000)
    samples: int = parameter(
        40, "frames", "This many with the most lines are used.", low=1, high=200
    )
    few_frames: int = parameter(
        10, "frames", "A result from fewer frames gets a warning.", high=200
    )
    min_fitness: float = parameter(0.65, "", "A result with a lower fitness is refused.", high=1)
    max_focal_sigma: float = parameter(
        0.02, "", "A larger relative sigma of the focal length gets a warning.", high=1
    )


@dataclass(frozen=True)
class CalibrationParameters(Parameters):
    """All tuning values of the calibration from field lines."""

    check: CalibrationCheckParameters = CalibrationCheckParameters()
    self_calibration: SelfCalibrationParameters = SelfCalibrationParameters()
    lens_fit: LensFitParameters = LensFitParameters()
    lens_report: LensReportParameters = LensReportParameters()
    estimation: EstimationParameters = EstimationParameters()
    field_fit: FieldFitParameters = FieldFitParameters()
    diagnosis: DiagnosisParameters = DiagnosisParameters()
