"""Every public name of a release is still there, and takes the arguments that it took."""

import ast
import inspect
import pickle
import subprocess
import sys
from dataclasses import is_dataclass, replace
from importlib import import_module
from importlib.util import find_spec

import pytest

from realitysim_server.compatibility.table import read_table
from tests.conftest import missing

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
EXTRAS = {
    "realitysim_server.vision.learning": "torch",
    "realitysim_server.db.postgres": "psycopg",
    "realitysim_server.db.image_bucket": "obstore",
    "realitysim.gym": "gymnasium",
}


def released_modules(release):
    for root in (release / "src", release / "client/src"):
        for path in sorted(root.rglob("*.py")):
            name = ".".join(path.relative_to(root).with_suffix("").parts)
            yield name.removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


def public_names(scope):
    """The names that a module or a class body defines, each with its statement."""
    for node in scope.body:
        if isinstance(node, (*FUNCTIONS, ast.ClassDef)):
            names = [node.name]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = [n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)]
            names = ast.literal_eval(node.value) if names == ["__all__"] else names
        else:
            continue
        yield from ((name, node) for name in names if name == "__init__" or name[0] != "_")


def argument_faults(label, function, positional, optional, keyword_only=()):
    """Each old argument must work at its old position and by its old name, and none be new."""
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters
    now = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    now = [p for p in now if p.name not in ("self", "cls")]
    positional = [name for name in positional if name not in ("self", "cls")]
    for name in (*positional, *keyword_only):
        if name not in parameters:
            yield f"{label} does not take {name}"
    for number, name in enumerate(positional):
        was_renamed = name in parameters and parameters[name].default is ...
        if number >= len(now) or not (now[number].name == name or was_renamed):
            yield f"{label} does not take {name} at position {number}"
        elif name in optional and now[number].default is inspect.Parameter.empty:
            yield f"{label} now requires {name}"
    for each in (*now[len(positional) :], *parameters.values()):
        is_new = each in now[len(positional) :] or each.kind == each.KEYWORD_ONLY
        if is_new and each.default is each.empty and each.name not in keyword_only:
            yield f"{label} now requires {each.name}"


def function_faults(label, function, node):
    if "recording_flags" in ast.unparse(node.decorator_list):
        # That decorator shows Typer other arguments than those in the source.
        function = function.__wrapped__
    names = [each.arg for each in (*node.args.posonlyargs, *node.args.args)]
    optional = names[len(names) - len(node.args.defaults) :]
    keyword_only = [each.arg for each in node.args.kwonlyargs]
    return argument_faults(label, function, names, optional, keyword_only)


def stored_attributes(class_node):
    """What the class's methods assign to `self`."""
    return {
        node.attr
        for node in ast.walk(class_node)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", None) == "self"
        and node.attr[0] != "_"
    }


def has_default(value):
    text = ast.unparse(value) if value else "field()"
    return "default" in text or "field(" not in text


def class_faults(label, owner, node):
    own = [each for each in owner.__mro__ if each.__module__.startswith("realitysim")]
    known = {name for each in own for name in vars(each).get("__annotations__", ())}
    if wanted := stored_attributes(node):
        known.update(*(stored_attributes(ast.parse(inspect.getsource(each))) for each in own))
    members = dict(public_names(node))
    known.update(getattr(owner, "model_fields", ()), getattr(owner, "__dataclass_fields__", ()))
    for name in {*members, *wanted} - known:
        if not any(name in vars(each) for each in owner.__mro__) and not hasattr(owner, name):
            yield f"{label}.{name} is gone"
        elif isinstance(members.get(name), FUNCTIONS) and callable(getattr(owner, name, None)):
            yield from function_faults(f"{label}.{name}", getattr(owner, name), members[name])
    if is_dataclass(owner) and not node.bases:
        taken = {
            each.target.id: each
            for each in node.body
            if isinstance(each, ast.AnnAssign)
            and not any(mark in ast.unparse(each) for mark in ("ClassVar", "init=False"))
            and each.target.id != "_"
        }
        optional = [name for name, each in taken.items() if has_default(each.value)]
        yield from argument_faults(label, owner, list(taken), optional)


def module_faults(name, tree):
    module = import_module(name)
    for attribute, node in public_names(tree):
        label = f"{name}.{attribute}"
        if not hasattr(module, attribute):
            yield f"{label} is gone"
        elif isinstance(node, FUNCTIONS):
            yield from function_faults(label, getattr(module, attribute), node)
        elif isinstance(node, ast.ClassDef):
            yield from class_faults(label, getattr(module, attribute), node)


@pytest.mark.parametrize("extra", [None, *EXTRAS.values()])
def test_every_released_name_and_argument_is_still_there(release, extra):
    if extra and not find_spec(extra):
        missing(f"needs {extra}, from the extra `all-tests`")
    modules = {
        name: tree
        for name, tree in released_modules(release)
        if next((lib for path, lib in EXTRAS.items() if name.startswith(path)), None) == extra
    }
    assert modules
    faults = [fault for each in modules.items() for fault in module_faults(*each)]
    assert not faults, "\n".join(faults)


def test_an_old_path_is_the_same_module_as_the_new_one():
    from realitysim_server.ingest.bags import bag as by_old_package
    from realitysim_server.simulation.views import Views

    assert by_old_package is import_module("realitysim_server.formats.bags.bag")
    assert Views is import_module("realitysim_server.views.service").Views
    with pytest.raises(ModuleNotFoundError):
        import_module("realitysim_server.ingest.never_released")


def test_old_arguments_and_attributes_reach_the_new_ones():
    from realitysim_server.localization.trail import Waypoint

    from realitysim_server.localization.offline.trajectory import FrameState

    state = Waypoint(sensors=None, step=None, amount=1.0, stretch=7)
    assert type(state) is FrameState
    assert (state.stretch, state.segment, replace(state, stretch=8).segment) == (7, 7, 8)
    state.stretch = 9
    assert pickle.loads(pickle.dumps(state)).segment == 9


def test_a_star_import_brings_the_old_names():
    names = {}
    exec("from realitysim_server.simulation.staging import *", names)
    assert names["stage"] is names["composite_view"]


def test_an_old_path_works_as_a_programs_first_import():
    program = (
        "import sys, realitysim_server.ingest.bags.options as bags\n"
        "from realitysim_server.localization.online.team import Team\n"
        "assert Team.advice and bags.BagOptions and 'sqlalchemy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_no_file_lies_at_a_path_that_the_table_leads_elsewhere(pytestconfig):
    paths = [pytestconfig.rootpath / "src" / old.replace(".", "/") for old in read_table().modules]
    files = [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]
    assert [file for file in files if file.exists()] == []
