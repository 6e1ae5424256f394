import math
from dataclasses import replace

import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.simulation.scenario import Fall, Head, Kidnapping, Odometry, StartHint, Tilt
from realitysim_server.simulation.scenario_file import BUNDLED, load_scenario

ROBOT = "robots: [{waypoints: [[0, 0]]}]\n"


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (path := tmp_path / "own.yaml").write_text(text, encoding=encoding)
        return load_scenario(str(path))

    return call


def test_units_and_spellings_are_converted(read):
    scenario = read(
        "Duration_ms: 4000\nframeRate: 5\ntilt: {noise_deg: 1, bias_deg: -2}\nodometry: off\n"
        "robots:\n"
        "  - {waypoints: [{x_cm: 150, y: 0}, [1, 2]], head: Ahead, start: EXACT, search: yes,\n"
        "     turn_rate_deg: 450, kidnappings: [{t: 1}, {t: 2, x: 1, y: 0, yaw_deg: 90}]}\n"
        "ball: {x: 0, y: 0, radius_mm: 75, style: black white}\n",
        encoding="utf-16",
    )
    robot = scenario.robots[0]
    assert (scenario.name, scenario.frames, scenario.odometry) == ("own", 20, None)
    assert scenario.tilt == Tilt(pytest.approx(math.radians(1)), pytest.approx(math.radians(-2)))
    assert (robot.name, robot.waypoints) == ("robot-1", ((1.5, 0), (1, 2)))
    assert (robot.head, robot.start, robot.look_at_ball) == (Head.AHEAD, StartHint.EXACT, True)
    assert robot.turn_rate == pytest.approx(2.5 * math.pi)
    assert robot.kidnappings == (Kidnapping(1), Kidnapping(2, (1, 0), math.pi / 2))
    assert scenario.ball.radius == 0.075


def test_odometry_is_on_and_tilt_off_unless_said(read):
    scenario = read(f"duration: 1\n{ROBOT}")
    assert (scenario.odometry, scenario.tilt) == (Odometry(), None)
    scenario = read(f"duration: 1\nodometry: none\ntilt: true\n{ROBOT}")
    assert (scenario.odometry, scenario.tilt) == (None, Tilt())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"format_version: 2\nnew: 1\n{ROBOT}", "line 2: format_version is 2"),
        (f"odometery: false\n{ROBOT}", "line 2: .* did you mean 'odometry'"),
        (f"frame_rate: 0\n{ROBOT}", "line 2: frame_rate is 0, but must be between 1 and 120"),
        (f"tilt: {{noise: 1}}\n{ROBOT}", "write noise_deg"),
        (f"odometry: {{scale: 1.1}}\n{ROBOT}", r"\[forward, left, turn\]"),
        (f"stop_when_found: true\n{ROBOT}", "needs a ball with moves"),
        (f"ball: {{x: 0, y: 0, kicks: [{{t: 5, vx: 1, vy: 0}}]}}\n{ROBOT}", "last frame's 4.9 s"),
        (f"ball: {{x: 0, y: 0, moves: [{{t: 1, x: 1}}]}}\n{ROBOT}", "move 1 has no y"),
        ("robots: []", "robots has 0 items"),
        ("robots: [{speed: 1}]", "robot 1 has no waypoints"),
        ("robots: [{waypoints: [[1,5, 2]]}]", "with decimal points"),
        ("robots: [{waypoints: [1, 2]}]", r"waypoint 1 must be \[x, y\]"),
        ("robots: [{waypoints: [[1500, 0]]}]", "lies off any field"),
        ("robots: [{waypoints: [[0, 0]], yaw: 90}]", "looks like degrees"),
        ("robots: [{waypoints: [[0, 0]], head: scna}]", "did you mean 'scan'"),
        ("robots: [{waypoints: [[0, 0]], head: ball}]", "there is no ball"),
        ("robots: [{waypoints: [[0, 0]], name: a/b}]", "the name 'a/b'"),
        ("robots: [&a {waypoints: [[0, 0]], name: a}, *a]", "two robots have the name"),
        ("robots: [{waypoints: [[0, 0]], falls: [{t: 1}], kidnappings: [{t: 2}]}]", "overlap"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError, match=f"own.yaml.*{message}"):
        read(f"duration: 5\n{text}")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("width_cm: 600", "width_cm: 6", "line 4: width is 0.06, but must be between 0.5 and 120"),
        ("deg: 1", "deg: 90", "line 5: noise is 1.5708, .* write noise_deg$"),
        ("[1, 1]", "[9, 1]", "line 10: the place 9, 1 lies off the 9×6 m field"),
        ("t: 2", "t: 7", "line 13: t is 7, but must not be after"),
        ("t: 2", "t: 0", "line 13: t is 0, but must be between 0.5 and"),
        ("t: 2", "t:", "line 12: fall 1 has no t"),
        ("y: 1", "y: 1, away: 3", "line 14: away is for a random place"),
        ("tilt", "name", "line 5: the key 'name' is unknown"),
    ],
)
def test_a_message_has_the_line_of_the_wrong_value(read, right, wrong, message):
    text = """duration: 5
field:
  length: 9
  width_cm: 600
tilt: {noise_deg: 1}
robots:
  - waypoints: [[0, 0]]
  - waypoints:
      - [0, 1]
      - [1, 1]
    falls:
      - duration: 1
        t: 2
ball: {x: 0, y: 0, moves: [{t: 1, x: 1, y: 1}]}
"""
    assert read(text).robots[1].falls == (Fall(2, 1),)
    with pytest.raises(InputError, match=message):
        read(text.replace(right, wrong))


def test_a_program_may_pass_values_that_a_file_may_not_hold():
    assert replace(load_scenario("walk"), frame_rate=500, tilt=Tilt(2)).frames == 10_000


def test_a_misspelled_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'kidnap'"):
        load_scenario("kidnapp")


@pytest.mark.parametrize("name", BUNDLED)
def test_the_bundled_scenarios_fit_every_preset(name):
    for field in PRESETS.values():
        for robot in load_scenario(name).fitted_to(field).robots:
            assert all(abs(x) < field.length / 2 for x, _ in robot.waypoints)
            assert all(abs(y) < field.width / 2 for _, y in robot.waypoints)


def test_the_bundled_pairs_differ_in_one_thing():
    walk, search = load_scenario("walk"), load_scenario("search")
    assert load_scenario("walk-no-odometry") == replace(
        walk, name="walk-no-odometry", odometry=None
    )
    assert load_scenario("search-alone") == replace(search, name="search-alone", team=False)


def test_places_for_no_stated_field_must_lie_on_the_venues(read):
    with pytest.raises(InputError, match="lies off the venue's 6×4 m field"):
        read("duration: 1\nrobots: [{waypoints: [[6, 0]]}]").fitted_to(PRESETS["kidsize-2011"])
