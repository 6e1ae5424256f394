"""Gives a module's functions, classes, attributes and arguments their old names back."""

import functools
import inspect
from collections import defaultdict
from importlib import import_module
from operator import attrgetter
from types import ModuleType
from typing import Any

from realitysim_server.compatibility.table import PACKAGE


class _AttributeAlias:
    """Forwards an old attribute or method to the new one, on instances and on the class."""

    def __init__(self, new_name: str) -> None:
        self._new_name = new_name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self._new_name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._new_name, value)


def add_old_names(module: ModuleType, renames: dict[str, str]) -> None:
    """Apply the module's lines of the table. They map old names to new ones."""
    top_level: dict[str, str] = {}
    arguments: dict[str, dict[str, str]] = defaultdict(dict)
    for old, new in renames.items():
        if old.endswith(")"):
            function, _, argument = old.removesuffix(")").partition("(")
            arguments[function][argument] = new
        elif "." in old:
            owner, _, attribute = old.partition(".")
            setattr(getattr(module, owner), attribute, _AttributeAlias(new))
        else:
            top_level[old] = new
    for function, keywords in arguments.items():
        _accept_old_keywords(module, function, keywords)
    if top_level:
        _resolve_on_demand(module, top_level)


def _resolve_on_demand(module: ModuleType, renames: dict[str, str]) -> None:
    """Look old names up lazily, for some now live in a package that imports this module."""

    def module_getattr(name: str) -> Any:
        if name == "__all__":
            return [each for each in module_dir() if not each.startswith("_")]
        if name not in renames:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        path, _, attribute = renames[name].rpartition(":")
        return attrgetter(attribute)(import_module(f"{PACKAGE}.{path}") if path else module)

    def module_dir() -> list[str]:
        return [*vars(module), *renames]

    vars(module).update(__getattr__=module_getattr, __dir__=module_dir)


def _accept_old_keywords(module: ModuleType, path: str, keywords: dict[str, str]) -> None:
    """Wrap the function, method or constructor at `path`, such as `Store.add_recording`."""
    owner_name, _, name = path.rpartition(".")
    owner = getattr(module, owner_name) if owner_name else module
    if isinstance(vars(owner)[name], type):
        owner = vars(owner)[name]
        name = "__new__" if issubclass(owner, tuple) else "__init__"
    declared = vars(owner)[name]
    function = getattr(declared, "__func__", declared)

    @functools.wraps(function)
    def wrapper(*positional: Any, **named: Any) -> Any:
        if named:
            # The old keyword wins, since `dataclasses.replace` passes the new one as well.
            for old in keywords.keys() & named.keys():
                named[keywords[old]] = named.pop(old)
        return function(*positional, **named)

    signature = inspect.signature(function)
    old_ones = [
        inspect.Parameter(old, inspect.Parameter.KEYWORD_ONLY, default=...) for old in keywords
    ]
    parameters = [*signature.parameters.values(), *old_ones]
    vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
    setattr(owner, name, wrapper if declared is function else type(declared)(wrapper))
