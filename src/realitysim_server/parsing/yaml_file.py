"""YAML as people type it.

Values stay text until a reader asks for a type. So `1e-3` is a number, `010` is ten, a tag such
as `!!opencv-matrix` builds nothing, and every message has a line.
"""

import re
from collections.abc import Mapping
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
    """A place in a YAML file. `name` is its key, for messages."""

    def __init__(self, path: Path, name: str, node: yaml.Node) -> None:
        self.path, self.name, self._node = path, name, node

    @property
    def place(self) -> str:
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
        """The keys and their values."""
        if not isinstance(self._node, yaml.MappingNode):
            raise self.error(f"{self.name} must hold `key: value` pairs")
        keys = [(Value(self.path, "a key", key), node) for key, node in self._node.value]
        return [(key, Value(self.path, plain_name(key.text()), node)) for key, node in keys]


class Section:
    """A mapping with known keys. With `open_ended`, only what looks misspelled is refused."""

    def __init__(
        self, value: Value, keys: Mapping[str, Units], *, open_ended: bool = False
    ) -> None:
        self._whole, self._keys = value, keys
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
        """Whether the key is there, be it null."""
        return key in self._entries

    def get(self, key: str) -> Value | None:
        """None if the key is absent or null."""
        value = self._entries[key][1] if key in self._entries else None
        return None if value is None or value.is_null else value

    def require(self, key: str) -> Value:
        if (value := self.get(key)) is None:
            raise self._whole.error(f"{self._whole.name} has no {key}")
        return value

    def number(self, key: str) -> float:
        """A required number, in meters or radians."""
        value = self.require(key)
        label = self._entries[key][0]
        number = label.convert(value.number())
        if self._keys[key] is ANGLE:
            with naming(value.place):
                check_angle(label, number)
        return number

    def numbers(self, *keys: str) -> dict[str, float]:
        """Those of the numbers that are given."""
        return {key: self.number(key) for key in keys if self.get(key)}


def _hint(key: Value, keys: Mapping[str, Units]) -> str:
    if key.text().isdigit():
        return "write numbers with a decimal point, not a comma"
    if re.search("[:=]", key.text()):
        return "write `key: value`, with a space after the colon"
    return suggestion(key.text(), keys)


class _Loader(yaml.BaseLoader):
    """Counts the values as if each alias were written out, and how deep they lie."""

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
    return parse_yaml(path, read_text(path, mark_unreadable=True))


def parse_yaml(path: Path, text: str) -> Value:
    """The one document in `text`, which was read from `path`."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path} is over {_MAX_CHARACTERS // 2**20} MB, too large for YAML")
    # OpenCV's `%YAML:1.0` and tabs are not YAML, but it is plain what they mean.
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


def write_yaml(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        yaml.safe_dump(content, file, sort_keys=False, default_flow_style=None, allow_unicode=True)
