"""Checks limits that make sense only in a certain order."""

from itertools import pairwise

from realitysim_server.errors import InputError
from realitysim_server.parameters import Parameters


def require_order(group: Parameters, *names: str) -> None:
    """Raise InputError if one of the named fields is larger than the next."""
    for (name, value), (next_name, limit) in pairwise((n, getattr(group, n)) for n in names):
        if value > limit:
            raise InputError(f"{name} is {value:g}, but must not exceed {next_name} ({limit:g})")
