"""Parses the XML of Pascal VOC and CVAT, and reads the values that both formats write alike."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from realitysim_server.errors import InputError
from realitysim_server.parsing.quantities import parse_number, quoted

_FLAGS = dict.fromkeys(("", "0", "false", "no", "unspecified"), False) | dict.fromkeys(
    ("1", "true", "yes"), True
)


def parse_xml(text: str) -> Element:
    """Return the root element. All tags are in lowercase, and without a namespace."""
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which are not supported")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def child_text(parent: Element, name: str) -> str:
    """Return the text of a child element, or an empty string if there is none."""
    return (parent.findtext(name) or "").strip()


def required_number(name: str, text: str | None) -> float:
    """Parse the number of an element or an attribute, which must be present."""
    if not (text := (text or "").strip()):
        raise InputError(f"{name} is missing")
    return parse_number(name, text)


def parse_flag(name: str, text: str | None) -> bool:
    """Parse a flag, which is false if it is absent."""
    if (flag := (text or "").strip()).lower() not in _FLAGS:
        raise InputError(f"{name} is {quoted(flag)}, but must be 0 or 1")
    return _FLAGS[flag.lower()]
