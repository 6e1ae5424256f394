"""Keeps a small store that a commit wrote, and that commit's answers, for the compatibility tests.

Run `python -m scripts.archive_release COMMIT` in the repository's root. Then add the commit to
`RELEASES` in tests/compatibility/conftest.py. The commit's code must first compile its kernels.

This file imports the first release's names, because those work in every later commit too.
"""

import argparse
import io
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from dataclasses import asdict
from enum import EnumType
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

ROOT = Path(__file__).resolve().parents[1]
ARCHIVES = ROOT / "tests/compatibility/releases"
VENUE = "/v1/venues/lab"
EVALUATIONS = {
    "vision": "evaluate vision --venue lab --count 3 --seed 1",
    "localization": "evaluate localization scenario.yaml --venue lab --particles 100",
}
SCENARIO = """\
# Every key, each with a value other than its default.
format_version: 1
field: {length: 6, width: 4}
duration: 2.4
frame_rate: 2.5
team: false
stop_when_found: true
odometry: {noise: 0.05, scale: [1.1, 0.9, 1.05], slips: 0.2}
tilt: {noise_deg: 0.5, bias: 0.02}
robots:
  - name: striker
    waypoints: [[-1.5, -0.5], {x_cm: -50, y: 0.25}]
    yaw_deg: 30
    speed: 0.2
    turn_rate: 0.6
    head: ball
    start: exact
    kidnappings: [{t: 1.9, x: -1.0, y: 0.5, yaw: -0.25}]
    look_at_ball: true
  - name: keeper
    waypoints: [[-2.0, 0.1]]
    head: ahead
    start: unknown
    falls: [{t: 1.2, duration: 0.3}]
    search: true
    look_at_ball: false
ball:
  x: -0.4
  y: 0.2
  radius: 0.08
  style: orange
  friction: 0.4
  kicks: [{t: 0.4, vx: 0.3, vy: -0.1}]
  moves: [{t: 1.6, x: 1.0, y: -1.0}, {t: 2.0, away: 1.5}]
  out: [{t: 1.5, x: 0.5, y: 2.0}]
"""


def _choices(annotation: Any) -> list[Any]:
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def describe_commands() -> dict[str, dict[str, dict[str, Any]]]:
    """Return each command's flags by name, and its positional arguments by number."""
    from typer.main import get_command

    from realitysim_server.app.cli import app

    def walk(name: str, command: Any) -> Iterator[tuple[str, dict[str, Any]]]:
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        described = {}
        for each in command.params:
            is_argument = each in arguments
            names = [f"argument {arguments.index(each) + 1}"] if is_argument else each.opts
            for key in (*names, *each.secondary_opts):
                described[key] = {
                    "required": each.required,
                    "default": each.default,
                    "nargs": each.nargs,
                    "multiple": each.multiple,
                    "is_flag": getattr(each, "is_flag", False),
                    "envvar": each.envvar,
                    "enum": _choices(each.type_descriptor.annotation) or None,
                    "minimum": each.min,
                    "maximum": each.max,
                }
        yield name, described
        for word, subcommand in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", subcommand)

    return json.loads(json.dumps(dict(walk("realitysim", get_command(app))), default=str))


def _run(words: str) -> None:
    from realitysim_server.app.cli import run

    if run([*words.split(), "--data", "store"]):
        sys.exit(f"`realitysim {words}` failed")


def _write_json(name: str, content: Any) -> None:
    Path(name).write_text(json.dumps(content), encoding="utf-8")


def _ingest(recordings: Path) -> None:
    """Ingest a recording that is tagged and one with given poses. A robot stands in both."""
    import cv2
    from realitysim_server.ingest.pose_files.csv_poses import write_pose_table
    from realitysim_server.simulation.props import Robot
    from realitysim_server.simulation.props_drawing import draw_props
    from realitysim_server.simulation.recording import DEMO_MOUNT, write_synthetic_recording

    from realitysim_server.geometry.lens import Lens
    from realitysim_server.geometry.presets import PRESETS
    from realitysim_server.simulation.paths import swaying_walk

    # A background model grows with the part of the venue that its frames show.
    field, lens = PRESETS["kidsize-2011"], Lens.from_field_of_view(224, 168, 1.3, "equidistant")
    walk = swaying_walk(field, DEMO_MOUNT, 34)
    for name, poses in (("tagged", walk[:4]), ("given", walk[26:34:2])):
        folder, first = recordings / name, poses[0]
        robot = Robot(first.x + 1.5 * math.cos(first.yaw), first.y + 1.5 * math.sin(first.yaw))
        truth = write_synthetic_recording(folder, lens=lens, field=field, poses=poses)
        for pose, file in zip(poses, sorted(folder.glob("images/*")), strict=True):
            image = draw_props(cv2.imread(str(file)), lens, pose, field, [robot]).image
            cv2.imwrite(str(file), image, [cv2.IMWRITE_JPEG_QUALITY, 70])
        write_pose_table(table := recordings / f"{name}.csv", truth)
        _run(f"ingest {folder} --venue lab" + f" --poses {table}" * (name == "given"))


def _keep_replies() -> None:
    """Exclude a frame and run a job, and keep what the routes then answer."""
    from fastapi.testclient import TestClient

    from realitysim_server.app.server import create_app
    from realitysim_server.app.settings import load_settings

    with TestClient(create_app(load_settings(Path("store"))), "http://127.0.0.1") as http:

        def get(route: str) -> Any:
            return http.get(route).raise_for_status()

        http.patch(f"{VENUE}/recordings/given/frames", json={"first": 2}).raise_for_status()
        Path("views").mkdir()
        views = {}
        for name, query in (("tagged", ""), ("given", "&scene=empty")):
            pose = get(f"{VENUE}/recordings/{name}/frames").json()[1]["pose"]
            place = f"x={pose['x'] + 0.05:.2f}&y={pose['y']:.2f}&yaw={pose['yaw'] + 0.1:.2f}"
            for method in ("blend", "least-squares"):
                route = f"{VENUE}/image?{place}{query}&method={method}&width=80&format=png"
                views[route] = f"views/{name}-{method}.png"
                Path(views[route]).write_bytes(get(route).content)
        started = http.post(f"{VENUE}/evaluations", json={"count": 1}).raise_for_status()
        job = f"/v1/jobs/{started.json()['id']}"
        while (state := get(job).json()["state"]) in ("queued", "running"):
            time.sleep(0.2)
        if state != "done":
            sys.exit(f"the job ended as {state}: {get(job).json()['error']}")
        routes = ["/v1/venues", f"{VENUE}/recordings", "/v1/jobs", job, f"{job}/report.json"]
        routes += [f"{VENUE}/recordings/{name}/frames" for name in ("tagged", "given")]
        _write_json("views.json", views)
        _write_json("replies.json", {route: get(route).json() for route in routes})
        _write_json("openapi.json", get("/openapi.json").json())


def write_answers() -> None:
    """Fill the current folder. All paths are relative, so that no file names this machine's."""
    from realitysim_server.ingest.scenario_file import load_scenario

    _ingest(Path("../recordings"))
    _keep_replies()
    _run("export lab --out poses.csv")
    Path("scenario.yaml").write_text(SCENARIO, encoding="utf-8")
    _write_json("scenario.json", asdict(load_scenario("scenario.yaml")))
    for kind, words in EVALUATIONS.items():
        _run(f"{words} --out ../{kind}")
        Path(f"../{kind}/report.json").rename(f"{kind}-report.json")
    _write_json("evaluations.json", EVALUATIONS)
    _write_json("commands.json", describe_commands())


def write_archive(checkout: Path, archive: Path) -> None:
    """Run `write_answers` with the code in `checkout`, and zip the files."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("REALITYSIM_")}
    environment["PYTHONPATH"] = os.pathsep.join(map(str, (checkout / "src", ROOT)))
    program = "from scripts.archive_release import write_answers; write_answers()"
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch) / "answers").mkdir()
        subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, check=True)
        archive.parent.mkdir(exist_ok=True)
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as zipped:
            for file in filter(Path.is_file, sorted(folder.rglob("*"))):
                zipped.write(file, file.relative_to(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="a short hash or a tag, which also names the zip")
    commit = parser.parse_args().commit
    command = ["git", "archive", "--format=zip", commit, "src"]
    files = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
    if files.returncode:
        parser.error(f"git cannot read the commit {commit}")
    with tempfile.TemporaryDirectory() as checkout:
        zipfile.ZipFile(io.BytesIO(files.stdout)).extractall(checkout)
        write_archive(Path(checkout), archive := ARCHIVES / f"{commit}.zip")
    print(f"Wrote {archive}: {archive.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
