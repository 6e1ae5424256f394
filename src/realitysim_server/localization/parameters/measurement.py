"""The tuning values that compare a pose with the lines in a frame.

Pixels are those of an image whose longer side has 640 pixels.
"""

from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class LineFitParameters(Parameters):
    """How line points are matched to markings, and how a pose is fitted to them."""

    point_sigma: float = parameter(
        0.8, "px", "A line point has this noise across its line.", low=0.05, high=20
    )
    independent_points: float = parameter(
        16.0,
        "line points",
        "The points of one line share its errors (lens, paint), so together they count as at most"
        " this many.",
        low=1,
        high=1000,
    )
    post_sigma: float = parameter(
        0.04,
        "m",
        "A goal post may stand this far from its nominal place, because goals get pushed.",
        high=1,
    )
    mark_sigma: float = parameter(
        0.015,
        "m",
        "A mark may lie this far from its nominal place, because marks are painted by eye.",
        high=1,
    )
    final_scale: float = parameter(
        2.0,
        "px",
        "Every fit ends at this scale of the robust loss, and is scored at it.",
        low=0.2,
        high=20,
    )
    scale_per_width: float = parameter(
        0.15, "", "A point's scale is at least this share of its line's width.", high=1
    )
    match_gate: float = parameter(
        4.0, "scales", "A point matches a marking only within this distance.", low=1, high=20
    )
    min_alignment: float = parameter(
        0.8,
        "",
        "The squared cosine of the angle between a seen line and its marking is at least this.",
        high=1,
    )
    min_marking_width: float = parameter(
        0.12, "px", "A marking that would look thinner than this is not matched.", high=10
    )
    min_width_ratio: float = parameter(
        0.4,
        "",
        "A seen line has at least this share of its marking's width, less one pixel.",
        high=1,
    )
    position_damping: float = parameter(
        4.0,
        "1/m²",
        "This damping keeps the position still in a direction that nothing measures.",
        low=0.01,
        high=1e4,
    )
    angle_damping: float = parameter(
        25.0,
        "1/rad²",
        "This damping keeps an angle still if nothing measures it.",
        low=0.01,
        high=1e4,
    )


@dataclass(frozen=True)
class LikelihoodParameters(Parameters):
    """The likelihood fields on which poses are scored."""

    grid_size: int = parameter(
        320,
        "cells",
        "The longer side of the stereographic grid has this length.",
        low=64,
        high=1280,
    )
    blur_sigma: float = parameter(
        1.6, "cells", "The Gauss model blurs the seen lines by this much.", low=0.3, high=3
    )
    max_distance: float = parameter(
        4.0,
        "cells",
        "The distance model gives no gain beyond this distance from a seen line.",
        low=0.5,
        high=100,
    )
    carpet_cost: float = parameter(
        0.3,
        "",
        "A projected line costs this much on bare carpet, where a seen line gains up to 1.",
        high=10,
    )
    background_cost: float = parameter(
        0.15, "", "A projected line costs this much beyond the field boundary.", high=10
    )
    hit_radius: int = parameter(
        2, "cells", "A projected line counts as found within this distance of a seen line.", high=20
    )
    background_miss_weight: float = parameter(
        0.5,
        "",
        "A line that is not found beyond the field boundary counts as missing with this weight.",
        high=1,
    )
    sample_spacing: float = parameter(
        0.05, "m", "The markings are cut into pieces of about this length.", low=0.01, high=0.5
    )
    fade_width: float = parameter(
        1.5, "px", "A projected line that is thinner than this counts less.", low=0.1, high=20
    )


@dataclass(frozen=True)
class MeasurementParameters(Parameters):
    """How a pose's score is computed, and when an image confirms a pose."""

    min_line_points: float = parameter(
        10.0,
        "line points",
        "A pose is fitted only to a frame with this many points, and must explain as many.",
        low=1,
        high=1e4,
    )
    min_quality: float = parameter(
        0.6, "", "An image confirms a pose whose quality is at least this.", high=1
    )
    points_per_nat: float = parameter(
        3.0,
        "line points",
        "Neighboring points have similar errors, so this many make one unit of log likelihood.",
        low=0.1,
        high=100,
    )
    min_points_per_marking: float = parameter(
        1.5,
        "line points",
        "A marking with fewer matched points does not constrain the pose.",
        high=100,
    )
    cable_width: float = parameter(
        0.5, "line widths", "An unmatched ridge that is thinner than this may be a cable.", high=1
    )
    cable_discount: float = parameter(
        0.8, "", "This share of a cable's points does not count against a pose.", high=1
    )
    missing_point_cost: float = parameter(
        0.5,
        "line points",
        "Each predicted line point that is not seen lowers the score by this much.",
        high=100,
    )
    boundary_point_cost: float = parameter(
        1.0,
        "line points",
        "Each field boundary point in a wrong place lowers the score by this much.",
        high=100,
    )
    boundary_angle_tolerance: float = parameter(
        0.02, "rad", "The ray to a field boundary point may be wrong by about this angle.", high=1
    )
    boundary_distance_tolerance: float = parameter(
        0.7, "m", "The carpet may reach this far beyond the field's stated border.", high=100
    )
