"""The tuning values of a team's behavior."""

from dataclasses import dataclass

from realitysim_server.parameters import Parameters, parameter


@dataclass(frozen=True)
class BehaviorParameters(Parameters):
    """Tunes the choice of the striker and of the search targets."""

    replan_interval: float = parameter(
        0.45, "s", "Search targets are kept this long, so that a robot does not oscillate."
    )
    report_timeout: float = parameter(
        5.0, "s", "A robot that has not reported for this long gets no task.", low=1e-3
    )
    max_clustering_rounds: int = parameter(
        30, "", "The k-means clustering of uncovered cells ends after this many rounds.", high=1000
    )


DEFAULT_BEHAVIOR = BehaviorParameters()
