"""The colors of a field's carpet and paint, as one camera shows them in one hall."""

from dataclasses import dataclass

Triple = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class FieldColors:
    """What a recording teaches about its colors. All values are in BGR order.

    `gains` undo a cast under which the carpet is not green. With them applied, `carpet` is the
    carpet's mean color, and `paint` is the unit direction in which a line differs from the carpet.
    Hardly any carpet has less than the share `saturation_floor` of its frame's median saturation.
    """

    gains: Triple
    carpet: Triple
    paint: Triple
    saturation_floor: float = 0.35
