"""Finds and reads the files that name YOLO's class numbers."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.labels.class_names import normal_label
from realitysim_server.parsing.folders import list_folder
from realitysim_server.parsing.quantities import parse_number, quoted
from realitysim_server.parsing.text_file import naming, read_text
from realitysim_server.parsing.yaml_file import Value, read_yaml

CLASS_FILES = (
    *("classes.txt", "obj.names", "classes.names", "data.yaml", "data.yml", "dataset.yaml"),
    *("dataset.yml", "_darknet.labels", "darknet.labels"),
)
_FOLDERS_ABOVE = 3
_NUMBERED_NAME = re.compile(r"([0-9]{1,6})[\s:,;=]+(\S.*)")


def class_files(folder: Path) -> list[Path]:
    """Return the class files in a folder of labels and above it, the nearest first."""
    folder, found = Path(os.path.abspath(folder)), []  # noqa: PTH100
    for place in (folder, *folder.parents[:_FOLDERS_ABOVE]):
        if os.access(place, os.R_OK):
            entries = {path.name.lower(): path for path in list_folder(place)}
            found += [entries[name] for name in CLASS_FILES if name in entries]
    return found


def choose_classes(
    sources: Sequence[Path], given: Sequence[str] | None, notices: list[str]
) -> tuple[dict[int, str], str]:
    """Return the names by number, and their origin: `given`, or else the first of `sources`.

    A notice is appended for each other source that names the classes differently.
    """
    if given:
        names, origin = dict(enumerate(map(normal_label, given))), "--classes"
    else:
        names, origin, sources = read_classes(sources[0]), str(sources[0]), sources[1:]
    for source in sources:
        try:
            others = read_classes(source)
        except InputError:
            continue  # A file that is not used cannot spoil the result.
        if differing := [n for n in sorted({*names, *others}) if names.get(n) != others.get(n)]:
            used, unused = (
                quoted(each[differing[0]]) if differing[0] in each else "missing"
                for each in (names, others)
            )
            notices.append(
                f"the class lists differ: class {differing[0]} is {used} in {origin}, which is "
                f"used, but {unused} in {source}; --classes gives the names in order"
            )
    return names, origin


def is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def yaml_entries(path: Path) -> dict[str, Value]:
    """Return the values of a data.yaml by key, without those that are null."""
    document = read_yaml(path)
    pairs = document.pairs() if document.is_mapping else []
    return {value.name: value for _, value in pairs if not value.is_null}


def read_classes(path: Path) -> dict[int, str]:
    """Return the labels by class number, from a list of names or from a data.yaml."""
    if not is_yaml(path):
        lines = [line.strip() for line in read_text(path).split("\n")]
        lines = [line for line in lines if line and not line.startswith("#")]
        numbered = [found for line in lines if (found := _NUMBERED_NAME.fullmatch(line))]
        if len(numbered) == len(lines):
            pairs = [(found[1], found[2]) for found in numbered]
        else:
            lines = re.split("[,;]", lines[0]) if len(lines) == 1 else lines
            pairs = [(str(number), line) for number, line in enumerate(lines)]
    elif (listed := yaml_entries(path).get("names")) is None:
        raise InputError(f"{path} has no `names`, the list of classes; add it, or give --classes")
    elif listed.is_list:
        pairs = [(str(number), name.text()) for number, name in enumerate(listed.items())]
    else:
        pairs = [(number.text(), name.text()) for number, name in listed.pairs()]
    with naming(path):
        names = {class_number(number): normal_label(name.strip("\"'")) for number, name in pairs}
        if not names or len(names) < len(pairs):
            raise InputError("it must name each class once")
    return names


def class_number(text: str) -> int:
    """Parse a class number, which some tools write as a float."""
    is_number = re.fullmatch(r"[0-9][0-9.,e+]*", text)
    if (
        not is_number
        or (number := parse_number("the class", text, "," if "," in text else ".")) % 1
    ):
        raise InputError(f"the class is {quoted(text)}, but must be a whole number from 0")
    return int(number)
