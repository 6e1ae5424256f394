"""Reads the keys, matrices and sizes of a calibration in YAML, XML or JSON."""

import difflib
from collections.abc import Iterable, Mapping

from realitysim_server.formats.calibrations.camera import Size
from realitysim_server.geometry.lens import MAX_SIDE
from realitysim_server.parsing.quantities import PLAIN, quoted
from realitysim_server.parsing.yaml_file import Section, Value

MATRIX_KEYS = dict.fromkeys(("type_id", "rows", "cols", "sizes", "dt", "data"), PLAIN)
_MAX_SKEW = 1e-3


def without_underscores(name: str) -> str:
    """Return the name without underscores, so that spellings can be compared."""
    return name.replace("_", "")


class Keys:
    """A mapping whose keys may have several spellings.

    `spellings` gives the other names of each key. Tools add keys of their own, so an unknown key is
    refused only if it resembles a missing key and is not listed in `unused`.
    """

    def __init__(
        self, whole: Value, spellings: Mapping[str, Iterable[str]], unused: Iterable[str] = ()
    ) -> None:
        names = {
            without_underscores(name): (key, name)
            for key in spellings
            for name in (key, *spellings[key])
        }
        self._mapping, self._values = whole, dict[str, Value]()
        unknown, ignored = [], set(map(without_underscores, unused))
        for key, value in whole.pairs():
            if (name := without_underscores(value.name)) not in names:
                unknown += [] if name in ignored else [(name, key)]
            elif (meaning := names[name][0]) not in self._values or self._values[meaning].is_empty:
                self._values[meaning] = value
            elif value.is_empty:
                continue
            elif (first := self._values[meaning].name) == value.name:
                raise key.error(f"{first} is given twice")
            elif _content(self._values[meaning]) != _content(value):
                raise key.error(f"{meaning} is given twice, as {first} and {value.name}")
        for name, key in unknown:
            for near in difflib.get_close_matches(name, names, n=1, cutoff=0.8):
                if names[near][0] not in self._values:
                    raise key.error(
                        f"the key {quoted(key.text())} is unknown; did you mean '{names[near][1]}'?"
                    )

    def get(self, key: str) -> Value | None:
        """Return the key's value, or None if the key is absent or null."""
        value = self._values.get(key)
        return None if value is None or value.is_null else value

    def require(self, key: str) -> Value:
        """Return the key's value, or raise InputError if the key is absent or null."""
        if (value := self.get(key)) is None:
            if key in self._values:
                raise self._values[key].error(f"{key} is empty")
            raise self._mapping.error(f"{self._mapping.name} has no {key}")
        return value

    def text(self, key: str) -> str | None:
        """Return the key's text, or None if it is absent. Here `none` is a word, not null."""
        return self._values[key].text() if key in self._values else None


def _content(value: Value) -> str | list[float]:
    return value.text() if value.is_single else matrix(value)


def pixels(value: Value) -> int:
    """Return the value as a whole number of pixels, or raise InputError."""
    if not (number := value.number()).is_integer() or not 0 <= number <= 100 * MAX_SIDE:
        raise value.error(f"{value.name} is {number:g}, but must be a whole number of pixels")
    return int(number)


def image_size(value: Value) -> Size:
    """Return the size that is written as `[width, height]` or as `{width, height}`."""
    if value.is_mapping and "data" not in {entry.name for _, entry in value.pairs()}:
        section = Section(value, {"width": PLAIN, "height": PLAIN})
        return pixels(section.require("width")), pixels(section.require("height"))
    if len(cells := _cells(value)) != 2:
        raise value.error(f"{value.name} must be [width, height]")
    return pixels(cells[0]), pixels(cells[1])


def matrix(value: Value) -> list[float]:
    """Return the numbers, row by row, of `{rows, cols, data}`, a list, or a list of rows."""
    return [cell.number() for cell in _cells(value)]


def _cells(value: Value) -> list[Value]:
    shape, data = {}, value
    if value.is_mapping:
        section = Section(value, MATRIX_KEYS)
        shape, data = section.numbers("rows", "cols"), section.require("data")
    rows = [item.items() if item.is_list else [item] for item in data.items()]
    cells = [cell for row in rows for cell in row]
    if len(shape) == 2 and shape["rows"] * shape["cols"] != len(cells):
        raise data.error(
            f"{value.name} has {len(cells)} numbers, "
            f"but says it is {shape['rows']:g}×{shape['cols']:g}"
        )
    return cells


def coefficients(value: Value) -> list[float]:
    """Return the distortion coefficients, and refuse decimal commas.

    The list has no fixed length, so `[0,25]` would otherwise be read as two coefficients.
    """
    numbers = matrix(value)
    if max(numbers, default=0) > 1 and not any("." in cell.text() for cell in _cells(value)):
        raise value.error(f"write {value.name} with decimal points, not commas")
    return numbers


def camera_matrix(value: Value) -> tuple[float, float, float, float]:
    """Check a 3×3 camera matrix, and return its fx, fy, cx and cy in pixels."""
    numbers = matrix(value)
    if len(numbers) != 9:
        raise value.error(f"{value.name} has {len(numbers)} numbers, but needs 9")
    if not any(numbers):
        raise value.error(f"{value.name} is all zeros: the camera has not been calibrated")
    fx, skew, cx, zero, fy, cy, *last_row = numbers
    if zero or last_row != [0, 0, 1]:
        raise value.error(f"{value.name} must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row")
    if abs(skew) > _MAX_SKEW * abs(fx):
        raise value.error(f"a skew of {skew:g} is not supported; calibrate with the skew fixed")
    return fx, fy, cx, cy
