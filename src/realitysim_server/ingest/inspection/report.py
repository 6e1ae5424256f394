"""The report of `inspect`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from realitysim_server.errors import InputError


@dataclass
class InspectionReport:
    """What `inspect` found out about a path.

    `facts` is text for people, and `figures` has some of the facts as numbers for scripts.
    `missing` lists all that would stop a run, and `optional` lists what would improve it.
    """

    kind: str
    facts: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    topics: dict[str, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    optional: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Add the block's InputError, if any, to `missing`, and continue after the block."""
        try:
            yield
        except InputError as error:
            if str(error) not in self.missing:
                self.missing.append(str(error))
