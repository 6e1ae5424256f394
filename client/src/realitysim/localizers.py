"""Localizers that run on the server, and their teams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Union

from realitysim.connection import Connection
from realitysim.errors import BadRequestError, NotFoundError, RealitySimError
from realitysim.estimates import Estimate, TeamEstimate
from realitysim.frames import ImageLike, image_request
from realitysim.messages import parse, plain, reading_reply, route
from realitysim.scene import PoseLike

Start = Union[PoseLike, Sequence[float], None]
_PLANAR_COORDINATES = ("x", "y", "yaw")


class Localizer:
    """A localizer on the server. `close`, or the end of its `with` block, deletes it there."""

    def __init__(
        self, connection: Connection, venue: str, start: Start, options: dict[str, Any]
    ) -> None:
        body = {**options, "start": _start(start)}
        created = connection.json("POST", route("venues", venue, "localizers"), body=body)
        with reading_reply():
            self.id: str = created["id"]
        self._connection, self._route = connection, route("localizers", self.id)

    def update(
        self, image: ImageLike, *, body: Mapping[str, Any] | None = None, **sensors: Any
    ) -> Estimate:
        """Send a frame and return the estimate. `sensors` are `t`, `odom_x`, `pitch` and so on."""
        sent = image_request(image, body=body)
        reply = self._connection.json("POST", f"{self._route}/frames", query=sensors, **sent)
        return parse(Estimate, reply)

    def estimate(self) -> Estimate:
        """Return the last estimate, with the team's latest advice."""
        return parse(Estimate, self._connection.json("GET", self._route))

    def close(self) -> None:
        with suppress(NotFoundError):
            self._connection.request("DELETE", self._route)

    def __enter__(self) -> Localizer:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        # If the server is gone, do not hide the original error. Idle localizers expire anyway.
        with suppress(RealitySimError if failure else NotFoundError):
            self.close()


class Team:
    """A team of localizers, which the server creates with its first member.

    `close` deletes the localizers that were made through this object.
    """

    def __init__(self, connection: Connection, venue: str, name: str) -> None:
        self.name, self._connection, self._venue = name, connection, venue
        self._route, self._members = route("venues", venue, "teams", name), ExitStack()

    def localizer(self, start: Start = None, **options: Any) -> Localizer:
        member = Localizer(self._connection, self._venue, start, {**options, "team": self.name})
        return self._members.enter_context(member)

    def estimate(self) -> TeamEstimate:
        return parse(TeamEstimate, self._connection.json("GET", self._route))

    def ball_out(self, x: float | None = None, y: float | None = None) -> TeamEstimate:
        """Report the referee's ball-out call, with the position where the ball left if known."""
        place = plain({"x": x, "y": y}) or None
        reply = self._connection.json("POST", f"{self._route}/ball-out", body=place)
        return parse(TeamEstimate, reply)

    def close(self) -> None:
        self._members.close()

    def __enter__(self) -> Team:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._members.__exit__(*failure)


def _start(start: Start) -> Any:
    given = plain(start)
    if isinstance(given, dict):
        return {name: value for name, value in given.items() if name not in ("z", "pitch", "roll")}
    if not isinstance(given, list):
        return given
    if len(given) != len(_PLANAR_COORDINATES):
        raise BadRequestError(f"start has {len(given)} numbers, but must be x, y and yaw")
    return dict(zip(_PLANAR_COORDINATES, given))
