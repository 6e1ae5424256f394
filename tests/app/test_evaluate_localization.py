import json
import math
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from realitysim_server.app.cli import run
from realitysim_server.db.store import Store
from realitysim_server.simulation.loop import run_scenario
from realitysim_server.simulation.scenario import (
    BallPlan,
    Head,
    Move,
    RobotPlan,
    Scenario,
    StartHint,
)
from realitysim_server.simulation.stack import Answer
from realitysim_server.views.service import Views

EXAMPLE = Path(__file__).parents[2] / "examples" / "outside_localizer.py"
DEAD_RECKONING = "--command", shlex.join([sys.executable, str(EXAMPLE)])
SHORT = """
duration: 0.6
odometry: {noise: 0, slips: 0}
robots: [{name: a, waypoints: [[-1, -1], [0, 0]], start: exact}]
"""
PAIR = """
duration: 0.6
tilt: true
robots:
  - {name: a, waypoints: [[-1, -1]], head: ball, start: exact}
  - {name: b, waypoints: [[0.5, -0.5]], head: ball, falls: [{t: 0.5}]}
ball: {x: -0.2, y: 0, radius: 0.075, style: orange, out: [{t: 0.1, x: 1, y: 3}]}
"""


def answering(answer):
    """A program that logs each request `frame`, and prints that expression."""
    code = (
        "import json, sys, time\n"
        "for line in sys.stdin:\n"
        "    frame = json.loads(line)\n"
        "    with open('requests', 'a') as log: log.write(line)\n"
        f"    print(json.dumps({answer}), flush=True)"
    )
    return "--command", shlex.join([sys.executable, "-c", code])


@pytest.fixture(scope="module")
def lab(rendered, tmp_path_factory):
    path = tmp_path_factory.mktemp("lab")
    given = ["--poses", str(rendered / "walk.csv"), "--data", str(path)]
    assert run(["ingest", str(rendered / "walk"), "--venue", "lab", *given]) == 0
    return path


@pytest.fixture
def evaluate(cli, lab):
    Path("short.yaml").write_text(SHORT)
    Path("pair.yaml").write_text(PAIR)

    def call(words, *more, status=0):
        words = f"evaluate localization --json {words}"
        return json.loads(cli(words, *more, "--data", lab, status=status).out)

    return call


def test_the_example_reckons_well_and_a_worse_program_regresses(evaluate):
    words = "short.yaml --venue lab --seeds 2 --out out"
    good = evaluate(f"{words} --max-rmse 0.05 --max-heading-rmse-deg 1", *DEAD_RECKONING)
    assert [case["name"] for case in good["cases"]] == ["short, seed 0", "short, seed 1"]
    assert good["results"]["scenarios"]["short"]["frames_scored"] == 12
    assert [gate["passed"] for gate in good["gates"]] == [True, True]

    silent = answering("{'pose': None}")
    bad = evaluate(f"{words} --max-mean 1 --baseline out/report.json", *silent, status=1)
    failed = [check["name"] for check in bad["comparison"]["checks"] if not check["passed"]]
    assert "short position RMSE against the baseline" in failed and not bad["gates"][0]["passed"]
    assert len(bad["comparison"]["worse"]) == 2
    assert int(ElementTree.parse("out/junit.xml").getroot().get("failures")) > 2
    page = Path("out/report.html").read_text()
    assert "From near frames" in page
    assert page.count("<svg") == 3 and "nan" not in page


def test_a_program_hears_the_start_once_and_never_the_truth(evaluate):
    evaluate("pair.yaml --venue lab", *answering("{'pose': None}"))
    frames = [json.loads(line) for line in Path("requests").read_text().splitlines()]
    nominal = {
        "file",
        "path",
        "run",
        "robot",
        "t",
        "first",
        "odometry",
        "head_yaw",
        "tilt",
        "upright",
    }
    once = {"camera", "mount", "field", "start", "seed", "team", "ball"}
    assert [each.keys() - nominal for each in frames[::2]] == [once, {"ball_out"}, *[set()] * 4]
    assert [each["first"] for each in frames[:4]] == [True, True, False, False]
    assert frames[3]["ball_out"] == {"x": 1, "y": 3}
    assert [each["upright"] for each in frames[-3:]] == [True, True, False]


def test_a_baseline_misses_a_ball_that_is_no_longer_reported(evaluate):
    pose = "'pose': {'x': -1, 'y': -1, 'yaw': 0.9}"
    seeing = answering(f"{{{pose}, 'ball': {{'x': -0.2, 'y': 0.1, 'seen': True}}}}")
    good = evaluate("pair.yaml --venue lab --out out", *seeing)
    assert good["results"]["scenarios"]["pair"]["own_ball_rmse"]["a"] == pytest.approx(0.1)
    words = "pair.yaml --venue lab --baseline out/report.json --tolerance 1"
    checks = evaluate(words, *answering(f"{{{pose}}}"), status=1)["comparison"]["checks"]
    assert [c["name"] for c in checks if not c["passed"]] == ["pair ball RMSE against the baseline"]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("sys.exit(3)", "exit"),
        ("time.sleep(9)", "within"),
        ("{}", "pose is missing"),
        ("{'pose': {'x': 0, 'y': 1e999, 'yaw': 0}}", "pose.y is Infinity"),
        ("{'pose': None, 'look_at_ball': 'no'}", "must be true or false"),
    ],
)
def test_a_bad_answer_fails_its_run_and_the_next_starts_anew(evaluate, answer, cause):
    is_bad = "frame['t'] > 0 and frame['run'].endswith('0')"
    program = answering(f"{answer} if {is_bad} else {{'pose': None}}")
    words = "walk --truth walk.csv --frames 1-3 --seeds 2 --timeout 1"
    first, second = evaluate(words, *program, status=1)["cases"]
    assert cause in first["failure"] and second["failure"] is None


def test_the_built_in_stack_sees_the_ball_as_a_team(evaluate):
    figures = evaluate("pair.yaml --venue lab --particles 50")["results"]["scenarios"]["pair"]
    assert figures["time_without_ball"] < 0.3 and figures["team_ball_rmse"] < 0.4


def test_a_recording_with_some_true_rows_is_fed_whole(evaluate):
    header, *rows = Path("walk.csv").read_text().splitlines()
    Path("some.csv").write_text("\n".join([header, rows[2], rows[5], rows[11]]))
    report = evaluate("walk --truth some.csv --frames 2-7 --out out", *answering("{'pose': None}"))
    frames = [json.loads(line) for line in Path("requests").read_text().splitlines()]
    assert [each["file"] for each in frames] == [row.split(",")[0] for row in rows[1:7]]
    assert frames[0]["start"] is None
    assert report["results"]["scenarios"]["walk"]["frames_scored"] == 2


def test_real_frames_are_tracked_online(evaluate, shared_data):
    given = (
        shared_data / "recordings/nao-straight",
        "--truth",
        shared_data / "truth/nao-straight.csv",
    )
    report = evaluate("--frames 1-26 --max-mean 0.075", *given)
    assert report["results"]["scenarios"]["nao-straight"]["frames_scored"] == 26


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "--venue NAME"),
        ("walk", "needs its true poses"),
        ("--truth walk.csv", "needs one recording"),
        ("walk --truth walk.csv --frames 5-99", "within the 12 frames"),
        ("--venue lab --start 0,0,0", "--start needs --truth"),
        ("--venue lab --command a --particles 50", "--particles does not go with --command"),
        ("--venue lab --odometry-scale 1,1", "not three numbers"),
        ("--venue lab ball Ball", "2 scenarios have the name"),
        ("--venue lab walk --max-ball-rmse 0.1", "no scenario here has a ball"),
    ],
)
def test_bad_input_is_refused_before_the_run(cli, lab, words, message):
    assert message in cli(f"evaluate localization {words} --data", lab, status=2).err


class Misled:
    """It believes that it started at the center mark, and wants to search 1 m ahead of that."""

    def __init__(self, run_setup, sighting=None):
        self.sighting = sighting

    def update(self, frame):
        pose = np.array(frame.sensors.odometry)
        return Answer(pose, sighting=self.sighting, search_target=np.array([1.0, 0]))


def test_a_searcher_steers_by_its_own_belief_and_stops_at_the_ball(lab):
    robot = RobotPlan(
        "a", ((-1, -2),), math.pi / 2, 1, 0.8, Head.AHEAD, StartHint.UNKNOWN, search=True
    )
    ball = BallPlan((3, 0), radius=0.1, moves=(Move(1, (-1, 0.5)),))
    scenario = Scenario("own", 2, (robot,), 5, ball=ball, stop_when_found=True)
    with Store(lab) as store:
        views = Views(store)
        blind = run_scenario(views, "lab", scenario, 0, Misled)
        seeing = run_scenario(views, "lab", scenario, 0, lambda b: Misled(b, np.array([1.5, 0])))
    last = blind.records["a"][-1].truth
    assert math.dist((last.x, last.y), (-1, -1)) < 0.3
    assert (len(blind.records["a"]), len(seeing.records["a"])) == (10, 6)
