"""Every released command and route accepts what it accepted, and answers with what it answered."""

import math
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from realitysim_server.app.server import create_app
from realitysim_server.app.settings import load_settings
from scripts.archive_release import describe_commands
from tests.compatibility.answers import read_json

pytestmark = pytest.mark.usefixtures("archive")

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def input_faults(label, old, new):
    """Compare a flag or a request's field. More choices and wider bounds break nothing."""
    for key in ("default", "nargs", "multiple", "is_flag"):
        if new.get(key) != old.get(key):
            yield f"{label}: {key} was {old.get(key)!r}, and is {new.get(key)!r}"
    if old.get("envvar") and new["envvar"] != old["envvar"]:
        yield f"{label} no longer reads {old['envvar']}"
    if new.get("required") and not old.get("required"):
        yield f"{label} is now required"
    if new.get("enum") and not set(old.get("enum") or ["anything"]) <= set(new["enum"]):
        yield f"{label} now takes only {new['enum']}"
    for sign, keys in ((-1, LOWER_BOUNDS), (1, UPPER_BOUNDS)):
        for key in keys:
            before, now = (math.inf if s.get(key) is None else sign * s[key] for s in (old, new))
            if now < before:
                yield f"{label}: {key} was {old.get(key)}, and is {new[key]}"


def command_faults(name, old, new):
    for key in old:
        label = f"{name} {key}"
        yield from input_faults(label, old[key], new[key]) if key in new else [f"{label} is gone"]
    yield from (f"{name} now requires {key}" for key in new.keys() - old if new[key]["required"])


def test_every_released_command_flag_and_argument_is_still_there():
    released, today = read_json("commands.json"), describe_commands()
    assert "nerfstudio" in released["realitysim export"]["--format"]["enum"]
    faults = [f"{name} is gone" for name in released if name not in today]
    for name in released.keys() & today:
        faults += command_faults(name, released[name], today[name])
    assert not faults, "\n".join(faults)


def flatten(document, schema, path, references=()):
    """Yield the path and schema of a value and of all its parts, without the models' names.

    Each alternative of a union has a path of its own, which ends with its type.
    """
    if (reference := schema.get("$ref")) in references:
        return
    if reference:
        schema = document["components"]["schemas"][reference.rpartition("/")[2]]
        references = (*references, reference)
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for each in alternatives:
            yield from flatten(document, each, path, references)
        return
    fields = schema.get("properties", {})
    tags = [field["const"] for field in fields.values() if "const" in field]
    path = (*path, f"<{' '.join(map(str, (schema.get('type', 'any'), *tags)))}>")
    choices = [schema["const"]] if "const" in schema else schema.get("enum")
    yield path, schema | {"enum": choices, "default": None, "required": False}
    for name, field in fields.items():
        is_required = name in schema.get("required", ())
        yield (*path, name), {"default": field.get("default"), "required": is_required}
        yield from flatten(document, field, (*path, name), references)
    inner = {key: schema.get(key) for key in ("items", "additionalProperties")}
    for key, each in (*inner.items(), *enumerate(schema.get("prefixItems", ()))):
        if isinstance(each, dict):
            yield from flatten(document, each, (*path, str(key)), references)


def route_parts(document):
    """Yield every route of an OpenAPI document, and all parts of its requests and replies."""
    for url, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {url}"
            yield (route,), {}
            for each in operation.get("parameters", ()):
                path, schema = (route, f"{each['in']} {each['name']}"), each["schema"]
                yield path, {"default": schema.get("default"), "required": each.get("required")}
                yield from flatten(document, schema, path)
            bodies = {f"reply {status}": each for status, each in operation["responses"].items()}
            if "requestBody" in operation:
                bodies["body"] = operation["requestBody"]
            for name, body in bodies.items():
                yield (route, name), {"required": body.get("required")}
                for header in body.get("headers", ()):
                    yield (route, name, header), {}
                for media_type, content in body.get("content", {}).items():
                    path = route, name, media_type
                    yield from flatten(document, content.get("schema", {}), path)


def route_faults(released, today):
    for path in sorted(released.keys() | today):
        old, new, label = released.get(path), today.get(path), " ".join(path)
        is_reply = len(path) > 1 and path[1].startswith("reply")
        if new is None:
            if path[:-1] not in released or path[:-1] in today:
                yield f"{label} is gone"
        elif old is None:
            if path[:-1] in released and not is_reply and new.get("required"):
                yield f"{label} is new and required"
            elif path[:-1] in released and is_reply and path[-1] == "<null>":
                yield f"{label} is new in a reply"
        elif not is_reply:
            yield from input_faults(label, old, new)
        elif old.get("required") and not new["required"]:
            yield f"{label} may now be absent"


def test_every_released_route_parameter_and_field_is_still_there():
    with TestClient(create_app(load_settings(Path("store"))), "http://127.0.0.1") as http:
        today = dict(route_parts(http.get("/openapi.json").json()))
    released = dict(route_parts(read_json("openapi.json")))
    assert released["GET /v1/venues/{venue}/image", "query x"]["required"]
    faults = list(route_faults(released, today))
    assert not faults, "\n".join(faults)
