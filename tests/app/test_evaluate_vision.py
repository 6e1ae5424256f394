import json
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from realitysim_server.app.cli import run
from tests.walks import LENS

# Finds the largest orange blob.
DETECTOR = """
import json, sys, cv2
for line in sys.stdin:
    hsv = cv2.cvtColor(cv2.imread(json.loads(line)["path"]), cv2.COLOR_BGR2HSV)
    blobs = cv2.connectedComponentsWithStats(cv2.inRange(hsv, (3, 170, 60), (22, 255, 255)))[2]
    x, y, w, h, _ = max(blobs[1:].tolist(), key=lambda blob: blob[4])
    box = [x - 0.5, y - 0.5, x + w - 0.5, y + h - 0.5]
    found = [{"label": "ball", "box": box, "score": 1}]
    print(json.dumps({"detections": found}), flush=True)
"""
BOX = [0.45 * LENS.width, 0.65 * LENS.height, 0.55 * LENS.width, 0.75 * LENS.height]


def python(code):
    return "--command", shlex.join([sys.executable, "-c", code])


@pytest.fixture(scope="module")
def store(rendered, tmp_path_factory):
    path = tmp_path_factory.mktemp("store")
    words = "ingest", rendered / "walk", "--venue", "lab", "--poses", rendered / "walk.csv"
    assert run([*map(str, words), "--data", str(path)]) == 0
    return path


@pytest.fixture
def names(cli):
    """The frames of `walk`, each labelled with one ball. `good` has them all, and `bad` not two."""
    names = sorted(path.name for path in Path("walk/images").iterdir())
    Path("walk/labels").mkdir()
    Path("walk/classes.txt").write_text("ball\n")
    for name in names:
        Path("walk/labels", name).with_suffix(".txt").write_text("0 0.5 0.7 0.1 0.1\n")
    for file, missed in (("good", ()), ("bad", (2, 5))):
        ball = {"label": "ball", "box": BOX, "score": 0.6}
        lines = ({"file": f, "detections": [ball] * (n not in missed)} for n, f in enumerate(names))
        Path(f"{file}.jsonl").write_text("\n".join(map(json.dumps, lines)))
    return names


def report(cli, words, *more, status=0):
    return json.loads(cli(f"evaluate vision --json {words}", *more, status=status).out)


def test_a_regression_names_its_frames_everywhere_and_keeps_the_baseline(cli, names):
    cli("evaluate vision walk --detections good.jsonl --out out/ci")
    old, again = (
        Path("out/ci/report.json").read_text(),
        "--baseline out/ci/report.json --out out/ci",
    )
    said = cli(f"evaluate vision walk --detections bad.jsonl {again}", status=1)
    assert Path("out/ci/report.json").read_text() == old
    worse = [names[2], names[5]]
    new = json.loads(Path("out/ci/report.failed.json").read_text())
    assert [each["name"] for each in new["comparison"]["worse"]] == worse
    assert new["results"]["classes"]["ball"]["overall"]["f1"] == pytest.approx(20 / 22)
    failed = ElementTree.parse("out/ci/junit.xml").findall("*[2]/testcase[failure]")
    assert [each.get("name") for each in failed] == worse
    page = Path("out/ci/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/jpeg") == 2 and "http:" not in page
    for text in (said.out, page.split("got worse")[1].split("</section>")[0]):
        assert [name for name in names if name in text] == worse
    cli(f"evaluate vision walk --detections bad.jsonl {again} --tolerance 0.2")
    assert Path("out/ci/report.json").read_text() != old


def test_a_baseline_of_other_frames_is_refused_before_the_detector_starts(cli, names):
    cli("evaluate vision walk --detections good.jsonl --frames 1-4 --out old")
    words = "evaluate vision walk --frames 2-5 --baseline old/report.json"
    assert "other frames" in cli(words, *python("open('ran', 'w')"), status=2).err
    assert not Path("ran").exists()


def test_gates_ranges_and_least_scores(cli, names):
    bad = "evaluate vision walk --detections bad.jsonl"
    assert "ball F1 at least 0.95" in cli(f"{bad} --min-f1 ball=0.95", status=1).err
    cli(f"{bad} --min-f1 ball=1 --frames 4-5")
    cli(f"{bad} --min-f1 ball=1 --frames 3-5", status=1)
    cli(f"{bad} --min-f1 ball=0.1 --min-score 0.7", status=1)
    assert "not scored here" in cli(f"{bad} --min-f1 robot=0.1", status=2).err
    assert "within the 12 frames" in cli(f"{bad} --frames 5-13", status=2).err


def test_a_crashing_detector_fails_the_run(cli, names):
    result = report(cli, "walk --frames 1-2", *python("print('junk')"), status=1)
    assert all(case["failure"] and case["faults"] == {"missed ball": 1} for case in result["cases"])


def test_poses_from_a_table_and_from_a_venue_give_the_same_distances(cli, names, store):
    words = "walk --detections bad.jsonl"
    table = report(cli, f"{words} --poses walk.csv --camera walk/camera.yaml --field kidsize")
    venue = report(cli, f"{words} --venue lab --out out --data", store)
    assert report(cli, words)["results"]["bands"] == "size"
    assert table["results"]["bands"] == "distance"
    one, other = (each["results"]["classes"]["ball"]["bands"] for each in (table, venue))
    assert {k: v["hits"] for k, v in one.items()} == {k: v["hits"] for k, v in other.items()}
    assert "Where on the field" in Path("out/report.html").read_text(encoding="utf-8")


def test_random_scenes_follow_their_seed(cli, store):
    def scored(seed):
        words = f"--venue lab --count 4 --seed {seed} --data"
        return report(
            cli, words, store, *python("while input(): print('{\"detections\": []}', flush=True)")
        )

    first, second, other = map(scored, (1, 1, 2))
    assert first["fingerprint"] == second["fingerprint"] != other["fingerprint"]
    assert first["results"] == second["results"] and "From near frames" in first["about"]
    classes = first["results"]["classes"]
    assert list(classes) == ["ball", "goal_post", "penalty_mark", "robot"]
    assert classes["ball"]["overall"]["objects"] and classes["robot"]["overall"]["objects"]


def test_served_frames_can_be_scored_on_some_classes_and_against_a_report_s_folder(
    cli, store, tmp_path
):
    words = "--venue lab --count 3 --data"
    whole = report(cli, words, store)
    balls = report(cli, words, store, "--classes", "Balls", "--out", tmp_path)
    assert balls["results"]["classes"] == {"ball": whole["results"]["classes"]["ball"]}
    assert balls["fingerprint"] != whole["fingerprint"]
    again = report(cli, words, store, "--classes", "ball", "--baseline", tmp_path)
    assert again["comparison"]["checks"] and again["passed"]


@pytest.mark.parametrize("as_list", [False, True])
def test_a_ball_of_a_scene_is_found_where_it_was_placed(cli, store, as_list):
    ball = {"label": "ball", "x": 1.5, "y": 0.1, "radius": 0.11, "style": "orange"}
    scenes = [{"x": x, "y": 0, "yaw": 0, "pitch_deg": 50, "objects": [ball]} for x in (0.2, 0.4)]
    text = json.dumps(scenes, indent=1) if as_list else "\n".join(map(json.dumps, scenes))
    Path("scenes.json").write_text(text)
    result = report(cli, "--venue lab --scenes scenes.json --data", store, *python(DETECTOR))
    overall = result["results"]["classes"]["ball"]["overall"]
    assert overall["f1"] == 1 and overall["ground_error"] < 0.03


def test_a_bad_scene_is_named(cli, store):
    Path("scenes.json").write_text('{"x": 0, "y": 0, "yaw": 0}\n{"x": 50, "y": 0, "yaw": 0}')
    said = cli("evaluate vision --venue lab --scenes scenes.json --data", store, status=2)
    assert "scenes.json, scene 2: x = 50" in said.err


def test_real_and_interpolated_frames_share_their_truth(cli, names, store):
    reply = json.dumps({"detections": [{"label": "ball", "box": BOX, "score": 1}]})
    code = f"import sys\nfor line in sys.stdin: print({reply!r}, flush=True)"
    words = "walk --venue lab --against-real --every 2 --count 3 --out out --data"
    result = report(cli, words, store, *python(code))
    real = result["results"]["classes"]
    assert real["ball"]["overall"]["hits"] == 3 and "goal_post" in real
    assert list(result["results"]["methods"]) == ["blend", "least-squares", "nearest"]
    for method in result["results"]["methods"].values():
        assert method == {"classes": real, "recurring": {"ball": 1}}
    assert 0 < {each["name"]: each["value"] for each in result["figures"]}["near share"] < 1
    assert result["cases"][3]["name"] == f"blend: walk/{names[1]}"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name the frames"),
        ("set --command a --url http://127.0.0.1", "--command does not go with --url"),
        ("set --detections a --weights b", "--weights does not go with --detections"),
        ("set --url 127.0.0.1", "does not begin with http"),
        ("set --against-real", "--against-real needs --venue"),
        ("set --poses a --camera b", "--poses needs --field"),
        ("set --venue lab --count 3", "--count needs --against-real"),
        ("--venue lab --detections a", "--detections needs a LABELLED_SET"),
        ("--venue lab --scenes a --seed 0", "--seed does not go with --scenes"),
        ("set --tolerance 0.1", "--tolerance needs --baseline"),
        ("set --min-score nan", "not a finite number"),
        ("set --min-f1 0.8", "such as ball=0.8"),
        ("set --min-f1 ball=80", "between 0 and 1"),
    ],
)
def test_flags_that_make_no_sense(words, message, capsys):
    assert run(["evaluate", "vision", *words.split()]) == 2
    assert message in capsys.readouterr().err
