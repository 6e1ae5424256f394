import hashlib
import math
from dataclasses import replace

import pytest

from realitysim_server.db.records import FrameFile
from realitysim_server.db.store import NewFrame, StoreError
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.geometry.field import Arc, Segment
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose, Status
from realitysim_server.geometry.tags import Sensors, Tag
from tests.backends import only_on
from tests.db.recordings import (
    FIELD,
    LENS,
    MOUNT,
    add,
    add_images,
    file_of,
    frame,
    image_files,
    tag,
)


def test_everything_comes_back_as_it_went_in(store):
    field = replace(FIELD, extra_segments=(Segment(0, 1, 1, 1),), extra_arcs=(Arc(1, 0, 0.3),))
    lens = Lens(640, 480, 289.1, 290.0, 317.5, 246.7, "equidistant", (0.01, -0.003))
    sensors = Sensors(1700000000.123456, (1.0, 2.0, 3.0), 0.5, 0.2, -0.1)
    tags = [
        Tag("z; DROP 'ü'.jpg", Pose(0.1, -0.2, 0.5, 3.0, 0.4, 0.01), Status.GIVEN, 1.0, 0.25),
        Tag("a.jpg", None, Status.LOST, 0.0),
    ]
    image = store.put_image(b"\x00\xff\r\n")
    frames = [NewFrame(tags[0], image, "jpeg", sensors), NewFrame(tags[1], image, "png", Sensors())]
    info = store.add_recording("Labor ü", field, "walk", "abc", lens, MOUNT, frames, synthetic=True)

    stored = list(store.frames("Labor ü"))
    assert [NewFrame(f.tag, f.image_hash, f.image_format, f.sensors) for f in stored] == frames
    one = stored[1]
    expected = FrameFile(one.recording_id, one.tag.file, one.image_hash, one.image_format, None)
    assert store.frame(one.id) == expected
    assert image == hashlib.sha256(b"\x00\xff\r\n").hexdigest()
    assert store.read_image(image) == b"\x00\xff\r\n"
    assert (info.lens, info.mount) == (lens, MOUNT)
    assert info.counts == {"tracked": 0, "predicted": 0, "lost": 1, "given": 1}
    [venue] = store.venues()
    assert (venue.field, venue.recordings, venue.synthetic) == (field, (info,), True)
    assert (venue.lens, venue.example_pose) == (lens, tags[0].pose)


def test_the_same_recording_again_adds_nothing(store):
    first = add_images(store, b"a", b"b")
    assert add_images(store, b"a", b"b", name="renamed", fingerprint="walk") == first
    assert store.find_recording("lab", "walk") == first
    assert store.find_recording("lab", "other") is store.find_recording("hall", "walk") is None
    assert store.venue("lab").frame_count == 2


def test_a_name_taken_by_other_content_gets_a_suffix(store):
    names = [add_images(store, b"a", fingerprint=mark).name for mark in "123"]
    assert names == ["walk", "walk-2", "walk-3"]
    assert [f.recording_name for f in store.frames("lab")] == names
    assert [f.recording_name for f in store.frames("lab", "walk-2")] == ["walk-2"]


def test_names_that_are_not_utf8_are_kept_with_escapes(store):
    odd = replace(tag(0), file="caf\udce9.png")
    info = add(store, [frame(store, b"a", odd)], name="l\udcfc", fingerprint="1")
    assert next(store.frames("lab", "l\udcfc")).tag.file == "caf\\udce9.png"
    assert store.recording("lab", "l\udcfc") == info


def test_another_field_is_refused_but_rounding_is_not(store):
    add_images(store, b"a")
    store.check_venue("lab", replace(FIELD, border=700 * 0.001))
    with pytest.raises(InputError, match=r"'lab': length is 9, not 6; goal is none, not \(width"):
        add_images(store, b"b", name="other", field=replace(FIELD, length=9.0, goal=None))


@only_on("sqlite")
@pytest.mark.parametrize("name", ["", " ", "a/b", "..", " lab", "a\nb", "x" * 101, "\udce9"])
def test_a_venue_name_must_fit_in_a_url(store, name):
    with pytest.raises(InputError, match="name"):
        store.check_venue(name, FIELD)


@only_on("sqlite")
@pytest.mark.parametrize(
    "bad",
    [
        Tag("1.png", None, Status.TRACKED, 1.0),
        tag(1, pose=Pose(math.nan, 0, 0.5, 0)),
        tag(1, Status.GIVEN, Pose(0, 0, -0.5, 0)),
        tag(1, Status.GIVEN, Pose(250, 0, 0.5, 0)),
    ],
)
def test_one_impossible_pose_refuses_the_whole_recording(store, bad):
    with pytest.raises(InputError, match=r"1\.png"):
        add(store, [frame(store, b"a", tag(0)), frame(store, b"b", bad)])
    assert store.venues() == []


def test_a_frame_without_its_image_leaves_not_even_the_venue(store):
    with pytest.raises(StoreError, match=r"0\.png is missing"):
        add(store, [NewFrame(tag(0), "0" * 64, "png", Sensors())])
    assert store.venues() == []


def test_flipping_turns_one_recording_and_settles_its_side(store):
    tags = [tag(0, pose=MOUNT.at(1, -2, 0.5)), tag(1, pose=MOUNT.at(0, 1, -3))]
    tags.append(Tag("2.png", None, Status.LOST, 0.0))
    frames = [frame(store, b"a", each) for each in tags]
    store.add_recording("lab", FIELD, "walk", "1", LENS, MOUNT, frames, side_is_guess=True)
    add_images(store, b"a", b"b", name="other")
    assert store.recording("lab", "walk").side_is_guess
    assert not store.flip_recording("lab", "walk").side_is_guess
    *turned, lost = (f.tag.pose for f in store.frames("lab", "walk"))
    for pose, before in zip(turned, tags, strict=False):
        assert pose.as_array() == pytest.approx(before.pose.mirrored().as_array())
    assert lost is None
    assert [f.tag for f in store.frames("lab", "other")] == [tag(0), tag(1)]


def test_a_replacement_keeps_the_name_and_drops_the_old_frames(store):
    add_images(store, b"a", b"b")
    frames = [frame(store, b"a", tag(3))]
    store.add_recording("lab", FIELD, "renamed", "walk", LENS, MOUNT, frames, replace=True)
    assert [(f.recording_name, f.tag) for f in store.frames("lab")] == [("walk", tag(3))]
    assert image_files(store) == [b"a"]


def test_deleting_keeps_the_images_that_others_use(store):
    add_images(store, b"own", b"shared", b"far")
    add_images(store, b"shared", name="second")
    add_images(store, b"far", venue="hall")
    store.delete_recording("lab", "walk")
    assert image_files(store) == [b"far", b"shared"]
    store.delete_venue("lab")
    assert image_files(store) == [b"far"]
    assert [venue.name for venue in store.venues()] == ["hall"]


def test_ids_are_never_reused(store):
    def ids():
        recording = add_images(store, b"a")
        return store.venue("lab").id, recording.id, next(store.frames("lab")).id

    before = ids()
    store.delete_venue("lab")
    assert all(new > old for old, new in zip(before, ids(), strict=True))


def test_what_is_not_found_names_what_is_there(store):
    with pytest.raises(NotFoundError, match="no venue 'lab'; the store has no venues yet"):
        store.frames("lab")
    add_images(store, b"a")
    with pytest.raises(NotFoundError, match="no venue 'lap'; the venues are 'lab'"):
        store.delete_venue("lap")
    with pytest.raises(NotFoundError, match="no recording 'run'; its recordings are 'walk'"):
        store.delete_recording("lab", "run")


def test_the_venue_keeps_the_lens_of_its_oldest_usable_recording(store):
    add(store, [frame(store, b"a", tag(0, Status.LOST))], name="lost", lens=LENS.resized(64, 48))
    assert store.venue("lab").lens is None
    add_images(store, b"a")
    add_images(store, b"a", b"b", name="large", lens=LENS.resized(640, 480))
    assert store.venue("lab").lens == LENS


def test_a_damaged_image_is_noticed_and_mended_by_putting_it_again(store):
    image = store.put_image(b"whole")
    store.images.write({file_of(b"whole"): b"whale"})
    with pytest.raises(StoreError, match="is damaged"):
        store.read_image(image)
    store.put_image(b"whole")
    assert store.read_image(image) == b"whole"


def test_names_match_whether_their_accents_are_composed_or_not(store):
    add_images(store, b"a", venue="Su\u0308d", name="Tür")
    add_images(store, b"b", venue="Süd", name="other")
    assert len(store.venues()) == 1
    assert store.recording("Süd", "Tu\u0308r").name == "Tür"
