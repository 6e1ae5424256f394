import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import delete, text, update

from realitysim_server.app.cli import run
from realitysim_server.db.image_storage.location import content_hash
from realitysim_server.db.models import FrameRow
from realitysim_server.db.store import DATABASE_NAME, StoreError
from realitysim_server.db.verifying import AffectedFrame, Damage, VerificationReport, verify
from tests.backends import only_on, reopened
from tests.db.recordings import add, add_images, file_of, frame, image_files, kill, tag


def hit(file, data):
    return AffectedFrame(file, content_hash(data))


def test_every_frame_of_a_missing_or_damaged_image_is_named(store):
    add_images(store, b"good", b"gone", b"bad")
    add_images(store, b"bad", venue="hall", name="run")
    assert verify(store) == VerificationReport(recordings=2, frames=4, images=3)
    store.images.remove([file_of(b"gone")])
    store.images.write({file_of(b"bad"): b"bat", file_of(b"orphan"): b"orphan"})
    missing = Damage("the image is missing", "lab", "walk", [hit("1.png", b"gone")])
    assert verify(store, quick=True).damage == [missing]
    assert verify(store, sweep=True).damage == [
        Damage("the image is damaged", "hall", "run", [hit("0.png", b"bad")]),
        Damage("the image is damaged", "lab", "walk", [hit("2.png", b"bad")]),
        missing,
    ]
    assert b"orphan" in image_files(store)


def test_rows_that_disagree_are_named(store):
    changes = {
        "fewer": delete(FrameRow),
        "gap": update(FrameRow).values(number=5),
        "moved": update(FrameRow).values(x=3),
        "poseless": update(FrameRow).values(yaw=None),
    }
    for name, change in changes.items():
        own = FrameRow.recording_id == add_images(store, b"a", b"b", name=name).id
        with store.database.writing() as connection:
            connection.execute(change.where(own, FrameRow.number == 1))
    *others, poseless = verify(store).damage
    assert [each.recording for each in others] == ["fewer", "gap", "moved"]
    assert poseless == Damage("the pose is missing", "lab", "poseless", [hit("1.png", b"b")])


def test_a_sweep_takes_a_killed_ingest_s_leftovers_and_spares_a_running_one_s(store):
    add_images(store, b"stored")
    with reopened(store) as running, reopened(store) as killed:
        pending = [frame(running, data, tag(n)) for n, data in enumerate([b"pending", b"both"])]
        killed.put_images([b"dead", b"both", b"stored"])
        kill(killed)
        partial = {f"{file_of(each)}.{'0' * 32}.partial": each[:2] for each in (b"dead", b"both")}
        store.images.write({**partial, "ab/notes.txt": b"not ours"})
        leftovers = {"partial_files": 1, "orphan_images": 1, "dead_claims": 3}
        assert verify(store) == VerificationReport(1, 1, 1, **leftovers)
        assert verify(store, sweep=True) == VerificationReport(1, 1, 1, **leftovers, swept=True)
        assert verify(store) == VerificationReport(1, 1, 1)
        assert image_files(store) == [b"bo", b"both", b"not ours", b"pending", b"stored"]
        assert add(running, pending, name="second").frame_count == 2


def test_an_ingest_that_was_taken_for_dead_never_commits_without_its_images(store, monkeypatch):
    frames = [frame(store, b"a", tag(0))]
    kill(store)
    writing = store.database.writing

    def swept_at_the_last_moment():
        with reopened(store) as other:
            verify(other, sweep=True)
        return writing()

    with monkeypatch.context() as patch, pytest.raises(StoreError, match=r"0\.png is missing"):
        patch.setattr(store.database, "writing", swept_at_the_last_moment)
        add(store, frames)
    assert store.venues() == []
    add_images(store, b"a")
    assert verify(store).damage == []


def test_sweeps_beside_writers_find_and_do_no_damage(store):
    def churn():
        with reopened(store) as own:
            for number in range(4):
                add_images(own, b"a", bytes([number]))
                assert [own.read_image(f.image_hash) for f in own.frames("lab")][:1] == [b"a"]
                own.delete_venue("lab")

    with ThreadPoolExecutor(1) as pool:
        churning = pool.submit(churn)
        while not churning.done():
            assert verify(store, sweep=True).damage == []
        churning.result()


def test_an_image_that_is_deleted_during_the_check_is_no_damage(store, monkeypatch):
    add_images(store, b"a")
    names = store.images.names

    def meanwhile():
        store.delete_venue("lab")
        listed = list(names())
        add_images(store, b"a")
        return listed

    monkeypatch.setattr(store.images, "names", meanwhile)
    assert verify(store).damage == []


@only_on("sqlite")
def test_the_command_exits_with_1_for_damage_and_not_for_leftovers(store, capsys):
    def command(*words):
        return run(["verify", "--data", str(store.directory), *words]), capsys.readouterr().out

    add_images(store, b"a", b"b")
    store.images.write({file_of(b"orphan"): b"orphan"})
    status, out = command()
    assert (status, "no damage" in out, "1 images of no frame" in out) == (0, True, True)
    assert (command("--sweep")[0], image_files(store)) == (0, [b"a", b"b"])
    store.images.write({file_of(b"b"): b"d"})
    assert command("--quick")[0] == 0
    status, out = command()
    assert (status, out.splitlines()[0]) == (1, "lab/walk: the image is damaged for 1.png")
    report = json.loads(command("--json")[1])
    assert (report["ok"], report["damage"][0]["frames"][0]["file"]) == (False, "1.png")


@only_on("sqlite")
@pytest.mark.parametrize("part", ["ix_frames_image_hash", "frames", "state"])
def test_a_broken_page_of_the_database_is_damage(store, capsys, part):
    add_images(store, b"a", b"b")
    with store.database.reading() as connection:
        page = connection.scalar(text(f"SELECT rootpage FROM sqlite_master WHERE name = '{part}'"))
    store.close()
    with (store.directory / DATABASE_NAME).open("r+b") as file:
        file.seek(page * 4096 - 200)
        file.write(bytes(200))
    assert run(["verify", "--sweep", "--data", str(store.directory)]) == 1
    assert ("database" in capsys.readouterr().out, image_files(store)) == (True, [b"a", b"b"])
