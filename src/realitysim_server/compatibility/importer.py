"""An import hook that serves old module paths, and adds old names to modules as they load.

Nothing is imported ahead of time, so the command line still loads only what it needs.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from realitysim_server.compatibility.aliases import add_old_names
from realitysim_server.compatibility.table import Renames, read_table


class _MovedModuleLoader:
    """Makes an old path stand for today's module itself, so that classes exist only once."""

    def __init__(self, new_path: str) -> None:
        self._new_path = new_path

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        # The import system returns whatever it finds here afterwards.
        sys.modules[placeholder.__name__] = import_module(self._new_path)


class _RenamingFinder:
    def __init__(self, table: Renames) -> None:
        self._table = table

    def find_spec(
        self, name: str, path: Sequence[str] | None, _target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any
        if name in self._table.modules:
            loader = _MovedModuleLoader(self._table.modules[name])
            return ModuleSpec(name, loader)
        if name not in self._table.names or (spec := PathFinder.find_spec(name, path)) is None:
            return None
        loader = spec.loader
        execute = loader.exec_module

        def execute_and_alias(module: ModuleType) -> None:
            execute(module)
            add_old_names(module, self._table.names[name])

        loader.exec_module = execute_and_alias
        return spec


def install() -> None:
    """Put the hook first, or Python would load a moved package's modules a second time."""
    sys.meta_path.insert(0, _RenamingFinder(read_table()))
