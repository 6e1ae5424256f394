import json

import cv2
import numpy as np
import pytest

from realitysim_server.app.cli import run
from realitysim_server.db.store import Store
from realitysim_server.evaluation.views.patch_classifier import frame_accuracies
from realitysim_server.evaluation.views.real_frames import stored_frames
from realitysim_server.evaluation.views.realism import measure_realism
from realitysim_server.evaluation.views.realism_report import realism_report
from realitysim_server.geometry.pose import Pose
from realitysim_server.ingest.given_poses import write_pose_table
from realitysim_server.rendering.objects.compositing import draw_objects
from realitysim_server.rendering.objects.placed import Ball
from realitysim_server.views.service import Views
from tests.db.recordings import FIELD, LENS, tag
from tests.views.painted import grain, is_like, lit, picture, record

STORED = [Pose(-1.4 + 0.03 * n, 0.0, 0.5, 0.0, 0.5) for n in range(5)]
BESIDE = [Pose(-1.35, y, 0.5, 0.0, 0.5) for y in (0.02, 0.04, 0.06, 0.3, 0.4)]


def faint(pose):
    """The venue with lines of half the contrast, a rougher carpet, and a ball."""
    image = picture(pose)
    image[is_like(image, (200, 200, 200))] = 125, 160, 125
    return draw_objects(lit(image, grain(0.04)), LENS, pose, FIELD, [Ball(-0.8, 0.1)]).image


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("store")) as store:
        record(
            store, {p: lit(picture(p), grain(0.02)) for p in STORED}, {p: faint(p) for p in BESIDE}
        )
        return store.directory


@pytest.mark.slow
def test_known_differences_show_in_the_figures(folder):
    with Store(folder) as store:
        views = Views(store)
        held_out = stored_frames(store, views.catalog.venue("lab"), "walk-1")
        realism = measure_realism(views, held_out, 9)
    report = realism_report(held_out, realism)
    overall, (close, far) = report.results["overall"], report.results["by_distance"]
    assert overall["line_contrast"] == pytest.approx(2, abs=0.35)
    assert overall["carpet_fine"] < 0.65 and overall["lines_accuracy"] > 0.9
    assert [(b["from"], b["frames"]) for b in (close, far)] == [(0, 3), (0.25, 2)]
    assert close["near"] > far["near"] > 0
    # Only the held-out frames show a ball, so the venue must not have learned it.
    assert report.notices == ["the venue has no recorded ball, so the placed balls are rendered"]
    assert all(len(pair.served.patches["ball"]) == 1 for pair in realism.pairs)


def test_the_classifier_is_at_chance_if_only_the_frames_differ():
    rng = np.random.default_rng(0)

    def frames(mean):
        return [rng.normal(rng.normal(mean, 1, 8), 0.01, (6, 8)) for _ in range(30)]

    assert np.mean(frame_accuracies(frames(0), frames(0))) < 0.65
    assert np.mean(frame_accuracies(frames(0), frames(2))) > 0.9
    assert frame_accuracies(frames(0), [np.empty(0)] * 27 + frames(0)[:3]) is None


def test_a_recording_with_poses_gives_a_report_and_a_sheet(folder, tmp_path, capsys):
    (tmp_path / "later").mkdir()
    poses = [Pose(-1.3, 0.01 * n, 0.5, 0.05 * n, 0.5) for n in range(3)]
    for number, pose in enumerate(poses):
        cv2.imwrite(tmp_path / "later" / f"{number}.png", picture(pose))
    write_pose_table(tmp_path / "poses.csv", [tag(n, pose=pose) for n, pose in enumerate(poses)])
    words = f"evaluate realism lab {tmp_path}/later --fov 1.1 --height 0.5 --frames 2-3 --json"
    files = {"--poses": "poses.csv", "--sheet": "pairs.png", "--out": "out"}
    more = [word for flag, name in files.items() for word in (flag, str(tmp_path / name))]
    assert run([*words.split(), *more, "--limit", "2", "--motion-blur", "--data", str(folder)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [case["name"] for case in report["cases"]] == ["1.png", "2.png"]
    assert report["results"]["overall"]["carpet_psnr"] > 30
    assert cv2.imread(tmp_path / "pairs.png").shape == (2 * 360, 2 * 480, 3)
    assert "data:image/jpeg" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "name either a RECORDING"),
        ("--hold-out walk-0 --poses a.csv", "do not go with --hold-out"),
        ("--hold-out walk-0 --frames 4-9", "not a range within the 5 frames"),
        ("--hold-out other", "other"),
    ],
)
def test_bad_input_is_named(folder, capsys, words, cause):
    assert run(["evaluate", "realism", "lab", *words.split(), "--data", str(folder)]) == 2
    assert cause in capsys.readouterr().err
