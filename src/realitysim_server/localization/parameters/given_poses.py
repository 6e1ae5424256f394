"""The tuning values that check given poses against the frames' lines, and refine them."""

from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class GivenPoseParameters(Parameters):
    """How far a right pose may be off, and when a mix-up is named."""

    position_sigma: float = parameter(
        0.15, "m", "A rough position is off by about this.", low=1e-3, high=10
    )
    height_sigma: float = parameter(
        0.05, "", "A rough height is off by about this share of it.", low=1e-3, high=1
    )
    angle_sigma: float = parameter(
        0.07, "rad", "A rough yaw, pitch or roll is off by about this.", low=1e-3, high=1
    )
    nominal_tilt_sigmas: tuple[float, ...] = parameter(
        (0.14, 0.08),
        "rad",
        "Pitch and roll are off by about this if all poses have the same.",
        low=1e-3,
        high=1,
    )
    max_deviation: float = parameter(
        3.5, "sigmas", "The lines confirm a pose only if they move it less than this.", high=100
    )
    exact_deviation: float = parameter(
        0.4, "sigmas", "A pose that the lines move less than this counts as exact.", high=100
    )
    starts: int = parameter(
        32, "", "The fit of a rough pose begins at this many poses around it.", low=1, high=1000
    )
    sampled_frames: int = parameter(
        32, "frames", "The check reads this many of the frames that have a pose.", low=1, high=1000
    )
    min_points: float = parameter(
        20.0, "line points", "A frame with fewer points is not used by the check.", high=1e4
    )
    min_confirmed_share: float = parameter(
        0.5, "", "Poses fit if the lines confirm this share of the checked frames.", high=1
    )
    warning_share: float = parameter(
        0.7, "", "Poses get a warning if the lines confirm a smaller share than this.", high=1
    )
    warning_deviation: float = parameter(
        3.0, "sigmas", "Poses get a warning if the lines move them this far on average.", high=100
    )
    exact_confirmed_share: float = parameter(
        0.9, "", "No mix-up is tried if the poses are exact and this share is confirmed.", high=1
    )
    min_markings: int = parameter(
        6,
        "",
        "A mix-up is named only if the confirmed frames show this many markings in total.",
        high=1000,
    )
    max_confirmed_ratio: float = parameter(
        0.6,
        "",
        "Poses that do not fit have a mix-up if their confirmed share is at most this part of "
        "the share without it.",
        high=1,
    )
    max_deviation_ratio: float = parameter(
        0.35,
        "",
        "Poses that fit roughly have a mix-up if undoing it scales their deviation by at most "
        "this.",
        high=1,
    )
    max_height_factor: float = parameter(
        2.0,
        "",
        "A mix-up is tried if it puts the cameras within this factor of the mount's height.",
        low=1,
        high=100,
    )
    max_tilt: float = parameter(
        1.0,
        "rad",
        "A mix-up is tried if it puts the median pitch and roll this near to the mount's.",
        high=4,
    )
    max_unchecked_tilt: float = parameter(
        0.45,
        "rad",
        "Without lines, a mix-up is suggested if it puts them this near.",
        high=4,
    )
    screened_frames: int = parameter(
        8, "frames", "A mix-up is dropped if at most one of this many fits.", low=2, high=1000
    )
    time_frames: int = parameter(
        16, "frames", "The search for a time offset scores at most this many.", low=1, high=1000
    )
    time_samples: int = parameter(
        20000,
        "",
        "The search for a time offset scores at most this many poses for each frame.",
        low=100,
    )
    time_peaks: int = parameter(
        3, "", "This many of the best time offsets are tried.", low=1, high=100
    )
