import gc
import pickle
import shutil
import sqlite3
import tempfile
import tracemalloc
from contextlib import closing, suppress

import numpy as np
import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter

from benchmarks.packing import KINDS
from realitysim_server.errors import InputError
from realitysim_server.formats.bags import messages
from realitysim_server.formats.bags.containers import mcap as mcap_file
from realitysim_server.formats.bags.find import is_bag
from realitysim_server.formats.bags.reader import describe_bag, open_bag
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import decode_image
from tests.formats.bags.making import LENS, START, at, film, image, picture, tf, write

SAVINGS = [
    *((kind, None) for kind in KINDS),
    ("ros1", "bz2"),
    ("ros1", "lz4"),
    ("db3", "message"),
    ("db3", "file"),
    ("mcap", "storage"),
    ("mcap", "file"),
]


def shows(opened, numbers):
    images = map(opened.frames.image, range(len(opened.frames.names)))
    return np.array_equal(list(images), list(map(picture, numbers)))


def by_mcap(path, entries, **options):
    """Written by the format's own library, without type definitions."""
    with path.open("wb") as file:
        writer, channels = McapWriter(file, chunk_size=8000, **options), {}
        writer.start("ros2")
        for topic, seconds, message in entries:
            name = message.__msgtype__
            if topic not in channels:
                schema = writer.register_schema(name, "", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = messages.typestore().serialize_cdr(message, name, little_endian=False)
            writer.add_message(channels[topic], at(seconds + 7), bytes(data), 0)
        writer.finish()
    return path


@pytest.mark.parametrize(("kind", "compression"), SAVINGS)
def test_every_way_of_saving_gives_the_same_frames(tmp_path, kind, compression):
    file = write(tmp_path, film(8), kind, compression)
    before = set(tmp_path.rglob("*"))
    for path in [file] if kind == "ros1" else [file, file.parent, file.parent / "metadata.yaml"]:
        opened = open_bag(path)
        assert is_bag(path)
        assert (opened.lens, opened.notices, opened.frames.names[::7]) == (LENS, [], ["0", "7"])
        assert [each.t - START for each in opened.sensors] == pytest.approx(
            np.arange(8) / 10, abs=1e-6
        )
        assert shows(opened, range(8))
    copy = pickle.dumps(opened.frames)
    del opened
    frames = pickle.loads(copy)
    assert len(copy) < 2000
    assert all(np.array_equal(decode_image(frames.read(n)), picture(n)) for n in (6, 0, 7, 3))
    assert set(tmp_path.rglob("*")) == before


def test_an_unpacked_file_goes_with_its_bag(tmp_path, monkeypatch):
    file = write(tmp_path, film(2), "db3", "file")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    opened = open_bag(file)
    assert len(list(tmp_path.iterdir())) == 2
    del opened
    assert list(tmp_path.iterdir()) == [file.parent]


@pytest.mark.parametrize("options", [{"compression": CompressionType.LZ4}, {"use_chunking": False}])
def test_big_endian_messages_from_another_writer(tmp_path, options):
    opened = open_bag(by_mcap(tmp_path / "a.mcap", film(8), **options))
    assert (opened.lens, opened.sensors[0].t, opened.notices) == (LENS, START, [])
    assert shows(opened, range(8))


def test_frames_in_order_unpack_each_chunk_once(tmp_path, monkeypatch):
    opened, calls, plain = (
        open_bag(by_mcap(tmp_path / "a.mcap", film(12))),
        [],
        mcap_file.decompress,
    )
    monkeypatch.setattr(mcap_file, "decompress", lambda *a: calls.append(a[0]) or plain(*a))
    assert shows(opened, range(12))
    assert 2 <= len(calls) == len(set(calls)) <= 4


@pytest.mark.parametrize("kind", KINDS)
def test_parts_are_joined_in_the_order_of_their_numbers(tmp_path, kind):
    (folder := tmp_path / "split.bag").mkdir()
    for place, number in enumerate((2, 10, 11)):
        file = write(tmp_path, film(2, 2 * place), kind, name=f"walk_{number}")
        file = file.rename(folder / file.name)
    assert is_bag(folder)
    assert shows(open_bag(folder), range(6))
    names = [f"split/walk_{number}{file.suffix}" for number in (1, 2, 10, 11)]
    listing = f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
    (folder / "metadata.yaml").write_text(listing)
    file.write_bytes(b"")
    missing, empty = (opened := open_bag(folder)).notices
    assert missing.endswith(f"walk_1{file.suffix} is missing")
    assert empty.endswith("is left out: the file is empty")
    assert shows(opened, range(4))
    (folder / "metadata.yaml").write_text("{{{")
    assert shows(open_bag(folder), range(4))


def test_a_folder_of_other_things_is_no_bag(tmp_path):
    for name in ("a.bag", "b.bag", "._c.mcap", "1.png"):
        (tmp_path / name).touch()
    assert not any(is_bag(tmp_path / name) for name in ("", "._c.mcap", "1.png", "absent.bag"))
    with pytest.raises(InputError, match=r"several bags; name one of a\.bag, b\.bag"):
        open_bag(tmp_path)


@pytest.mark.parametrize("saving", [("ros1", None), ("ros1", "lz4"), ("db3", None), ("mcap", None)])
def test_a_bag_that_is_cut_off_gives_its_first_frames(tmp_path, saving):
    file = write(tmp_path, film(60), *saving)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    opened = open_bag(file)
    assert 30 <= len(opened.sensors) < 60
    assert "is cut off" in opened.notices[0]
    assert shows(opened, range(len(opened.sensors)))


def test_a_ros1_chunk_that_was_never_closed_is_read(tmp_path):
    data = bytearray(write(tmp_path, film(2), "ros1").read_bytes())
    size = data.index(b"size=") + 5
    header = data.rindex(b"    ", 0, size) + 4
    length = header + 4 + int.from_bytes(data[header : header + 4], "little")
    end = length + 4 + int.from_bytes(data[length : length + 4], "little")
    for place, count in ((size, 4), (length, 4), (data.index(b"index_pos=") + 10, 8)):
        data[place : place + count] = bytes(count)
    (file := tmp_path / "walk.bag.active").write_bytes(data[:end])
    assert is_bag(file)
    assert shows(opened := open_bag(file), range(2))
    assert "`rosbag reindex`" in opened.notices[0]


def test_messages_that_are_still_in_sqlite_s_log_are_read(tmp_path):
    file = write(tmp_path, film(2), "db3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DELETE FROM messages WHERE id = 2")
        shutil.copytree(file.parent, tmp_path / "died #1?")
    assert shows(open_bag(tmp_path / "died #1?"), [1])


def test_a_chunk_with_a_wrong_checksum_is_left_out(tmp_path):
    file = by_mcap(tmp_path / "a.mcap", film(12), compression=CompressionType.NONE)
    file.write_bytes(file.read_bytes().replace(picture(1).tobytes(), picture(99).tobytes()))
    opened = open_bag(file)
    assert shows(opened, range(3, 12))
    assert "is damaged" in opened.notices[0]


def walk(seconds):
    yield from film(1)
    for step in range(seconds * 50):
        yield "/tf", step / 50, tf(step / 50, "odom", "camera_optical_frame", Pose(step, 0, 0, 0))
        if step % 10 == 9:
            yield "/camera/image_raw", step / 50, image(step / 50)


@pytest.mark.parametrize(("kind", "compression"), SAVINGS)
def test_damage_gives_a_message_or_frames(tmp_path, kind, compression):
    file, random = write(tmp_path, list(walk(1))[:24], kind, compression), np.random.default_rng(1)
    whole, outcomes = np.frombuffer(file.read_bytes(), np.uint8), set()
    telling = np.flatnonzero(
        (whole != 32) & np.convolve(whole != 0, np.ones(9), "same").astype(bool)
    )
    for _ in range(20):
        data = whole.copy()
        count = random.choice([1, 5, 50])
        data[random.choice(telling, count)] = random.integers(0, 256, count)
        file.write_bytes(data[: random.choice([len(data), len(data), random.integers(len(data))])])
        try:
            opened = open_bag(file)
        except InputError as error:
            outcomes.add(str(error).startswith(f"{file}: "))
            continue
        assert len(opened.sensors) == len(opened.frames.names)
        assert opened.facts["camera topic"] in describe_bag(file)
        for index in range(len(opened.sensors)):
            with suppress(InputError):
                assert decode_image(opened.frames.read(index)).shape[2] == 3
    assert outcomes == {True}


@pytest.mark.parametrize("kind", KINDS)
def test_memory_grows_with_the_frames_poses_alone(tmp_path, kind):
    peaks = []
    for seconds in (1, 10):
        if kind == "mcap":
            file = by_mcap(tmp_path / f"{seconds}.mcap", walk(seconds))
        else:
            file = write(tmp_path, walk(seconds), kind, name=str(seconds))
        if not peaks:
            open_bag(file)
        gc.collect(0)
        tracemalloc.start()
        opened = open_bag(file)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert opened.sensors[-1].odometry[0] == 499
    assert peaks[1] - peaks[0] < 45 * 1500


def test_parts_that_begin_with_their_number_are_one_bag(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for number, part in enumerate((0, 2, 10)):
        file = write(tmp_path, film(2, 2 * number), name=f"take{part}")
        file.rename(folder / f"{part}_walk_2026_12_01-10_0{number}_50.mcap")
    opened = open_bag(folder)
    assert (is_bag(folder), opened.notices) == (True, [])
    assert all(np.array_equal(opened.frames.image(n), picture(n)) for n in range(6))
    file = write(tmp_path, film(1), name="other")
    file.rename(folder / "0_walk_2026_12_02-09_00_00.mcap")
    assert not is_bag(folder)
