"""What a user may choose about a bag."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class BagOptions:
    """What is None is found in the bag.

    `topic` is the camera's. `odometry` is a topic, "tf" or "none". `base_frame` is the robot's own
    frame in tf.
    """

    topic: str | None = None
    odometry: str | None = None
    base_frame: str | None = None
