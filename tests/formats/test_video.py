import pickle
from contextlib import suppress

import av
import numpy as np
import pytest
from av.video.reformatter import ColorRange, Colorspace

from benchmarks.formats import write_video
from realitysim_server.errors import InputError
from realitysim_server.formats.sources import video
from realitysim_server.formats.sources.video import open_video
from realitysim_server.imaging.decoding import decode_image
from tests.conftest import missing

COUNT = 40
TIMES = np.cumsum([0, *np.random.default_rng(0).choice([0.02, 0.033, 0.05, 0.2], COUNT - 1)])
B_FRAMES = {"crf": "10", "bf": "3", "g": "8", "x264-params": "b-adapt=0:scenecut=0"}
OPEN_GROUPS = B_FRAMES | {"x264-params": "b-adapt=0:scenecut=0:open-gop=1"}
KINDS = {
    "b.mp4": ("libx264", B_FRAMES),
    "open.mp4": ("libx264", OPEN_GROUPS),
    "b.mkv": ("libx264", B_FRAMES),
    "b.ts": ("libx264", B_FRAMES),
    "b.avi": ("libx264", B_FRAMES),
    "vp9.webm": ("libvpx-vp9", {"g": "8", "lossless": "1"}),
    "jpeg.avi": ("mjpeg", None),
    "bare.h264": ("libx264", B_FRAMES),
    "bare.mjpeg": ("mjpeg", None),
}


def picture(number):
    """As bright as its number, with a red corner at the top left."""
    image = np.full((48, 64, 3), 6 * number, np.uint8)
    image[:16, :16] = 0, 0, 255
    return image


def number_of(image):
    return round(image[24:40, 24:40].mean() / 6)


def film(folder, name, rotation=0):
    frames = zip(TIMES, map(picture, range(COUNT)), strict=True)
    return write_video(folder / name, frames, *KINDS[name], rotation)


@pytest.mark.parametrize("name", KINDS)
def test_frames_have_their_own_times_and_come_in_any_order(tmp_path, name):
    opened = open_video(film(tmp_path, name))
    assert opened.frames.names == [str(number) for number in range(COUNT)]
    times = [each.t for each in opened.sensors]
    if name.startswith("bare"):
        assert set(times) == {None} and "no time stamps" in opened.notices[0]
    elif name != "b.avi":  # It cannot keep a variable rate together with B-frames.
        assert times == pytest.approx(TIMES, abs=1e-4) and not opened.notices
    order = [*range(COUNT), *np.random.default_rng(1).permutation(COUNT).tolist()]
    assert [number_of(opened.frames.image(number)) for number in order] == order
    assert number_of(decode_image(pickle.loads(pickle.dumps(opened.frames)).read(17))) == 17


def test_reading_in_order_is_one_pass(tmp_path, monkeypatch):
    frames, passes = open_video(film(tmp_path, "b.mp4")).frames, []
    decode = video._decode
    monkeypatch.setattr(video, "_decode", lambda *own: passes.append(own) or decode(*own))
    for number in range(COUNT):
        frames.image(number)
        frames.read(number)
    assert len(passes) == 1


@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_a_video_is_turned_as_a_player_shows_it(tmp_path, quarters):
    if not hasattr(av.VideoStream, "set_display_rotation"):
        missing("needs PyAV 18 to write a turned video")
    image = open_video(film(tmp_path, "b.mp4", 90 * quarters)).frames.image(20)
    expected = np.rot90(picture(20), quarters)
    assert image.shape == expected.shape and np.abs(image - expected.astype(int)).mean() < 4


@pytest.mark.parametrize("ending", ["mov", "mkv", "avi"])
def test_metadata_need_not_be_utf_8(tmp_path, ending):
    path = tmp_path / f"titled.{ending}"
    with av.open(film(tmp_path, "jpeg.avi")) as plain, av.open(path, "w") as titled:
        stream = titled.add_stream_from_template(plain.streams.video[0])
        titled.metadata["title"] = stream.metadata["title"] = "Zurich"
        for packet in plain.demux():
            if packet.size:
                packet.stream = stream
                titled.mux(packet)
    assert b"Zurich" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Zurich", "Zürich".encode("latin-1")))
    assert number_of(open_video(path).frames.image(17)) == 17


@pytest.mark.parametrize(
    ("colorspace", "color_range", "bgr"),
    [
        (Colorspace.ITU601, ColorRange.MPEG, (41, 152, 52)),
        (Colorspace.ITU601, ColorRange.JPEG, (50, 147, 60)),
        (Colorspace.ITU709, ColorRange.MPEG, (38, 136, 45)),
        (Colorspace.ITU709, ColorRange.JPEG, (47, 133, 53)),
    ],
)
def test_colors_follow_the_videos_color_space_and_range(tmp_path, colorspace, color_range, bgr):
    """`bgr` is what the standard's matrix makes of Y = 110, Cb = 94 and Cr = 92."""
    planes = np.repeat(np.uint8([110, 94, 92]), [48 * 64, 24 * 32, 24 * 32]).reshape(-1, 64)
    frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
    with av.open(tmp_path / "green.mp4", "w") as container:
        stream = container.add_stream("libx264", options={"crf": "1"}, width=64, height=48)
        stream.codec_context.colorspace, stream.codec_context.color_range = colorspace, color_range
        container.mux([*stream.encode(frame), *stream.encode()])
    image = open_video(tmp_path / "green.mp4").frames.image(0)
    assert np.abs(image - np.array(bgr)).max() <= 1


def test_frames_that_a_trim_hides_do_not_count(tmp_path):
    with av.open(film(tmp_path, "b.mp4")) as whole, av.open(tmp_path / "cut.mp4", "w") as cut:
        stream = cut.add_stream_from_template(whole.streams.video[0])
        for packet in whole.demux():
            if packet.size:
                shift = round(TIMES[3] / packet.time_base)
                packet.pts, packet.dts = packet.pts - shift, packet.dts - shift
                packet.duration = round(1 / packet.time_base)  # PyAV 15 would end the file early.
                packet.stream = stream
                cut.mux(packet)
    frames = open_video(tmp_path / "cut.mp4").frames
    assert [number_of(frames.image(n)) for n in range(len(frames.names))] == [*range(3, COUNT)]


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "jpeg.avi"])
def test_a_cut_off_video_gives_the_frames_that_it_has(tmp_path, name):
    path = film(tmp_path, name)
    with av.open(path) as container:
        packet = [each for each in container.demux() if each.size][25]
    path.write_bytes(path.read_bytes()[: packet.pos + packet.size // 2])
    opened = open_video(path)
    assert len(opened.sensors) == 25 and "cut off" in opened.notices[0]
    for index, sensors in enumerate(opened.sensors):
        assert TIMES[number_of(opened.frames.image(index))] == pytest.approx(sensors.t, abs=1e-4)


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile b.ts\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\n{folder}/b.ts\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_does_not_lead_to_another_file(tmp_path, write, playlist):
    film(tmp_path, "b.ts")
    with pytest.raises(InputError, match=r"list\.avi: it is not a video"):
        open_video(write(playlist.format(folder=tmp_path), "list.avi"))


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "b.ts", "jpeg.avi"])
def test_damage_gives_frames_or_a_message(tmp_path, capfd, name):
    path, rng, read = film(tmp_path, name), np.random.default_rng(2), 0
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    capfd.readouterr()
    for _ in range(20):
        data = whole[: rng.integers(len(whole)) if rng.random() < 0.3 else None].copy()
        data[rng.integers(len(data), size=8)] = rng.integers(256, size=8)
        path.write_bytes(data.tobytes())
        with suppress(InputError):
            frames = open_video(path).frames
            for index in rng.integers(len(frames.names), size=3):
                read += frames.image(index).ndim == 3
    assert read and not capfd.readouterr().err
