"""Reads YAML as people type it, and writes YAML files.

Values stay text until a reader asks for a type. So `1e-3` is a number, `010` is ten, a tag such as
`!!opencv-matrix` constructs no object, and every error message can name its line.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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


class Section:
    """A YAML mapping with known keys, which may have unit suffixes.

    An unknown key is refused. With `open_ended`, it is refused only if it looks misspelled.
    """

    def __init__(
        self, value: Value, keys: Mapping[str, Units], *, open_ended: bool = False
    ) -> None:
        self._mapping, self._keys = value, keys
        self._entries: dict[str, tuple[Label, Value]] = {}
        unknown = []
        for key, entry in value.pairs():
            if (label := find_label(key.text(), keys)) is None:
                unknown.append(key)
            elif label.name in self._entries:
                raise key.error(f"{label.name} is given twice")
            else:
                self._entries[label.name] = label, entry
        for key in unknown:
            near = nearest_name(key.text(), keys)
            if not open_ended or (near and near not in self._entries):
                raise key.error(f"the key {quoted(key.text())} is unknown; {_hint(key, keys)}")

    def __contains__(self, key: str) -> bool:
        """Return whether the key is present, even if its value is null."""
        return key in self._entries

    def get(self, key: str) -> Value | None:
        """Return the key's value, or None if the key is absent or null."""
        value = self._entries[key][1] if key in self._entries else None
        return None if value is None or value.is_null else value

    def require(self, key: str) -> Value:
        """Return the key's value, or raise InputError if the key is absent or null."""
        if (value := self.get(key)) is None:
            raise self._mapping.error(f"{self._mapping.name} has no {key}")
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


class _Loader(yaml.BaseLoader):
    """A loader that limits the nesting depth, and the number of values with aliases expanded."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._count = 0
        self._counts: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        event, before = self.peek_event(), self._count
        line = f"line {event.start_mark.line + 1}"
        if self._depth >= _MAX_DEPTH:
            raise InputError(
                f"{line}: this is not a YAML file that can be read: "
                f"it is nested more than {_MAX_DEPTH} levels deep"
            )
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not isinstance(event, yaml.AliasEvent):
            self._count += 1
            self._counts[node] = self._count - before
        elif node in self._counts:
            self._count += self._counts[node]
        else:
            raise InputError(f"{line}: the alias {quoted(str(event.anchor))} contains itself")
        if self._count > _MAX_VALUES:
            raise InputError(
                f"{line}: it holds more than {_MAX_VALUES:,} values, with its aliases written out"
            )
        return node


def read_yaml(path: Path) -> Value:
    """Read a file that holds one YAML document."""
    return parse_yaml(path, read_text(path, mark_unreadable=True))


def parse_yaml(path: Path, text: str) -> Value:
    """Parse the single YAML document in `text`, which was read from `path`."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path} is over {_MAX_CHARACTERS // 2**20} MB, too large for YAML")
    # OpenCV's `%YAML:1.0` and tabs are not valid YAML, but their meaning is clear.
    written = re.sub(r"(?m)^ *%YAML.*", "", text)
    text = written.expandtabs(8)
    try:
        nodes = list(yaml.compose_all(text, _Loader))
    except InputError as error:
        raise InputError(f"{path}, {error}") from error
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f", line {mark.line + 1}" if mark else ""
        problem = ", ".join(filter(None, (error.context, error.problem)))
        advice = "; indent with spaces, not tabs" if "\n\t" in written else ""
        raise InputError(f"{path}{line}: this is not valid YAML: {problem}{advice}") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a YAML file") from error
    documents = [value for node in nodes if not (value := Value(path, "the file", node)).is_null]
    if len(documents) > 1:
        raise documents[1].error("a second YAML document starts here; keep only one")
    if not documents:
        raise InputError(f"{path} is empty")
    return documents[0]


def write_yaml(path: Path, content: dict[str, Any], comments: Sequence[str] = ()) -> None:
    """Write a YAML file atomically, with the keys in their given order."""
    with replacing(path) as file:
        file.writelines(f"# {comment}\n" for comment in comments)
        yaml.safe_dump(content, file, sort_keys=False, default_flow_style=None, allow_unicode=True)
