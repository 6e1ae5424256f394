"""Parses JSON and XML into the same tree of text as YAML, so that one reader serves all three."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat

import yaml

from realitysim_server.errors import InputError
from realitysim_server.parsing.json_values import parse_json
from realitysim_server.parsing.text_file import naming
from realitysim_server.parsing.yaml_file import Value, parse_yaml

Pairs = list[tuple[yaml.Node, yaml.Node]]


def at_line(number: int) -> Any:
    """Return the YAML mark for a node that starts on this line, counted from 1."""
    return yaml.Mark("", 0, number - 1, 0, None, 0)


def words_node(text: str, line: int) -> yaml.Node:
    """Return a scalar node, or a list node if `text` has several words and no quotes."""
    words = [text.strip().strip('"')] if '"' in text else text.split() or [""]
    nodes = [yaml.ScalarNode("", word, at_line(line)) for word in words]
    return nodes[0] if len(nodes) == 1 else yaml.SequenceNode("", nodes, at_line(line))


def json_document(path: Path, text: str) -> Value:
    """Parse JSON into a tree of Values. Text that is not strict JSON is tried as YAML."""

    def mapping(pairs: list[tuple[str, Any]]) -> yaml.Node:
        return yaml.MappingNode("", [(_node(key), _node(value)) for key, value in pairs])

    with suppress(ValueError, RecursionError):
        tree = json.loads(text, object_pairs_hook=mapping, parse_float=str, parse_int=str)
        return Value(path, "the file", _node(tree))
    # Numbers such as `0.`, single quotes and trailing commas are not JSON, but are valid YAML.
    with suppress(InputError):
        return parse_yaml(path, text)
    with naming(path):
        parse_json(text)
    raise InputError(f"{path}: the JSON is nested too deeply")


def _node(value: Any) -> yaml.Node:
    if isinstance(value, list):
        return yaml.SequenceNode("", [_node(item) for item in value])
    return value if isinstance(value, yaml.Node) else yaml.ScalarNode("", str(value))


def xml_document(path: Path, text: str) -> Value:
    """Parse XML like OpenCV's FileStorage, where several words or `_` elements form a list."""
    parser = expat.ParserCreate()
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    open_elements: list[tuple[int, Pairs, list[str]]] = [(0, [], [])]

    def start(_name: str, _attributes: object) -> None:
        open_elements.append((parser.CurrentLineNumber + skipped, [], []))

    def end(name: str) -> None:
        line, children, parts = open_elements.pop()
        if not children:
            node = words_node("".join(parts), line)
        elif all(key.value == "_" for key, _ in children):
            node = yaml.SequenceNode("", [child for _, child in children], at_line(line))
        else:
            node = yaml.MappingNode("", children, at_line(line))
        open_elements[-1][1].append((yaml.ScalarNode("", name, at_line(line)), node))

    def refuse_entities(*_: object) -> None:
        raise InputError(f"{path} declares a document type or entities, which are not supported")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda part: open_elements[-1][2].append(part)
    parser.StartDoctypeDeclHandler = refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem, line = expat.ErrorString(error.code), error.lineno + skipped
        raise InputError(f"{path}, line {line}: this is not valid XML: {problem}") from error
    return Value(path, "the file", open_elements[0][1][0][1])
