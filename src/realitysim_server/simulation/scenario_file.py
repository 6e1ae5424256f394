"""Scenario files, and the bundled ones."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.parsing.folders import printable_name
from realitysim_server.parsing.quantities import ANGLE, LENGTH, PLAIN, TIME, quoted, suggestion
from realitysim_server.parsing.yaml_file import Section, Value, read_yaml
from realitysim_server.simulation.scenario import (
    MAX_ROBOTS,
    TIPPING_TIME,
    BallPlan,
    Fall,
    Head,
    Kick,
    Kidnapping,
    Move,
    Odometry,
    OutCall,
    RobotPlan,
    Scenario,
    StartHint,
    Tilt,
)
from realitysim_server.simulation.scenario_values import (
    PLACE_KEYS,
    Bounds,
    booleans,
    choice,
    limited,
    listed,
    numbers,
    optional_part,
    within_limits,
)
from realitysim_server.vision.percepts import BallKind

FORMAT_VERSION = 1
QUICK = ("walk", "walk-no-odometry", "kidnap", "ball", "team")
BUNDLED = (*QUICK, "search", "search-alone")

_FOLDER = Path(__file__).parent / "scenarios"
_SWITCHES = ("team", "stop_when_found")
_KEYS = {"duration": TIME} | dict.fromkeys(
    ("format_version", "frame_rate", "field", "robots", "odometry", "tilt", "ball", *_SWITCHES),
    PLAIN,
)
# A rate takes an angle's units, but not its limit of a full turn.
_ROBOT_KEYS = {"yaw": ANGLE, "turn_rate": dict(ANGLE)} | dict.fromkeys(
    (
        "name",
        "waypoints",
        "speed",
        "head",
        "start",
        "kidnappings",
        "falls",
        "search",
        "look_at_ball",
    ),
    PLAIN,
)
_BALL_KEYS = {**PLACE_KEYS, "radius": LENGTH} | dict.fromkeys(
    ("style", "friction", "kicks", "moves", "out"), PLAIN
)
_EVENT_KEYS = {"t": TIME, **PLACE_KEYS}
_MIN_TIME = 0.001


def load_scenario(name_or_path: str) -> Scenario:
    """A bundled scenario, or a file."""
    path = Path(name_or_path)
    if name_or_path.casefold() in BUNDLED:
        return read_scenario(_FOLDER / f"{name_or_path.casefold()}.yaml")
    if re.fullmatch(r"[\w -]{0,80}", name_or_path) and not path.is_file():
        hint = suggestion(name_or_path, BUNDLED)
        raise InputError(f"there is no scenario or file {quoted(name_or_path)}; {hint}")
    return read_scenario(path)


def read_scenario(path: Path) -> Scenario:
    whole = read_yaml(path)
    # First of all, for a later version has other keys.
    for _, version in whole.pairs():
        if version.name == "format_version" and version.number() != FORMAT_VERSION:
            raise version.error(
                f"format_version is {version.text()}, and this program reads {FORMAT_VERSION}"
            )
    section, size = Section(whole, _KEYS), None
    if value := section.get("field"):
        field = Section(value, {"length": LENGTH, "width": LENGTH})
        size = limited(field, "length"), limited(field, "width")
    scenario = Scenario(
        Path(printable_name(path)).stem,
        limited(section, "duration"),
        (),
        field_size=size,
        odometry=_odometry(section),
        tilt=_tilt(section),
        **numbers(section, "frame_rate"),
        **booleans(section, *_SWITCHES),
    )
    bounds = Bounds(size, (scenario.frames - 1) / scenario.frame_rate)
    ball = _ball(value, bounds) if (value := section.get("ball")) else None
    if scenario.stop_when_found and not (ball and ball.moves):
        raise section.require("stop_when_found").error("stop_when_found needs a ball with moves")
    return replace(scenario, robots=_robots(section.require("robots"), bounds, ball), ball=ball)


def _odometry(section: Section) -> Odometry | None:
    part = optional_part(section, "odometry", dict.fromkeys(("noise", "scale", "slips"), PLAIN))
    if not isinstance(part, Section):
        return None if part is False else Odometry()
    settings = numbers(part, "noise", "slips")
    if scale := part.get("scale"):
        if not scale.is_list or len(scale.items()) != 3:
            raise scale.error("scale is [forward, left, turn], such as [1.1, 0.9, 1.05]")
        settings["scale"] = tuple(within_limits(v, "scale", v.number()) for v in scale.items())
    return Odometry(**settings)


def _tilt(section: Section) -> Tilt | None:
    part = optional_part(section, "tilt", {"noise": ANGLE, "bias": ANGLE})
    if not isinstance(part, Section):
        return Tilt() if part else None
    tilt = Tilt(**numbers(part, "noise", "bias"))
    if tilt.noise > 0.3:
        raise part.require("noise").error("noise is above 0.3 rad; for degrees, write noise_deg")
    return tilt


def _robots(value: Value, bounds: Bounds, ball: BallPlan | None) -> tuple[RobotPlan, ...]:
    if not value.is_list:
        raise value.error("robots must be a list: begin each robot with `- `")
    if not 1 <= len(items := value.items()) <= MAX_ROBOTS:
        raise value.error(f"there are {len(items)} robots, but must be 1 to {MAX_ROBOTS}")
    robots: dict[str, RobotPlan] = {}
    for number, item in enumerate(items, start=1):
        item.name = f"robot {number}"
        robot = _robot(Section(item, _ROBOT_KEYS), f"robot-{number}", bounds)
        if robots.setdefault(robot.name.casefold(), robot) is not robot:
            raise item.error(f"two robots have the name {quoted(robot.name)}")
        if robot.head is Head.BALL and ball is None:
            raise item.error(f"{item.name} has `head: ball`, but there is no ball")
    return tuple(robots.values())


def _robot(section: Section, name: str, bounds: Bounds) -> RobotPlan:
    if (value := section.get("name")) and not re.fullmatch(r"[\w .-]{1,32}", name := value.text()):
        raise value.error(f"the name {quoted(name)} is not 1 to 32 letters, digits, spaces or .-_")
    if not (waypoints := tuple(map(bounds.waypoint, section.require("waypoints").items()))):
        raise section.require("waypoints").error("waypoints is empty; the first is where it starts")
    kidnappings, falls = [], []
    for item in listed(section, "kidnappings"):
        own = Section(item, _EVENT_KEYS | {"yaw": ANGLE})
        t, place = bounds.time(own, _MIN_TIME), bounds.optional_place(own)
        kidnappings.append(Kidnapping(t, place, **own.numbers("yaw")))
    for item in listed(section, "falls"):
        own = Section(item, {"t": TIME, "duration": TIME})
        falls.append(Fall(bounds.time(own, TIPPING_TIME + 0.1), **numbers(own, "duration")))
    spans = [(each.t, each.t) for each in kidnappings]
    spans += [(each.t - TIPPING_TIME, each.t + each.duration) for each in falls]
    for (_, end), (start, _) in pairwise(sorted(spans)):
        if start <= end:
            raise section.require("falls" if falls else "kidnappings").error(
                f"two of the falls and kidnappings of {quoted(name)} overlap at t = {start:g}"
            )
    switches = booleans(section, "search", "look_at_ball")
    return RobotPlan(
        name,
        waypoints,
        section.numbers("yaw").get("yaw"),
        head=choice(section, "head", Head.SCAN),
        start=choice(section, "start", StartHint.ROUGH),
        kidnappings=tuple(kidnappings),
        falls=tuple(falls),
        **numbers(section, "speed", "turn_rate"),
        **{"look_at_ball": switches.get("search", False)} | switches,
    )


def _ball(value: Value, bounds: Bounds) -> BallPlan:
    section = Section(value, _BALL_KEYS)
    kicks, moves, calls = [], [], []
    for item in listed(section, "kicks"):
        own = Section(item, {"t": TIME, "vx": PLAIN, "vy": PLAIN})
        kicks.append(Kick(bounds.time(own), limited(own, "vx"), limited(own, "vy")))
    for item in listed(section, "moves"):
        own = Section(item, _EVENT_KEYS | {"away": LENGTH})
        if (place := bounds.optional_place(own)) and own.get("away"):
            raise item.error("away is for a random place; give it, or x and y")
        moves.append(Move(bounds.time(own), place, **numbers(own, "away")))
    for item in listed(section, "out"):
        own = Section(item, _EVENT_KEYS)
        calls.append(OutCall(bounds.time(own), bounds.optional_place(own)))
    return BallPlan(
        bounds.place(section),
        style=choice(section, "style", BallKind.BLACK_WHITE),
        kicks=tuple(kicks),
        moves=tuple(moves),
        out=tuple(calls),
        **numbers(section, "radius", "friction"),
    )
