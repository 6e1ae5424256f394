"""Defines the user's options for reading a bag."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class BagOptions:
    """The user's options for reading a bag. An option that is None is detected from the bag.

    `topic` is the camera's topic. `odometry` is a topic, "tf" or "none". `base_frame` is the
    robot's own frame in tf. `encoding` overrides that of the images.
    """

    topic: str | None = None
    odometry: str | None = None
    base_frame: str | None = None
    encoding: str | None = None
