"""Builds elements of HTML, SVG and XML. Their text is escaped when they are written."""

import re
from xml.etree.ElementTree import Element

# XML cannot hold these characters at all, not even as references.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    """Return an element with these children and attributes.

    In an attribute's name, `_` stands for `-`, and a trailing `_` is dropped. An attribute whose
    value is None is left out.
    """
    named = {
        name.rstrip("_").replace("_", "-"): f"{value:.6g}"
        if isinstance(value, float)
        else _escape_forbidden(str(value))
        for name, value in attributes.items()
        if value is not None
    }
    node = Element(tag, named)
    for child in children:
        if not isinstance(child, str):
            node.append(child)
        elif len(node):
            node[-1].tail = (node[-1].tail or "") + _escape_forbidden(child)
        else:
            node.text = (node.text or "") + _escape_forbidden(child)
    return node


def _escape_forbidden(text: str) -> str:
    return _FORBIDDEN.sub(lambda found: ascii(found[0])[1:-1], text)
