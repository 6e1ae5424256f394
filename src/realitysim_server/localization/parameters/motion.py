"""The tuning values that predict a frame's pose: the mount prior and the motion model."""

import math
from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class MountPriorParameters(Parameters):
    """How much the camera's height and tilt may vary, and how this is learned from frames."""

    height_sigma: float = parameter(
        0.08, "", "The height varies by this share of the nominal height.", low=1e-3, high=1
    )
    tilt_sigmas: tuple[float, ...] = parameter(
        (0.14, 0.08),
        "rad",
        "The pitch and the roll vary by this much around the nominal ones.",
        low=1e-3,
        high=1,
    )
    any_pitch: float = parameter(
        0.5, "rad", "A search at every tilt is centered on this pitch.", low=-1.5, high=1.5
    )
    any_tilt_sigmas: tuple[float, ...] = parameter(
        (0.4, 0.1), "rad", "A search at every tilt has these sigmas of pitch and roll.", high=1
    )
    max_tilt_error: float = parameter(
        0.05, "rad", "A fit shows the range of tilt if its angle's sigma is below this.", high=1
    )
    sensor_height_sigma: float = parameter(
        0.06,
        "",
        "A height reading has an error of this share of the nominal height.",
        low=1e-3,
        high=1,
    )
    sensor_tilt_sigmas: tuple[float, ...] = parameter(
        (0.05, 0.04),
        "rad",
        "A pitch reading and a roll reading have errors of this size.",
        low=1e-3,
        high=1,
    )
    min_height_sigma: float = parameter(
        0.01,
        "",
        "A learned height sigma is at least this share of the nominal height.",
        low=1e-3,
        high=1,
    )
    min_tilt_sigma: float = parameter(
        0.01, "rad", "A learned pitch or roll sigma is at least this large.", low=1e-3, high=1
    )
    outlier_limit: float = parameter(
        4.0,
        "sigmas",
        "Learning clips each value to this distance from the median.",
        low=1,
        high=100,
    )
    prior_weight: float = parameter(
        0.5, "frames", "In learning, the prior's sigma counts as this many frames.", high=1000
    )


@dataclass(frozen=True)
class MotionParameters(Parameters):
    """The noise of a step between two frames, with and without odometry."""

    yaw_sigma: float = parameter(
        0.3,
        "rad",
        "The yaw changes by this much in a step that was not measured.",
        low=1e-3,
        high=3,
    )
    tilt_sigma: float = parameter(
        0.08,
        "rad",
        "The pitch and the roll change by this much in a step that was not measured.",
        low=1e-3,
        high=1,
    )
    height_sigma: float = parameter(
        0.03,
        "",
        "The height changes by this share in a step that was not measured.",
        low=1e-3,
        high=1,
    )
    initial_stride: float = parameter(
        0.2, "m", "A step is taken to be this long until its length has been learned.", high=5
    )
    min_stride_sigma: float = parameter(
        0.03,
        "m",
        "The position sigma of an unmeasured step is the learned step length plus this.",
        low=1e-3,
        high=5,
    )
    smoothing: float = parameter(
        0.8,
        "",
        "The learned velocity and step length keep this share of their value in each frame.",
        high=1,
    )
    max_learning_sigma: float = parameter(
        0.15,
        "m",
        "The velocity is learned only from poses whose position sigma is at most this.",
        high=10,
    )
    max_odometry_step: float = parameter(
        5.0,
        "m",
        "A longer odometry step is taken for a reset of the counter, and is ignored.",
        high=100,
    )
    odometry_position_sigma: float = parameter(
        0.015, "m", "An odometry step of zero length has this position sigma.", low=1e-4, high=1
    )
    odometry_position_sigma_per_meter: float = parameter(
        0.25, "m/m", "The odometry's position sigma grows by this much with the distance.", high=5
    )
    odometry_yaw_sigma: float = parameter(
        0.03, "rad", "An odometry step without any motion has this yaw sigma.", low=1e-4, high=1
    )
    odometry_yaw_sigma_per_radian: float = parameter(
        0.2, "rad/rad", "The odometry's yaw sigma grows by this much with the turn.", high=5
    )
    odometry_yaw_sigma_per_meter: float = parameter(
        0.1, "rad/m", "The odometry's yaw sigma grows by this much with the distance.", high=5
    )
    fusion_gate: float = parameter(
        16.0,
        "",
        "Odometry is ignored if its squared Mahalanobis distance from the visual odometry is "
        "larger than this.",
        high=1e4,
    )


@dataclass(frozen=True)
class OpticalFlowParameters(Parameters):
    """How corners are chosen and tracked. Pixels are those of the reduced image."""

    image_width: int = parameter(
        320, "px", "Wider images are reduced to this width.", low=64, high=1280
    )
    corner_spacing: int = parameter(
        14,
        "px",
        "Each square of this size in the half-size image gives at most one corner.",
        low=2,
        high=64,
    )
    max_corners: int = parameter(70, "", "At most this many corners are tracked.", low=1, high=2000)
    min_corner_strength: float = parameter(
        2e-5, "", "The smaller eigenvalue of a corner's structure tensor must exceed this.", high=1
    )
    panorama_columns: int = parameter(
        48,
        "",
        "The panorama that gives the coarse rotation has this many columns.",
        low=16,
        high=256,
    )
    max_yaw_change: float = parameter(
        math.radians(45), "rad", "The coarse rotation is sought up to this change of yaw.", high=3
    )
    max_pitch_change: float = parameter(
        math.radians(16),
        "rad",
        "The coarse rotation is sought up to this change of pitch.",
        high=1.5,
    )
    window_size: int = parameter(
        16, "px", "The Lucas-Kanade window has this width and height.", low=4, high=64
    )
    pyramid_levels: int = parameter(
        2, "", "Lucas-Kanade uses this many reduced levels besides the image itself.", high=5
    )
    max_iterations: int = parameter(
        8, "", "Lucas-Kanade does at most this many iterations on each level.", low=1, high=100
    )
    min_update: float = parameter(
        0.05, "px", "Lucas-Kanade stops when a corner moves by less than this.", high=10
    )
    min_correlation: float = parameter(
        0.6,
        "",
        "The patches around a corner in the two frames must correlate by more than this.",
        high=1,
    )


@dataclass(frozen=True)
class VisualOdometryParameters(Parameters):
    """How a step is fitted to the tracked corners."""

    min_corners: int = parameter(
        8, "", "With fewer corners than this, no step is measured.", low=3, high=2000
    )
    min_inlier_share: float = parameter(
        0.25, "", "At least this share of the tracked corners must agree with the step.", high=1
    )
    scales: tuple[float, ...] = parameter(
        (10.0, 5.0, 2.5, 1.5, 1.0),
        "px",
        "The fit does one iteration at each of these scales of its robust loss.",
        low=0.1,
        high=100,
    )
    scale_growth: float = parameter(
        3.0,
        "1/rad",
        "The scales grow by this share for each radian of the change of yaw.",
        high=100,
    )
    independent_corners: float = parameter(
        6.0,
        "",
        "Corners share errors (rolling shutter, blur, the lens), so the information that they "
        "give levels off beyond this number.",
        low=1,
        high=1000,
    )
    ground_depth_sigma: float = parameter(
        0.03, "", "The depth of a corner on the carpet is uncertain by this share.", high=5
    )
    background_depth_sigma: float = parameter(
        0.35,
        "",
        "The depth of a corner beyond the field boundary is uncertain by this share.",
        high=5,
    )
    background_distance_factor: float = parameter(
        1.15,
        "",
        "A corner beyond the field boundary is taken to be this many times as far away as the "
        "boundary.",
        low=1,
        high=10,
    )
    background_distance_offset: float = parameter(
        0.3, "m", "This is added to the distance of a corner beyond the field boundary.", high=20
    )
    translation_scale_sigma: float = parameter(
        0.3,
        "",
        "The length of a step is uncertain by this share, as all depths may be wrong together.",
        high=5,
    )
    position_sigma: float = parameter(
        0.004, "m", "This noise is added to each coordinate of a step.", low=1e-4, high=1
    )
    angle_sigma: float = parameter(
        0.002, "rad", "This noise is added to each angle of a step.", low=1e-4, high=1
    )
    angle_sigma_per_radian: float = parameter(
        0.04,
        "rad/rad",
        "The noise of the angles grows by this much with the change of yaw.",
        high=1,
    )
