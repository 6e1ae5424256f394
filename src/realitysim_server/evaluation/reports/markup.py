"""Elements of HTML, SVG and XML. Text goes in as text, and is escaped when written."""

import re
from xml.etree.ElementTree import Element

# XML cannot hold these at all, not even as references.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    """An attribute's name has `_` for `-`, and may end in one. None leaves it out."""
    named = {
        name.rstrip("_").replace("_", "-"): f"{value:.6g}"
        if isinstance(value, float)
        else _legal(str(value))
        for name, value in attributes.items()
        if value is not None
    }
    node = Element(tag, named)
    for child in children:
        if not isinstance(child, str):
            node.append(child)
        elif len(node):
            node[-1].tail = (node[-1].tail or "") + _legal(child)
        else:
            node.text = (node.text or "") + _legal(child)
    return node


def _legal(text: str) -> str:
    return _FORBIDDEN.sub(lambda found: ascii(found[0])[1:-1], text)
