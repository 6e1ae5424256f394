"""The tuning values of the interpolation that runs for each request.

The values that shape a stored background model are constants in `background/` instead, because a
change to them would not reach the models that are already stored.
"""

from dataclasses import dataclass

from realitysim_server.errors import InputError
from realitysim_server.parameters import Parameters, parameter


def _check_rising(group: Parameters, *names: str) -> None:
    """Check the two ends of a linear ramp, whose difference is a divisor."""
    for name in names:
        first, second = getattr(group, name)
        if second - first < 1e-6:
            raise InputError(f"{name} is {first:g}, {second:g}, but the second must be larger")


@dataclass(frozen=True)
class BlendingWeightParameters(Parameters):
    """Which stored frames a blended view uses, and their weight at each point of the view."""

    candidates: int = parameter(
        24, "frames", "This many of the nearest stored frames are considered.", low=1, high=500
    )
    max_sources: int = parameter(
        4, "frames", "At most this many of the candidates are blended.", low=1, high=16
    )
    min_relative_score: float = parameter(
        0.002, "", "A frame needs more than this share of the best frame's score.", high=0.9
    )
    node_stride: int = parameter(
        4,
        "nodes",
        "The choice of frames and the exposure matching use mesh nodes that are this far apart.",
        low=1,
        high=16,
    )
    distance_floor: float = parameter(
        0.003,
        "m",
        "A frame's weight grows as its inverse squared distance, and levels off at this distance.",
        low=1e-4,
        high=10,
    )
    half_weight_rotation: float = parameter(
        0.2,
        "rad",
        "A rotation of about this angle between a frame and the view halves the frame's weight.",
        low=0.01,
        high=10,
    )
    magnification_fade: tuple[float, float] = parameter(
        (1.3, 1.9),
        "",
        "A frame fades out between these magnifications, which blur its lines and enlarge errors.",
        high=100,
    )
    ground_angle_fade: tuple[float, float] = parameter(
        (0.5, 0.9),
        "rad",
        "On the ground, a frame fades out between these angles from its ray to the view's ray.",
        high=2,
    )
    wall_angle_fade: tuple[float, float] = parameter(
        (0.12, 0.3),
        "rad",
        "On the low walls, which are only approximate, a frame fades out between these angles.",
        high=2,
    )
    high_angle_fade: tuple[float, float] = parameter(
        (0.04, 0.1), "rad", "Above the low walls, a frame fades out between these angles.", high=2
    )
    edge_fade: float = parameter(
        0.1,
        "",
        "A frame fades out toward its edge over this share of its long side.",
        high=0.5,
    )
    edge_overhang: float = parameter(
        0.006,
        "",
        "A frame's weight reaches 0 this far beyond its edge, as a share of its long side.",
        low=1e-4,
        high=0.1,
    )
    goal_margin: float = parameter(
        0.15, "m", "The plane that represents a goal extends this far beyond its frame.", high=2
    )
    min_goal_distance: float = parameter(
        0.3,
        "m",
        "The goals' planes are used only for a camera at least this far inside the goal lines.",
        low=0.01,
        high=10,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rising(
            self, "magnification_fade", "ground_angle_fade", "wall_angle_fade", "high_angle_fade"
        )


@dataclass(frozen=True)
class BlendingParameters(Parameters):
    """How frames and the mosaic are mixed, and how their exposures and colors are matched."""

    mosaic_fade: tuple[float, float] = parameter(
        (0.15, 0.45),
        "",
        "The frames replace the mosaic as the best frame's weight rises between these values.",
        high=1,
    )
    clearance_fade: tuple[float, float] = parameter(
        (0.01, 0.03),
        "",
        "A frame fades in between these distances from a dynamic object, as shares of its long "
        "side.",
        high=1,
    )
    detail_cutoff: float = parameter(
        0.65,
        "",
        "Fine detail comes only from frames with more than this share of the largest weight.",
        high=0.99,
    )
    sharpening: int = parameter(
        3, "1/128", "This much of the Laplacian is subtracted to undo resampling blur.", high=32
    )
    dark_level: float = parameter(
        8.0,
        "gray levels",
        "This is added to colors before their ratio is taken, so that dark noise counts little.",
        low=1,
        high=255,
    )
    max_exposure_mismatch: float = parameter(
        0.4,
        "",
        "Exposure matching clips the logarithm of a color ratio here, to limit outliers.",
        high=5,
    )
    max_exposure_gain: float = parameter(
        1.9,
        "",
        "Exposure matching brightens or darkens a frame by at most this factor.",
        low=1,
        high=1.9,  # The canvas's 16-bit sums overflow near 2.
    )
    max_tint: float = parameter(
        0.5,
        "",
        "The mosaic's colors are shifted toward nearby frames' by at most this share.",
        high=0.6,
    )
    exposure_sigma: float = parameter(
        0.7,
        "m",
        "The mosaic takes the exposure of key frames this near, where a radian counts as a meter.",
        low=0.01,
        high=100,
    )
    exposure_prior_weight: float = parameter(
        0.3,
        "frames",
        "The recordings' mean exposure counts as this many key frames at the view's own pose.",
        low=1e-3,
        high=1000,
    )
    tint_sigma: float = parameter(
        1.5,
        "4 mesh cells",
        "The tint is smoothed by a Gaussian with this standard deviation.",
        low=0.1,
        high=20,
    )
    tint_prior_weight: float = parameter(
        0.05,
        "",
        "The view's mean tint has this weight against the local tint, whose weight is up to 1.",
        low=1e-3,
        high=100,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rising(self, "mosaic_fade", "clearance_fade")


@dataclass(frozen=True)
class ForegroundParameters(Parameters):
    """When the robots, people and balls of a stored frame appear in a blended view."""

    max_viewpoint_distance: float = parameter(
        0.4,
        "m",
        "Dynamic objects come from the frame with the nearest viewpoint, if it is this near.",
        high=100,
    )
    viewpoint_rotation_weights: tuple[float, float, float] = parameter(
        (0.5, 0.5, 0.5),
        "m/rad",
        "These convert yaw, pitch and roll to meters in the distance between two viewpoints.",
        high=100,
    )
    max_parallax: float = parameter(
        0.25,
        "rad",
        "An object is drawn flat, so it is left out if the camera's step over its range is larger.",
        high=10,
    )
    neck_share: float = parameter(
        0.3,
        "",
        "The neck makes this share of a rotation, and the robot's own body makes the rest.",
        high=1,
    )
    max_overhang: float = parameter(
        0.08,
        "",
        "An object that the frame cuts off is extended by up to this share of the long side.",
        high=1,
    )
    max_far_overhang: float = parameter(
        0.015,
        "",
        "A far object is extended by only this share, since background above it would streak.",
        high=1,
    )
    far_distance: float = parameter(
        1.1, "m", "An object counts as far beyond this distance along the ground.", high=100
    )
    max_missing: float = parameter(
        0.15,
        "",
        "An object is left out if its missing area exceeds this share of its recorded area.",
        high=1,
    )


@dataclass(frozen=True)
class FieldPaintParameters(Parameters):
    """The look of the lines and goals that are drawn over the mosaic."""

    edge_blur: float = parameter(
        1.7, "px", "Edges are blurred over about this width, as by a real lens.", low=0.1, high=10
    )
    line_fraying: float = parameter(
        0.1,
        "",
        "A line's edges are blurred by this share of its width, beyond what was recorded.",
        high=1,
    )
    max_goal_brightness: float = parameter(
        235.0,
        "gray levels",
        "A goal's color is clipped here before it is shaded.",
        high=235,  # The shading brightens it by up to 8%.
    )


@dataclass(frozen=True)
class LeastSquaresParameters(Parameters):
    """The fit of the quadratic of Fu et al., §3, and the resampling of one frame through it."""

    point_spacing: float = parameter(
        0.25, "m", "The quadratic is fitted to carpet points this far apart.", low=0.05, high=10
    )
    point_range: float = parameter(
        8.0,
        "m",
        "The spacing is multiplied on a carpet that reaches farther than this from its center.",
        low=1,
        high=16,
    )
    min_points: int = parameter(
        12, "points", "The fit needs this many points that both cameras see.", low=6
    )
    max_misfit: float = parameter(
        0.005,
        "",
        "The quadratic is rejected if it misplaces the ground by this share of the long side.",
        high=1,
    )
    horizon_band: float = parameter(
        0.1,
        "",
        "The quadratic fades in from the horizon down to rays with this sine of depression.",
        low=1e-3,
        high=1,
    )
    max_decimation: float = parameter(
        1.5,
        "",
        "A frame that is finer than the view by more than this factor is scaled down first.",
        low=1,
        high=100,
    )
    max_fill_shading: float = parameter(
        25.0,
        "gray levels",
        "The color that fills unseen parts differs from the median by at most this much.",
        high=255,
    )
    fill_prior_weight: float = parameter(
        0.02,
        "",
        "In that color, the median has this weight against nearby colors, which have up to 1.",
        low=1e-3,
        high=100,
    )


@dataclass(frozen=True)
class SupersamplingParameters(Parameters):
    """How a blended view that is coarser than the frames is made larger and averaged down."""

    max_factor: int = parameter(
        8, "", "Each side of the view is enlarged by at most this factor.", low=1, high=16
    )
    max_side: int = parameter(
        1280, "px", "The view is enlarged only up to this long side.", low=1, high=4096
    )
    rounding_bias: float = parameter(
        0.1,
        "",
        "This is subtracted from the ratio of the focal lengths before it is rounded to a factor.",
        low=-0.5,
        high=0.5,
    )


@dataclass(frozen=True)
class CameraEffectParameters(Parameters):
    """How the camera's blur and exposure swings are applied to a view."""

    assumed_frame_rate: float = parameter(
        10.0, "Hz", "A recording without times is taken to have this rate.", low=0.1, high=1000
    )
    assumed_exposure_time: float = parameter(
        0.01, "s", "This is used if a recording's frames do not show the exposure time.", high=1
    )
    max_streak: float = parameter(
        0.2, "", "Blur is at most this share of the image's long side.", high=1
    )
    sample_spacing: float = parameter(
        2.5, "px", "The samples along a streak of blur are at most this far apart.", low=0.5
    )
    swing_period: int = parameter(
        8, "seeds", "The exposure drifts to a new random value over this many seeds.", low=1
    )


@dataclass(frozen=True)
class InterpolationParameters(Parameters):
    """All tuning values of the interpolation that runs for each request."""

    weights: BlendingWeightParameters = BlendingWeightParameters()
    blending: BlendingParameters = BlendingParameters()
    foreground: ForegroundParameters = ForegroundParameters()
    field_paint: FieldPaintParameters = FieldPaintParameters()
    least_squares: LeastSquaresParameters = LeastSquaresParameters()
    supersampling: SupersamplingParameters = SupersamplingParameters()
    camera: CameraEffectParameters = CameraEffectParameters()


DEFAULT_INTERPOLATION = InterpolationParameters()
