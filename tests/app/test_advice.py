"""Messages say what was seen, and their advice works when it is followed to the letter."""

import ast
import json
import math
import re
import shutil
from pathlib import Path
from unicodedata import normalize

import pytest
import typer

from realitysim_server.app.cli import app, run
from realitysim_server.app.tuning import Tuning, load_tuning
from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import read_calibration
from realitysim_server.formats.field_file import load_field
from realitysim_server.formats.vision_files import read_fitness
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.simulation.scenario_file import read_scenario
from realitysim_server.vision.objects.fitness import FEATURES, shipped_fitness
from tests.test_layout import MODULES

MATRIX, FOUR = "50, 0, 31.5, 0, 50, 23.5, 0, 0, 1", "0.01, 0, 0, 0"
ROBOT = "robots:\n- waypoints: [[0, 0]]\n"
ROW = "1 0.5 0.5 0.2 0.2\n"


@pytest.fixture
def said(folder, monkeypatch, capsys):
    """Runs a command beside the tiny recording `walk`, and returns all that it printed."""
    monkeypatch.chdir(folder.parent)

    def call(words, status=0):
        code = run(words.split())
        text = " ".join("".join(capsys.readouterr()).split())
        assert code == status, text
        return text

    return call


def refusal(function, *arguments):
    with pytest.raises(InputError) as raised:
        function(*arguments)
    return str(raised.value)


def commands(command=None, words="realitysim"):
    command = command or typer.main.get_command(app)
    yield words, {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{words} {name}")


def test_every_flag_and_command_that_a_message_names_exists():
    flags = dict(commands())
    known = set().union(*flags.values()) | {"--help", "--pose-"}
    for path in MODULES:
        text = path.read_text("utf-8")
        nodes = ast.walk(ast.parse(text)) if "--" in text or "`realitysim " in text else ()
        for node in nodes:
            if not (isinstance(node, ast.Constant) and isinstance(node.value, str)):
                continue
            own = re.sub(r"(curl|colmap|rostopic|ros2) [^`]*", "", node.value)
            named = re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", own)
            assert [flag for flag in named if flag not in known and flag[-1] != "-"] == [], path
            for words, rest in re.findall(r"`(realitysim(?: [a-z]+)+)([^`]*)`", own):
                assert set(re.findall(r"--[a-z-]+", rest)) <= flags[words], path


@pytest.mark.parametrize(
    "together", [("--camera", "--camera-name"), ("--classes", "--images"), ("--fov", "--fov-deg")]
)
def test_a_command_has_the_flags_that_its_readers_advise(together):
    lacking = [words for words, flags in commands() if len(flags.intersection(together)) == 1]
    assert lacking == []


@pytest.mark.parametrize(
    ("name", "above", "rest"),
    [
        ("a.yaml", "", f"K: [{MATRIX}]\nD: [{FOUR}]\n"),
        ("a.yaml", "distortion_model: ''\n", f"K: [{MATRIX}]\nD: [{FOUR}]\n"),
        ("a.json", "{", f'"K": [{MATRIX}], "D": [{FOUR}]}}'),
        ("a.xml", "<s>", f"<K>{MATRIX}</K><D>{FOUR}</D></s>".replace(",", "")),
        *(
            (
                "ost.txt",
                above,
                f"{rest}camera matrix\n{MATRIX}\ndistortion\n{FOUR}".replace(",", ""),
            )
            for above, rest in [("[image]\n[left]\n", ""), ("", "[image]\n[left]\n")]
        ),
    ],
)
def test_the_advised_line_settles_the_lens_model(write, name, above, rest):
    message = refusal(read_calibration, write(above + rest, name), None, (64, 48))
    for line, model in zip(
        re.findall("`(.*?)`", message), ("plumb_bob", "equidistant"), strict=True
    ):
        lens = read_calibration(write(f"{above}{line}\n{rest}", name), size=(64, 48))
        assert (lens.model, lens.fx, lens.distortion[0]) == (model, 50, 0.01)


def test_an_ost_file_takes_the_advised_size_and_a_model_in_its_own_style(write):
    text = f"[image]\ncamera matrix\n{MATRIX}\ndistortion model\nfisheye\ndistortion\n{FOUR}\n"
    text = text.replace(",", "")
    first, second = re.findall(r"image_\w+", refusal(read_calibration, write(text, "ost.txt")))[-2:]
    lens = read_calibration(write(f"{text}{first}: 64\n{second}: 48", "ost.txt"))
    assert (lens.model, lens.width, lens.height) == ("equidistant", 64, 48)


def test_a_calibration_that_lost_its_indentation_is_read(write):
    text = f"width: 64\nheight: 48\nK:\n rows: 3\n cols: 3\n data: [{MATRIX}]\nD:\n data: [0.1]\n"
    assert read_calibration(write(text.replace("\n ", "\n"))) == read_calibration(write(text))


def test_a_setting_that_lost_its_indentation_is_told_where_it_belongs(said):
    Path("walk/recording.yaml").write_text("mount:\nheight: 0.5\n")
    assert "if it belongs to mount, indent it" in said("tag walk --out a.csv", status=2)


def test_the_advised_lines_complete_a_recording(said):
    settings = Path("walk/recording.yaml")
    settings.write_text("camera:\nfield:\nmount:\n  pitch: 0.3\n")
    Path("poses.csv").write_text("file,x,y,yaw\nframe1.png,0,0,0\n")
    for _ in range(3):
        message = said("detect walk --poses poses.csv --out a.jsonl", status=2)
        line, under = re.search(r"put `(.*?)`( under `mount`)?", message).groups()
        line, text = line.replace("NAME", "spl"), settings.read_text()
        settings.write_text(
            text.replace("mount:\n", f"mount:\n  {line}\n") if under else f"{text}{line}\n"
        )
    assert json.loads(said("inspect walk --json"))["ready"]


def test_advice_on_degrees_and_units_works(said, write):
    text = "duration: 1\n" + ROBOT + "  {}: {}\n"
    message = refusal(read_scenario, write(text.format("yaw", 90)))
    number, key = re.search(r"write (\S+), or name it (\w+)", message).groups()
    for line in (("yaw", number), (key, 90)):
        yaw = read_scenario(write(text.format(*line))).robots[0].yaw
        assert yaw == pytest.approx(math.pi / 2, abs=1e-3)
    flag = said("inspect walk --fov 70", status=2).partition("write ")[2]
    assert "Nothing is missing" in said(f"inspect walk {flag}")
    table = "file,{}\nframe1.png,1700000000000000000\nframe2.png,1700000001000000000\n"
    Path("walk/frames.csv").write_text(table.format("t"))
    column = re.search(r"t_us or (\w+)", said("inspect walk"))[1]
    Path("walk/frames.csv").write_text(table.format(column))
    assert "Nothing is missing" in said("inspect walk --from 1")


def test_advice_on_labelled_sets_works_in_inspect(said):
    for part in ("train", "val"):
        Path(f"set/{part}").mkdir(parents=True)
        Path(f"set/{part}/frame1.txt").write_text(ROW)
    Path("set/val/frame2.txt").write_text(ROW)
    assert "give --classes" in said("inspect set/val", status=2)
    assert "with --images" in said("inspect set/val --classes robot,ball", status=2)
    flags = "--classes robot,ball --images walk"
    parts = said(f"inspect set {flags}", status=2).partition("name one of ")[2].split(", ")
    texts = [said(f"inspect {part} {flags}") for part in parts]
    assert "1 ball" in texts[0] and "2 ball" in texts[1] and "frames 3" in texts[1]
    flag = re.search(r"--unlabelled \w+", texts[1])[0]
    assert "frames 2" in said(f"inspect set/val {flags} {flag}")
    assert said("inspect set/val/frame1.txt", status=2).endswith("name its folder, set/val")


def test_inspect_never_hides_a_label_error(said):
    Path("walk/images/frame1.txt").write_text(ROW)
    Path("walk/images/classes.txt").write_text("ball")
    shutil.copytree("walk/images", "set")
    shutil.copytree("set", "walk/labels", ignore=shutil.ignore_patterns("*.png"))
    fault = "frame1.txt, line 1: class 1 has no name"
    assert fault in said("inspect set", status=2) and fault in said("inspect walk")


def test_text_files_beside_frames_are_not_taken_for_labels(said):
    Path("walk/recording.yaml").unlink()
    Path("walk/images/frame1.txt").write_text("exposure: 12")
    Path("walk/poses.txt").write_text("0 0 0 0.5 0 0 0 1")
    for path in ("walk", "walk/images"):
        assert "folder of images" in said(f"inspect {path}")


@pytest.mark.parametrize(
    ("name", "content", "seen"),
    [
        ("a.yaml", f"field: {{length: 9}}\nduration: 1\n{ROBOT}", "keys 'field', 'duration'"),
        ("a.json", '{"shapes": []}', "JSON with the keys 'shapes'"),
        ("a.xml", "<launch/>", "XML with the root 'launch'"),
        ("a.txt", "Notes: see this: and that", "first line is 'Notes"),
        ("a.md", "Read this file first: it helps: a lot", "first line is 'Read"),
        ("a.bin", "\0\1\2", "it is not text"),
    ],
)
def test_inspect_calls_other_files_unrecognized(said, name, content, seen):
    Path(name).write_text(content)
    message = said(f"inspect {name}", status=2)
    assert "is not recognized as a recording" in message and seen in message
    assert "camera_matrix" not in message


def test_empty_keys_take_their_defaults(write):
    empty = f"format_version:\nodometry:\ntilt:\nteam:\nduration: 1\n{ROBOT}  head:\n  start: ~\n"
    assert read_scenario(write(empty)) == read_scenario(write(f"duration: 1\n{ROBOT}"))
    assert "use one of scan" in refusal(read_scenario, write(f"duration: 1\n{ROBOT}  head: none"))
    assert load_field(str(write("preset: spl\ngoal:\nborder:\n", "a.yaml"))) == PRESETS["spl"]
    assert load_tuning(write("tagging:\n  tracking:\nonline:\n")) == Tuning()
    assert read_fitness(write(f"ball:\n  {next(iter(FEATURES['ball']))}:\n")) == shipped_fitness()


@pytest.mark.parametrize("name", ["Stürmer", "가나", "गोलकीपर"])
def test_a_robots_name_may_have_combining_marks(write, name):
    text = f"duration: 1\n{ROBOT}  name: {normalize('NFD', name)}\n"
    assert read_scenario(write(text)).robots[0].name == name


@pytest.mark.parametrize(("saved", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_names_match_whether_their_accents_are_composed_or_not(said, write, saved, typed):
    own, other = normalize(saved, "süd"), normalize(typed, "süd")
    cameras = "".join(
        f"{name}: {{intrinsics: [{focal}, 50, 32, 24], resolution: [64, 48], "
        "distortion_model: none}\n"
        for name, focal in ((own, 50), ("north", 60))
    )
    write(cameras, f"walk/{own}.yaml")
    write("preset: spl", f"walk/{own}-field.yaml")
    settings = f"camera: {other}.yaml\ncamera_name: {other}\nfield: {other}-field.yaml\n"
    write(settings + "mount: {height: 0.5, pitch: 0.3}", "walk/recording.yaml")
    assert "Nothing is missing" in said("inspect walk")


def test_ingesting_again_mends_a_damaged_image_as_advised(said):
    Path("poses.csv").write_text("file,x,y,yaw\nframe1.png,0,0,0\n")
    ingest = "ingest walk --venue lab --poses poses.csv"
    said(ingest)
    for path in Path("realitysim-data/images").glob("*/*"):
        path.write_bytes(b"x" * path.stat().st_size)
    message = said("export lab --format recording --out copy", status=2)
    said(f"{ingest} {re.search('again with (--[a-z]+)', message)[1]}")
    said("verify")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (f"K: [{MATRIX}]\nD: [0.1]\n", (64, 48)),
        ("intrinsics: [50, 50, 32, 24]\ndistortion_model: none\n", ([64, 48],)),
        ("fl_x: 50\n", (64, 48)),
    ],
)
def test_the_advised_keys_give_a_calibration_its_size(write, text, values):
    keys = refusal(read_calibration, write(text)).rpartition("; add ")[2].split(" and ")
    lines = "".join(f"{key}: {value}\n" for key, value in zip(keys, values, strict=True))
    assert read_calibration(write(text + lines)).height == 48


def test_the_advised_field_size_fits_a_scenario_to_a_small_venue(write):
    text, field = "duration: 1\nrobots: [{waypoints: [[5, 0]]}]\n", PRESETS["kidsize-2011"]
    line = re.search("`(.*)`", refusal(read_scenario(write(text)).fitted_to, field))[1]
    (robot,) = read_scenario(write(text + line)).fitted_to(field).robots
    assert robot.waypoints == (pytest.approx((10 / 3, 0)),)
