"""Reads YAML as people type it, and writes YAML files.

Values stay text until a reader asks for a type. So `1e-3` is a number, `010` is ten, a tag such as
`!!opencv-matrix` constructs no object, and every error message can name its line.
"""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import NoneType
from typing import Any, cast

import yaml

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import (
    ANGLE,
    Label,
    Units,
    check_angle,
    find_label,
    nearest_name,
    parse_number,
    plain_name,
    quoted,
    suggestion,
)
from realitysim_server.parsing.text_file import naming, read_text, readable, replacing

_MAX_CHARACTERS = 4 * 2**20
_MAX_VALUES = 200_000
_MAX_DEPTH = 50
_NULL = {"", "~", "null", "none"}
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


class Value:
    """A node of a YAML file: a scalar, a list or a mapping. `name` is its key, for messages."""

    def __init__(self, path: Path, name: str, node: yaml.Node) -> None:
        self.path, self.name, self._node = path, name, node

    @property
    def place(self) -> str:
        """The file and line of the value, for messages."""
        mark = self._node.start_mark
        return f"{self.path}, line {mark.line + 1}" if mark else str(self.path)

    @property
    def is_null(self) -> bool:
        return isinstance(self._node, yaml.ScalarNode) and self._node.value.casefold() in _NULL

    @property
    def is_empty(self) -> bool:
        """Whether nothing follows the key. Unlike `null`, this always asks for the default."""
        return isinstance(self._node, yaml.ScalarNode) and not self._node.value

    @property
    def is_list(self) -> bool:
        return isinstance(self._node, yaml.SequenceNode)

    @property
    def is_single(self) -> bool:
        return isinstance(self._node, yaml.ScalarNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self._node, yaml.MappingNode)

    def error(self, message: str) -> InputError:
        """Return an InputError whose message starts with the value's file and line."""
        return InputError(f"{self.place}: {message}")

    def text(self) -> str:
        if not isinstance(self._node, yaml.ScalarNode):
            raise self.error(f"{self.name} must be a single value")
        try:
            return readable(self.name, str(self._node.value).strip())
        except InputError as error:
            raise self.error(str(error)) from error

    def number(self) -> float:
        text = self.text()
        with naming(self.place):
            return parse_number(self.name, text)

    def boolean(self) -> bool:
        if (text := self.text()).casefold() not in _BOOLEANS:
            raise self.error(f"{self.name} is {quoted(text)}, but must be true or false")
        return _BOOLEANS[text.casefold()]

    def items(self) -> list["Value"]:
        if not self.is_list:
            raise self.error(f"{self.name} must be a list, such as [1, 2]")
        return [Value(self.path, self.name, node) for node in self._node.value]

    def pairs(self) -> list[tuple["Value", "Value"]]:
        """Return the keys and values of a mapping."""
        if not isinstance(self._node, yaml.MappingNode):
            raise self.error(f"{self.name} must hold `key: value` pairs")
        keys = [(Value(self.path, "a key", key), node) for key, node in self._node.value]
        return [(key, Value(self.path, plain_name(key.text()), node)) for key, node in keys]

    def nested(self, inner: Container[str]) -> "Value":
        """Return the mapping with lost indentation restored.

        The `inner` keys that directly follow an empty key are moved under that key.
        """
        outer: list[tuple[yaml.Node, yaml.Node]] = []
        parent = None
        for key, value in self.pairs():
            if parent and value.name in inner:
                parent.value.append((key._node, value._node))
                outer[-1] = outer[-1][0], parent
            else:
                outer.append((key._node, value._node))
                parent = yaml.MappingNode("", [], key._node.start_mark) if value.is_empty else None
        return Value(self.path, self.name, yaml.MappingNode("", outer, self._node.start_mark))


class Section:
    """A YAML mapping with known keys, which may have unit suffixes.

    An unknown key is refused. With `open_ended`, it is refused only if it looks misspelled. A key
    with nothing after it counts as absent.
    """

    def __init__(
        self, value: Value, keys: Mapping[str, Units], *, open_ended: bool = False
    ) -> None:
        self._mapping, self._keys = value, keys
        self._entries: dict[str, tuple[Label, Value]] = {}
        self._empty: dict[str, Value] = {}
        unknown, indent = [], ""
        for key, entry in value.pairs():
            if (label := find_label(key.text(), keys)) is None:
                unknown.append((key, indent))
            elif entry.is_empty:
                self._empty[label.name] = key
                indent = f"if it belongs to {label.name}, indent it under that key; otherwise "
            elif label.name in self._entries:
                advice = f"; {indent}keep only one" if indent else ""
                raise key.error(f"{label.name} is given twice{advice}")
            else:
                self._entries[label.name], indent = (label, entry), ""
        for key, indent in unknown:
            near = nearest_name(key.text(), keys)
            if not open_ended or (near and near not in self._entries):
                advice = indent + _hint(key, keys)
                raise key.error(f"the key {quoted(key.text())} is unknown; {advice}")

    def __contains__(self, key: str) -> bool:
        """Return whether the key is present and not empty, even if its value is null."""
        return key in self._entries

    def get(self, key: str) -> Value | None:
        """Return the key's value, or None if the key is absent or null."""
        value = self.written(key)
        return None if value is None or value.is_null else value

    def written(self, key: str) -> Value | None:
        """Return the key's value even if it is null, or None if the key is absent."""
        return self._entries[key][1] if key in self._entries else None

    def require(self, key: str) -> Value:
        """Return the key's value, or raise InputError if the key is absent or null."""
        if (value := self.get(key)) is None:
            raise self._empty.get(key, self._mapping).error(
                f"{key} is empty" if key in self._empty else f"{self._mapping.name} has no {key}"
            )
        return value

    def number(self, key: str) -> float:
        """Return a required number, converted to meters or radians."""
        value = self.require(key)
        label = self._entries[key][0]
        number = label.convert(value.number())
        if self._keys[key] is ANGLE:
            with naming(value.place):
                check_angle(label, number)
        return number

    def numbers(self, *keys: str) -> dict[str, float]:
        """Return the numbers of those keys that are present and not null."""
        return {key: self.number(key) for key in keys if self.get(key)}


def _hint(key: Value, keys: Mapping[str, Units]) -> str:
    if key.text().isdigit():
        return "write numbers with a decimal point, not a comma"
    if re.search("[:=]", key.text()):
        return "write `key: value`, with a space after the colon"
    return suggestion(key.text(), keys)


class _Composer(yaml.composer.Composer, yaml.resolver.BaseResolver):
    """Builds nodes, and limits their depth and their number with aliases expanded."""

    def __init__(self, parser: Any, max_values: int = _MAX_VALUES) -> None:
        yaml.composer.Composer.__init__(self)
        yaml.resolver.BaseResolver.__init__(self)
        self.check_event, self.peek_event = parser.check_event, parser.peek_event
        self.get_event, self._max_values = parser.get_event, max_values
        self._depth = self._count = 0
        self._counts: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        event, before = self.peek_event(), self._count
        line = event.start_mark.line + 1
        if self._depth >= _MAX_DEPTH:
            raise InputError(
                f"line {line}: this is not a YAML file that can be read: "
                f"it is nested more than {_MAX_DEPTH} levels deep"
            )
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._count += 1
            if event.anchor:
                self._counts[node] = self._count - before
        elif node in self._counts:
            self._count += self._counts[node]
        else:
            raise InputError(f"line {line}: the alias {quoted(str(event.anchor))} contains itself")
        if self._count > self._max_values:
            raise InputError(
                f"line {line}: it holds more than {self._max_values:,} values, "
                "with its aliases written out"
            )
        return node


def read_yaml(path: Path) -> Value:
    """Read a file that holds one YAML document."""
    return parse_yaml(path, read_text(path, mark_unreadable=True))


def parse_yaml(path: Path, text: str) -> Value:
    """Parse the single YAML document in `text`, which was read from `path`."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path} is over {_MAX_CHARACTERS // 2**20} MB, too large for YAML")
    with _explaining_errors(path, text):
        composer, nodes = _Composer(yaml.BaseLoader(_repaired(text))), []
        while composer.check_node():
            nodes.append(cast(yaml.Node, composer.get_node()))
    documents = [value for node in nodes if not (value := Value(path, "the file", node)).is_null]
    if len(documents) > 1:
        raise documents[1].error("a second YAML document starts here; keep only one")
    if not documents:
        raise InputError(f"{path} is empty")
    return documents[0]


def stream_pairs(path: Path, name: str) -> Iterator[tuple[Value, Value]]:
    """Yield the keys and values under the top-level key `name`, one pair at a time.

    This is for large files, so it uses libyaml's parser where that is installed.
    """
    text = read_text(path, mark_unreadable=True)
    with _explaining_errors(path, text):
        parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)(_repaired(text))
        composer = _Composer(parser, max(len(text), _MAX_VALUES))

        def next_value(label: str) -> Value:
            return Value(path, label, cast(yaml.Node, composer.compose_node(None, None)))

        while not isinstance(parser.get_event(), yaml.MappingStartEvent | NoneType):
            pass
        while parser.check_event() and not parser.check_event(yaml.MappingEndEvent):
            key = next_value("a key")
            is_wanted = key.is_single and plain_name(key.text()) == name
            if not (is_wanted and parser.check_event(yaml.MappingStartEvent)):
                next_value(name)
                continue
            parser.get_event()
            while not parser.check_event(yaml.MappingEndEvent):
                yield next_value("a key"), next_value("the entry")
            parser.get_event()


def _repaired(text: str) -> str:
    """Remove OpenCV's `%YAML:1.0` and tabs, which are not valid YAML but have a clear meaning."""
    return re.sub(r"(?m)^ *%YAML.*", "", text).expandtabs(8)


@contextmanager
def _explaining_errors(path: Path, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}, {str(error).removeprefix(f'{path}, ')}") from error
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f", line {mark.line + 1}" if mark else ""
        problem = ", ".join(filter(None, (error.context, error.problem)))
        advice = "; indent with spaces, not tabs" if "\n\t" in text else ""
        raise InputError(f"{path}{line}: this is not valid YAML: {problem}{advice}") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a YAML file") from error


def write_yaml(path: Path, content: dict[str, Any], comments: Sequence[str] = ()) -> None:
    """Write a YAML file atomically, with the keys in their given order."""
    with replacing(path) as file:
        file.writelines(f"# {comment}\n" for comment in comments)
        yaml.safe_dump(content, file, sort_keys=False, default_flow_style=None, allow_unicode=True)
