import io
import json
import shlex
from dataclasses import replace

import pytest
from PIL import Image

from realitysim_server.app.cli import run
from realitysim_server.db.store import NewFrame, Store
from realitysim_server.errors import InputError
from realitysim_server.formats.poses import OutputFormat, read_poses, write_poses
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.export import export_poses, export_recordings
from realitysim_server.ingest.given_poses import given_tags
from realitysim_server.ingest.recording.opening import open_recording
from tests.pose_texts import NAMES, as_array, seeded_poses

LENS = Lens(64, 48, 50.0, 51.0, 31.5, 23.5, "equidistant", (0.01, -0.002, 0, 0))
POSES = seeded_poses()


def picture(shade, size=(64, 48), kind="png", **options):
    Image.new("RGB", size, (shade, 120, 0)).save(data := io.BytesIO(), kind, **options)
    return data.getvalue()


def add(store, name, tags, lens=LENS, **flags):
    number = len(store.recordings("lab")) if store.venues() else 0
    frames = [
        NewFrame(
            tag,
            store.put_image(picture(10 * number + at)),
            "png",
            Sensors(tag.t, (at, 0.5, 7.0 + at), 0.5, 0.2),
        )
        for at, tag in enumerate(tags)
    ]
    store.add_recording(
        "lab", PRESETS["spl"], name, name, lens, Mount(0.5, 0.3, 0.01), frames, **flags
    )


def tagged(names=NAMES, times=(5.0, 5.1, 5.2)):
    return [
        Tag(name, pose, Status.TRACKED, 0.9, t)
        for name, pose, t in zip(names, POSES, times, strict=True)
    ]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store") as store:
        yield store


@pytest.mark.parametrize("kind", OutputFormat)
def test_what_is_written_is_read_back_without_the_guesses(folder, tmp_path, kind):
    recording, tags = open_recording(folder), tagged(times=[None] * 3)
    tags[1] = replace(tags[1], status=Status.PREDICTED)
    notices = write_poses(tmp_path / "out", kind, tags, LENS, lambda _: picture(0))
    back, _ = given_tags(tmp_path / "out", recording)
    assert as_array(tag.pose for tag in back[::2]) == pytest.approx(as_array(POSES[::2]), abs=1e-12)
    assert back[1].status is (Status.PREDICTED if kind == "csv" else Status.LOST)
    assert [tag.t for tag in back] == [None] * 3
    assert ("1 of 3 frames" in str(notices)) == (kind != "csv")


def test_overlapping_recordings_follow_each_other_in_tum(store, tmp_path):
    add(store, "walk", tagged())
    add(store, "run", tagged())
    _, notices = export_poses(store, "lab", None, tmp_path / "a.tum", OutputFormat.TUM)
    assert read_poses(tmp_path / "a.tum").times == pytest.approx([5, 5.1, 5.2, 6.2, 6.3, 6.4])
    assert "'run' overlap" in notices[0]
    _, notices = export_poses(store, "lab", "run", tmp_path / "a.tum", OutputFormat.TUM)
    assert read_poses(tmp_path / "a.tum").times == [5, 5.1, 5.2] and "replaced" in notices[0]


@pytest.mark.parametrize("kind", [OutputFormat.COLMAP, OutputFormat.NERFSTUDIO])
def test_each_recording_has_its_camera_and_odd_names_stay_inside(store, tmp_path, kind):
    add(store, "..", tagged(["../../a.png", "A b.png", "a_b.png"]))
    add(store, "my walk", tagged(["0", "1", "2"]), replace(LENS, fx=55.0))
    _, notices = export_poses(store, "lab", None, out := tmp_path / "out", kind)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "store"]
    poses, base = read_poses(out), out / "images" if kind == "colmap" else out
    assert [(base / row.file).read_bytes() for row in poses.rows] == [
        picture(n) for n in (0, 1, 2, 10, 11, 12)
    ]
    assert as_array(poses.of_recording("my walk").rows) == pytest.approx(as_array(POSES))
    assert "names were changed" in notices[0]
    if kind == "colmap":
        assert not any(" " in row.file for row in poses.rows)
        focals = [
            float(line.split()[4])
            for line in (out / "sparse/0/cameras.txt").read_text().splitlines()[1:]
        ]
    else:
        focals = [
            frame["fl_x"]
            for frame in json.loads((out / "transforms.json").read_text())["frames"][::3]
        ]
    assert focals == [50, 55]


def test_an_exif_rotation_is_applied_for_other_tools(tmp_path):
    (exif := Image.Exif())[0x0112] = 6
    data = picture(0, (48, 64), "jpeg", exif=exif)
    write_poses(tmp_path / "out", "colmap", tagged()[:1], LENS, lambda _: data)
    with Image.open(tmp_path / "out/images/frame1.png") as image:
        assert image.size == (64, 48) and not image.getexif()


def test_a_folder_is_never_overwritten_or_left_half_done(store, tmp_path):
    add(store, "walk", tagged())
    with pytest.raises(InputError, match="exists already"):
        export_recordings(store, "lab", None, tmp_path)
    last = list(store.frames("lab"))[-1].image_hash
    next(store.directory.rglob(f"*{last[2:]}*")).unlink()
    (tmp_path / "empty").mkdir()
    for out in ("new", "empty"):
        with pytest.raises(InputError):
            export_recordings(store, "lab", None, tmp_path / out)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["empty", "store"]
    assert not list((tmp_path / "empty").iterdir())


def test_a_recording_s_own_poses_are_given_unless_the_flag_names_others(folder, tmp_path, write):
    write_poses(folder / "truth.csv", "csv", tagged(), LENS)
    with (folder / "recording.yaml").open("a") as file:
        file.write("poses: truth.csv\n")
    other = write("file,x,y,yaw\nframe2.png,1,1,1\n")
    for venue, flags, count in (("own", [], 3), ("flag", ["--poses", str(other)], 1)):
        data = ["--data", str(tmp_path / "store"), "--workers", "1"]
        assert run(["ingest", str(folder), "--venue", venue, *data, *flags]) == 0
        with Store(tmp_path / "store") as store:
            assert store.venue(venue).counts[Status.GIVEN] == count
    settings = folder / "recording.yaml"
    settings.write_text(settings.read_text().replace("truth.csv", f"../{other.name}"))
    assert run(["ingest", str(folder), "--venue", "outside", *data]) == 2


def test_exported_recordings_ingest_to_the_same_venue(store, tmp_path, capsys):
    odd = [
        Tag("=1 é.png", Pose(40, 0, 0.5, 1), Status.PREDICTED, 0.2),
        Tag("b.png", None, Status.LOST, 0.0),
        Tag("c.png", POSES[0], Status.GIVEN, 0.7, 1.7e9),
    ]
    add(store, "walk", tagged(), synthetic=True, side_is_guess=True)
    add(store, "a run", odd, replace(LENS, model="plumb_bob"))
    words = ["export", "lab", "--format", "recording", "--out", str(tmp_path / "out")]
    assert run([*words, "--data", str(store.directory)]) == 0
    command = shlex.split(capsys.readouterr().err.partition("realitysim ")[2])
    assert run([*command, "--workers", "1", "--data", str(tmp_path / "again")]) == 0
    with Store(tmp_path / "again") as again:
        assert list(again.frames("lab")) == list(store.frames("lab"))
        assert again.venue("lab").field == store.venue("lab").field
        for new, old in zip(again.recordings("lab"), store.recordings("lab"), strict=True):
            assert replace(new, fingerprint=old.fingerprint) == old
