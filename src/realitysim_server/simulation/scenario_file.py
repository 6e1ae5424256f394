"""Reads scenario files, and checks the rules that involve more than one value."""

import re
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_SIZE
from realitysim_server.parsing.folders import composed, printable_name
from realitysim_server.parsing.quantities import quoted, suggestion
from realitysim_server.parsing.yaml_file import read_yaml
from realitysim_server.parsing.yaml_model import FieldError, Location, validate_yaml
from realitysim_server.simulation.scenario import OFF_CARPET, TIPPING_TIME, Head, Place, Scenario

FORMAT_VERSION = 1
QUICK = ("walk", "walk-no-odometry", "kidnap", "ball", "team")
BUNDLED = (*QUICK, "search", "search-alone")

_FOLDER = Path(__file__).parent / "scenarios"


def load_scenario(name_or_path: str) -> Scenario:
    """Return the bundled scenario of this name, or else read the file at this path."""
    path = Path(name_or_path)
    if name_or_path.casefold() in BUNDLED:
        return read_scenario(_FOLDER / f"{name_or_path.casefold()}.yaml")
    if re.fullmatch(r"[\w -]{0,80}", name_or_path) and not path.is_file():
        hint = suggestion(name_or_path, BUNDLED)
        raise InputError(f"there is no scenario or file {quoted(name_or_path)}; {hint}")
    return read_scenario(path)


def read_scenario(path: Path) -> Scenario:
    """Read a scenario file. The scenario is named after the file."""
    document = read_yaml(path)
    # The version is checked first, because a later version may have other keys.
    for _, version in document.pairs():
        is_stated = version.name == "format_version" and not version.is_null
        if is_stated and version.number() != FORMAT_VERSION:
            raise version.error(
                f"format_version is {version.text()}, and this program reads {FORMAT_VERSION}"
            )
    model = Annotated[Scenario, BeforeValidator(_resolve_defaults), AfterValidator(_check)]
    name = composed(Path(printable_name(path)).stem)
    scenario: Scenario = validate_yaml(document, model, skipped=["format_version"], name=name)
    return scenario


def _resolve_defaults(data: dict[str, Any]) -> dict[str, Any]:
    """Apply the rules that depend on which keys the file leaves out."""
    for number, robot in enumerate(data.get("robots", ()), start=1):
        robot["name"] = composed(robot.get("name", f"robot-{number}"))
        robot.setdefault("look_at_ball", robot.get("search", False))
    for index, move in enumerate((data.get("ball") or {}).get("moves", ())):
        if "away" in move and move.get("place"):
            message = "away is for a random place; give it, or x and y"
            raise FieldError(("ball", "moves", index), message)
    return data


def _check(scenario: Scenario) -> Scenario:
    """Raise a FieldError for the first value that does not fit the rest of the scenario."""
    ball, names = scenario.ball, set()
    if ball:
        _check_place(scenario, ("ball", "place"), ball.place)
        _check_events(scenario, ("ball",), kicks=ball.kicks, moves=ball.moves, out=ball.out)
    if scenario.stop_when_found and not (ball and ball.moves):
        raise FieldError(("stop_when_found",), "stop_when_found needs a ball with moves")
    for index, robot in enumerate(scenario.robots):
        at, name = ("robots", index), quoted(robot.name)
        # Many scripts write vowels as combining marks, which have no composed form.
        letters = "".join(each for each in robot.name if unicodedata.category(each)[0] != "M")
        if not re.fullmatch(r"[\w .-]{1,32}", letters) or len(robot.name) > 3 * len(letters):
            message = f"the name {name} is not 1 to 32 letters, digits, spaces or .-_"
            raise FieldError((*at, "name"), message)
        if robot.name.casefold() in names:
            raise FieldError(at, f"two robots have the name {name}")
        names.add(robot.name.casefold())
        if robot.head is Head.BALL and ball is None:
            raise FieldError(at, f"robot {index + 1} has `head: ball`, but there is no ball")
        for number, waypoint in enumerate(robot.waypoints):
            _check_place(scenario, (*at, "waypoints", number), waypoint)
        _check_events(scenario, at, kidnappings=robot.kidnappings, falls=robot.falls)
        spans = [(each.t, each.t) for each in robot.kidnappings]
        spans += [(each.t - TIPPING_TIME, each.t + each.duration) for each in robot.falls]
        for (_, end), (start, _) in pairwise(sorted(spans)):
            if start <= end:
                message = f"two of the falls and kidnappings of {name} overlap at t = {start:g}"
                raise FieldError((*at, "falls" if robot.falls else "kidnappings"), message)
    return scenario


def _check_events(scenario: Scenario, at: Location, **events_by_key: tuple[Any, ...]) -> None:
    last = (scenario.frames - 1) / scenario.frame_rate
    for key, events in events_by_key.items():
        for index, event in enumerate(events):
            if event.t > last + 1e-9:
                message = f"t is {event.t:g}, but must not be after the last frame's {last:g} s"
                raise FieldError((*at, key, index, "t"), message)
            if place := getattr(event, "place", None):
                _check_place(scenario, (*at, key, index, "place"), place)


def _check_place(scenario: Scenario, at: Location, place: Place) -> None:
    (x, y), (length, width) = place, scenario.field_size or (MAX_SIZE, MAX_SIZE)
    if abs(x) > length / 2 + OFF_CARPET or abs(y) > width / 2 + OFF_CARPET:
        field = f"the {length:g}×{width:g} m" if scenario.field_size else "any"
        message = f"the place {x:g}, {y:g} lies off {field} field; use meters from the center mark"
        raise FieldError((*at, 0), message)
