"""The tuning values with which the tagger chooses among a frame's candidate poses."""

from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class ContinuityParameters(Parameters):
    """The mixture that says how a camera may move between two frames."""

    probabilities: tuple[float, ...] = parameter(
        (0.75, 0.17, 0.06, 0.02),
        "",
        "The camera is as predicted, turned on the spot, nearby or anywhere, in these proportions.",
        low=1e-6,
        high=1,
    )
    position_sigma: float = parameter(
        0.05, "m", "This is added to a predicted position's sigma.", low=1e-3, high=10
    )
    yaw_sigma: float = parameter(
        0.03, "rad", "This is added to a predicted yaw's sigma.", low=1e-3, high=10
    )
    turned_position_sigma: float = parameter(
        0.15, "m", "A turned camera has this further position sigma.", low=1e-3, high=10
    )
    turned_yaw_sigma: float = parameter(
        0.9, "rad", "A turned camera has this further yaw sigma.", low=1e-3, high=10
    )
    nearby_position_sigma: float = parameter(
        1.5, "m", "A camera that is only nearby has this further position sigma.", low=1e-3, high=99
    )
    nearby_yaw_sigma: float = parameter(
        1.5, "rad", "A camera that is only nearby has this further yaw sigma.", low=1e-3, high=10
    )


@dataclass(frozen=True)
class SelectionParameters(Parameters):
    """How the candidates of a frame are weighed against each other and against no pose."""

    max_candidates: int = parameter(8, "", "A frame keeps this many candidates.", low=1, high=50)
    neutral_quality: float = parameter(
        0.66, "", "At this quality, a pose is as likely as no pose.", high=1
    )
    nats_per_quality: float = parameter(
        25.0, "nats", "The log odds of the best candidate grow by this times its quality.", high=200
    )
    full_support: float = parameter(
        40.0, "line points", "With fewer matched points, the quality counts for less.", low=1
    )
    nats_per_margin: float = parameter(
        3.0, "nats", "A candidate that trails the best by one margin is this much less likely."
    )
    settled_log_odds: float = parameter(
        20.0, "nats", "These are the log odds of a frame within a well tracked run.", high=100
    )
    max_position_sigma: float = parameter(
        0.3, "m", "A candidate with a larger position sigma does not fix a pose.", high=100
    )
    max_yaw_sigma: float = parameter(
        0.15, "rad", "A candidate with a larger yaw sigma does not fix a pose.", high=10
    )
    reach: int = parameter(
        4, "frames", "A frame is compared with this many earlier ones.", low=1, high=50
    )
    min_probability: float = parameter(
        0.9, "", "A candidate is chosen from this posterior probability on.", low=0.5, high=1
    )
