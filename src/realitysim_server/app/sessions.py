"""The localizers that a server holds, and their teams. Safe in any number of threads."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from realitysim_server.arrays import Array, Image
from realitysim_server.behavior.parameters import DEFAULT_BEHAVIOR, BehaviorParameters
from realitysim_server.behavior.team import Team
from realitysim_server.errors import BusyError, InputError, NotFoundError
from realitysim_server.geometry.tags import Sensors
from realitysim_server.localization.online.localizer import Localizer
from realitysim_server.parsing.folders import composed

MAX_TEAM_SIZE = 11


@dataclass(eq=False)
class LocalizerSession:
    """Without a `team_name`, its team is itself. `lock` keeps its frames in order."""

    id: str
    venue: str
    team_name: str | None
    localizer: Localizer
    team: Team
    used_at: float
    lock: threading.RLock = field(default_factory=threading.RLock)


class SessionRegistry:
    def __init__(
        self,
        limit: int,
        idle_seconds: float,
        clock: Callable[[], float] = time.monotonic,
        behavior: BehaviorParameters = DEFAULT_BEHAVIOR,
    ) -> None:
        self.idle_seconds, self._limit, self._clock = idle_seconds, limit, clock
        self._behavior = behavior
        self._members: dict[str, LocalizerSession] = {}
        self._lock = threading.RLock()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """While this is open, idle members are gone and no team changes."""
        with self._lock:
            oldest = self._clock() - self.idle_seconds
            for member in [each for each in self._members.values() if each.used_at < oldest]:
                self._drop(member)
            yield

    def add(
        self, venue: str, team_name: str | None, make: Callable[[], Localizer]
    ) -> LocalizerSession:
        # Once before the work of making it, and once more since others may have come meanwhile.
        self._check_room(venue, team_name)
        localizer = make()
        with self.frozen():
            self._check_room(venue, team_name)
            mates = self._mates(venue, team_name)
            setup, options = localizer.setup, localizer.options
            team = (
                mates[0].team
                if mates
                else Team(setup.field, options.friction, options.parameters, self._behavior)
            )
            if mates and mates[0].localizer.setup.field != localizer.setup.field:
                raise InputError(f"the team {team_name!r} plays on the venue's former field")
            member = LocalizerSession(
                secrets.token_hex(8), venue, team_name, localizer, team, self._clock()
            )
            self._members[member.id] = member
            return member

    def member(self, localizer_id: str) -> LocalizerSession:
        with self.frozen():
            if (member := self._members.get(localizer_id)) is None:
                raise NotFoundError(
                    f"there is no localizer {localizer_id[:40]!r}; one ends after "
                    f"{self.idle_seconds:g} s without a request, and with its server"
                )
            member.used_at = self._clock()
            return member

    def team(self, venue: str, name: str) -> Team:
        with self.frozen():
            if not (mates := self._mates(venue, name)):
                raise NotFoundError(f"no localizer of the venue {venue!r} is in the team {name!r}")
            return mates[0].team

    def remove(self, localizer_id: str) -> None:
        with self.frozen():
            self._drop(self.member(localizer_id))

    def update(
        self,
        member: LocalizerSession,
        image: Image,
        sensors: Sensors,
        is_upright: bool,
        soles: Array | None,
    ) -> None:
        with member.lock:
            if sensors.t is None and member.localizer.state is None:
                # One that joins late starts on its team's clock.
                with self._lock:
                    sensors = replace(sensors, t=member.team.t)
            member.localizer.update(image, sensors, is_upright, soles)
            with self._lock:
                if member.id in self._members:
                    member.localizer.report_to(member.team, member.id)

    def _drop(self, member: LocalizerSession) -> None:
        del self._members[member.id]
        member.team.leave(member.id)

    def _mates(self, venue: str, name: str | None) -> list[LocalizerSession]:
        members = self._members.values()
        return [
            member
            for member in members
            if name is not None
            and member.team_name is not None
            and composed(member.venue) == composed(venue)
            and composed(member.team_name) == composed(name)
        ]

    def _check_room(self, venue: str, team_name: str | None) -> None:
        with self.frozen():
            if len(self._members) >= self._limit:
                first = min(
                    (each.used_at for each in self._members.values()), default=self._clock()
                )
                raise BusyError(
                    f"the server holds its limit of {self._limit} localizers; delete one, or wait",
                    first + self.idle_seconds - self._clock(),
                )
            if len(self._mates(venue, team_name)) >= MAX_TEAM_SIZE:
                raise InputError(f"the team {team_name!r} has its limit of {MAX_TEAM_SIZE} robots")
