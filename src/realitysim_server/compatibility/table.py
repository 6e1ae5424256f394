"""Reads `renamed.txt`, whose header describes its format."""

from pathlib import Path
from typing import NamedTuple

PACKAGE = "realitysim_server"


class Renames(NamedTuple):
    """`modules` maps each released module path to today's.

    `names` maps today's module path to the old names in that module, and those to the new ones.
    """

    modules: dict[str, str]
    names: dict[str, dict[str, str]]


def read_table() -> Renames:
    """Return the table with full module paths."""
    table, module = Renames({}, {}), ""
    for line in Path(__file__).with_name("renamed.txt").read_text("utf-8").splitlines():
        if not line or line.startswith("#"):
            continue
        words = line.split()
        if line.startswith(" "):
            table.names.setdefault(module, {})[words[0]] = words[1]
            continue
        module = f"{PACKAGE}.{words[-1]}"
        if len(words) > 1:
            table.modules[f"{PACKAGE}.{words[0]}"] = module
    return table
