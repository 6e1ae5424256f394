"""The percepts that the server's vision stack returns."""

from dataclasses import dataclass, field, replace
from typing import Any, Optional

from realitysim.connection import Connection
from realitysim.frames import ObjectLabel
from realitysim.messages import parse, reading_reply
from realitysim.pixels import Pixels, decode_file
from realitysim.scene import Pose


@dataclass(frozen=True)
class Ground:
    """A point on the ground, in the same frame as the camera's pose.

    Distance (meters) and bearing (radians) are measured from the camera.
    """

    x: float
    y: float
    distance: float
    bearing: float
    covariance: list[list[float]]


@dataclass(frozen=True)
class Point:
    pixel: tuple[float, float]
    ground: Optional[Ground] = None


@dataclass(frozen=True)
class Detection:
    """A detected object. `box` is x0, y0, x1, y1 in pixels.

    `ground` needs the camera's pose, and `features` needs `explain=True`.
    """

    label: str
    box: tuple[float, float, float, float]
    score: float
    ground: Optional[Ground] = None
    points: Optional[dict[str, Point]] = None
    features: Optional[dict[str, float]] = None


@dataclass(frozen=True)
class Line:
    start: Point
    end: Point
    width: float


@dataclass(frozen=True)
class Circle:
    pixel: tuple[float, float]
    outline: list[tuple[float, float]]
    radius: Optional[float] = None
    ground: Optional[Ground] = None


@dataclass(frozen=True)
class Junction:
    kind: str
    pixel: tuple[float, float]
    ground: Optional[Ground] = None


@dataclass(frozen=True)
class Percepts:
    """An image's percepts. A served view also has `pose`, `coverage`, `near` and true `objects`."""

    detections: list[Detection]
    boundary: list[Point]
    lines: list[Line]
    circle: Optional[Circle]
    junctions: list[Junction]
    rejected: list[Detection] = field(default_factory=list)
    objects: list[ObjectLabel] = field(default_factory=list)
    pose: Optional[Pose] = None
    coverage: Optional[float] = None
    picture: Optional[Pixels] = field(default=None, repr=False, compare=False)
    """The RGB picture (height, width, 3) that `picture="annotated"` or `"segmented"` requests."""
    near: Optional[float] = None

    def best(self, label: str) -> Optional[Detection]:
        """Return the top-scoring `ball`, `robot`, `goal_post`, `penalty_mark` or `feet`, if any."""
        found = (each for each in self.detections if each.label == label)
        return max(found, key=lambda each: each.score, default=None)


def fetch_percepts(
    connection: Connection, method: str, path: str, picture: Optional[str], **details: Any
) -> Percepts:
    percepts = parse(Percepts, connection.json(method, path, repeatable=True, **details))
    if picture is None:
        return percepts
    details["body" if "body" in details else "query"]["picture"] = picture
    reply = connection.request(method, path, repeatable=True, **details)
    with reading_reply():
        return replace(percepts, picture=decode_file(reply.content))
