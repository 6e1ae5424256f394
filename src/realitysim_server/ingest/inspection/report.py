"""What `inspect` found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from realitysim_server.errors import InputError


@dataclass
class InspectionReport:
    """`facts` are words for people, and `figures` some of them as numbers for scripts.

    `missing` is all that would stop a run, and `optional` what would improve one.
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
        """Notes bad input as missing, and goes on after the block."""
        try:
            yield
        except InputError as error:
            if str(error) not in self.missing:
                self.missing.append(str(error))
