"""Reads a video file as a source of frames.

It uses PyAV, because OpenCV seeks by the average frame rate and so finds the wrong frames if the
rate varies.
"""

import threading
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.formats.sources.source import OpenedSource
from realitysim_server.geometry.tags import Sensors
from realitysim_server.imaging.decoding import MAX_PIXELS, check_size
from realitysim_server.imaging.file_layouts import NO_TURN, Turn
from realitysim_server.imaging.pixel_layouts import confusable_encodings, reinterpreted
from realitysim_server.imaging.tone_mapping import Transfer, tone_map
from realitysim_server.parsing.text_file import cause, naming
from realitysim_server.parsing.zip_path import LocalFile

_CONTAINERS = ("mov", "matroska", "avi", "mpegts", "mpeg", "flv", "asf", "ogg", "yuv4mpegpipe")
# These formats have no time stamps, although FFmpeg invents some.
_BARE_STREAMS = ("h264", "hevc", "m4v", "mpegvideo", "mjpeg", "jpeg_pipe", "mpjpeg")
# FFmpeg also opens playlists, which name other files and URLs. So no playlist format is listed here
# and no protocol is allowed: FFmpeg gets the open file and nothing else.
_ONE_FILE_ONLY = {
    "format_whitelist": ",".join(_CONTAINERS + _BARE_STREAMS),
    "protocol_whitelist": "none",
}
_LIMITS = {"max_pixels": str(MAX_PIXELS)}
_AV_MAJOR = int(av.__version__.partition(".")[0])
# Before version 19, PyAV refuses metadata that is not UTF-8 unless told otherwise.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if _AV_MAJOR < 19 else {}
_JPEG_QUALITY = 95
# The default conversion is faster, but its result is one or two levels too dark.
_SWS_ACCURATE_RND, _SWS_FULL_CHR_H_INT = 0x40000, 0x2000
_EXACT = Interpolation.BILINEAR | _SWS_ACCURATE_RND | _SWS_FULL_CHR_H_INT
# PyAV 15, the last for macOS 13 on ARM, has no threads. It takes every video for BT.601 unless
# it is asked for another color space or range than the video's own.
_CONVERSION: dict[str, Any] = (
    {"threads": 1}
    if _AV_MAJOR >= 17
    else {"dst_colorspace": "DEFAULT", "dst_color_range": ColorRange.JPEG}
)
# Opening the file again costs about as much as decoding this many frames.
_FRAMES_PER_SEEK = 16
# These are the codes of ITU-T H.273.
_HDR_TRANSFERS: dict[int, Transfer] = {16: "PQ", 18: "HLG"}
_BT709_PRIMARIES = 1
_FAILURES = (av.FFmpegError, OSError, ValueError)


@dataclass(frozen=True, slots=True)
class _Index:
    """The index of a video's frames.

    `stamps` are the frames' time stamps in ticks, in presentation order. `keys` are the numbers of
    the key frames. Without `stamps`, a frame can be found only by counting from the start.
    """

    count: int
    stamps: list[int] | None
    keys: list[int]


@dataclass(slots=True)
class _Cursor:
    """A running decoder, and the last frame that it returned."""

    frames: Iterator[tuple[int, av.VideoFrame]]
    number: int = -1
    frame: av.VideoFrame | None = None

    def advance_to(self, number: int) -> None:
        while self.number < number and (found := next(self.frames, None)):
            self.number, self.frame = found


class Video:
    """The `LabelledSource` of a video. Each thread has its own decoder, which keeps its position.

    `hdr` is an HDR video's transfer function, and whether its primaries are those of BT.2020.
    """

    def __init__(
        self,
        path: Path | LocalFile,
        index: _Index,
        turn: Turn,
        hdr: tuple[Transfer, bool] | None = None,
        encoding: str | None = None,
    ) -> None:
        self._file = path if isinstance(path, LocalFile) else LocalFile(path)
        self._index, self._turn, self._hdr, self.encoding = index, turn, hdr, encoding
        self._own = threading.local()
        self.names = [str(number) for number in range(index.count)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Video, (self._file, self._index, self._turn, self._hdr, self.encoding)

    def possible_encodings(self, index: int) -> list[str]:
        return confusable_encodings("rgb8")

    def read(self, index: int) -> bytes:
        quality = [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY]
        return cv2.imencode(".jpg", self.image(index), quality)[1].tobytes()

    def image(self, index: int) -> Image:
        cursor = self._cursor_at(index)
        if cursor.number != index or cursor.frame is None or cursor.frame.is_corrupt:
            raise InputError("the video is damaged or cut off at this frame")
        if not hasattr(self._own, "converter"):
            self._own.converter = VideoReformatter()
        try:
            # With these flags, FFmpeg's conversion to packed 16-bit RGB gives wrong colors.
            pixels = self._own.converter.reformat(
                cursor.frame,
                format="gbrp16le" if self._hdr else "bgr24",
                interpolation=_EXACT,
                src_color_range=cursor.frame.color_range,
                **_CONVERSION,
            ).to_ndarray()
        except _FAILURES as error:
            raise InputError(f"its pixels cannot be converted: {cause(error)}") from error
        image = _upright(tone_map(pixels, *self._hdr) if self._hdr else pixels, *self._turn)
        return reinterpreted(image, self.encoding) if self.encoding else image

    def _cursor_at(self, index: int) -> _Cursor:
        keys, stamps = self._index.keys, self._index.stamps
        passed = bisect_right(keys, index)
        cursor: _Cursor | None = getattr(self._own, "cursor", None)
        # Compare with the last requested frame, since a damaged part leaves the cursor beyond it.
        is_near = cursor and keys[passed - 1] <= cursor.number + _FRAMES_PER_SEEK
        if cursor and is_near and self._own.asked <= index:
            cursor.advance_to(index)
        else:
            # Seeking in a stream without an index of its own may overshoot.
            for key in dict.fromkeys((keys[passed - 1], keys[max(passed - 3, 0)], 0)):
                cursor = _Cursor(_decode(self._file, stamps, key))
                cursor.advance_to(index)
                if cursor.number == index:
                    break
        assert cursor
        self._own.cursor, self._own.asked = cursor, index
        return cursor


def open_video(path: Path) -> OpenedSource:
    """Open a video. This reads the whole file for its time stamps, but decodes only one frame."""
    file, hdr = LocalFile(path), None
    with naming(path):
        try:
            with _opened(file.path()) as (container, stream):
                codec = stream.codec_context
                check_size(codec.width, codec.height)
                facts = {"container": container.format.long_name, "codec": codec.codec.long_name}
                if transfer := _HDR_TRANSFERS.get(codec.color_trc):
                    hdr = transfer, codec.color_primaries != _BT709_PRIMARIES
                    facts["colors"] = f"HDR ({transfer}), tone-mapped to standard colors"
                index, times, notices = _scan(container, stream)
                if (ratio := stream.sample_aspect_ratio) and ratio != 1:
                    notices.append(f"its pixels are not square ({ratio}), and are left as they are")
        except _FAILURES as error:
            if isinstance(error, InputError):
                raise
            raise InputError(_why_not(path, error)) from error
        if (first := next(_decode(file, index.stamps, 0), None)) is None:
            raise InputError("none of the video's frames can be decoded")
    if degrees := first[1].rotation:
        facts["rotation"] = f"{degrees}° counterclockwise, applied"
    return OpenedSource(
        "video",
        Video(file, index, _turn(first[1]), hdr),
        [Sensors(t) for t in times] if times else [Sensors()] * index.count,
        notices=[f"{path}: {notice}" for notice in notices],
        facts=facts,
        turn=_turn(first[1]),
    )


def _why_not(path: Path, error: Exception) -> str:
    if not isinstance(error, av.FFmpegError):
        return f"cannot read the video: {cause(error)}"
    if path.suffix.lower() in (".mp4", ".mov", ".m4v"):
        return "it is not a video, or it was cut off before its index was written"
    return "it is not a video, or it is damaged"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    with (
        path.open("rb") as file,
        av.open(
            file, "r", options=_LIMITS, container_options=_ONE_FILE_ONLY, **_ANY_METADATA
        ) as container,
    ):
        cover = av.stream.Disposition.attached_pic
        streams = [each for each in container.streams.video if not each.disposition & cover]
        if not streams:
            raise InputError("it holds no video stream")
        if streams[0].codec_context is None:
            raise InputError("its video codec is not supported")
        streams[0].codec_context.options = dict(_LIMITS)
        yield container, streams[0]


def _packets(container: InputContainer, stream: av.VideoStream) -> Iterator["av.Packet[Any]"]:
    """Yield the packets from the first key frame on, as far as the file can be read."""
    has_begun = False
    with suppress(*_FAILURES, IndexError):
        for packet in container.demux(stream):
            has_begun = has_begun or packet.is_keyframe
            if has_begun and packet.size:
                yield packet


def _scan(
    container: InputContainer, stream: av.VideoStream
) -> tuple[_Index, list[float] | None, list[str]]:
    """Return the index, each frame's time in seconds if the file has times, and notices."""
    ticks, key_ticks, is_cut = list[int | None](), list[int | None](), False
    for packet in _packets(container, stream):
        is_cut = packet.is_corrupt
        key_ticks += [packet.pts] * packet.is_keyframe
        # A video that was trimmed without re-encoding keeps frames that must not be displayed.
        ticks += [packet.pts] * (not packet.is_discard)
    ticks = ticks[:-1] if is_cut else ticks
    if not ticks:
        raise InputError("the video has no frames")
    keys = [tick for tick in key_ticks if tick is not None]
    is_bare = container.format.name in _BARE_STREAMS
    if is_bare or None in ticks or not stream.time_base or any(a > b for a, b in pairwise(keys)):
        why = "it has no time stamps" if is_bare or None in ticks else "its time stamps jump back"
        return _Index(len(ticks), None, [0]), None, [f"{why}; frames.csv can give times"]
    # Frames displayed before the first key frame refer to others that the file does not have.
    stamps = sorted(tick for tick in ticks if tick is not None and tick >= min(keys, default=tick))
    if not stamps:
        raise InputError("the video has no frames")
    times = [float((tick - stamps[0]) * stream.time_base) for tick in stamps]
    stated = (stream.duration or 0) * stream.time_base or _sole_duration(container)
    step = max((later - earlier for earlier, later in pairwise(times)), default=stated)
    notices = []
    if is_cut or stated > times[-1] + max(2 * step, 0.5):
        notices.append(f"it seems cut off; its {len(times)} frames end at {times[-1]:.2f} s")
    # AVI stamps its frames in storage order, which differs from presentation order with B-frames.
    is_mixed = container.format.name in ("avi", "asf") and stream.codec_context.has_b_frames
    if is_mixed or len(set(stamps)) < len(stamps):
        return _Index(len(stamps), None, [0]), times, notices
    numbers = {max(bisect_right(stamps, tick) - 1, 0) for tick in keys}
    return _Index(len(stamps), stamps, sorted({0, *numbers})), times, notices


def _sole_duration(container: InputContainer) -> float:
    """Return the file's duration in seconds, or 0 if sound or a late start may lengthen it."""
    is_plain = len(container.streams) == 1 and not container.start_time
    return (container.duration or 0) / av.time_base if is_plain else 0.0


def _decode(
    file: LocalFile, stamps: list[int] | None, key: int
) -> Iterator[tuple[int, av.VideoFrame]]:
    """Yield the numbers and frames from the key frame `key` on, skipping damaged frames."""
    with suppress(*_FAILURES), _opened(file.path()) as (container, stream):
        if key and stamps:
            container.seek(stamps[key], stream=stream)
        for count, frame in enumerate(_frames(container, stream)):
            if stamps is None:
                yield count, frame
            elif frame.pts is not None:
                number = bisect_right(stamps, frame.pts) - 1
                if stamps[number] == frame.pts:
                    yield number, frame


def _frames(container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    for packet in _packets(container, stream):
        with suppress(av.FFmpegError):
            yield from stream.decode(packet)
    yield from stream.decode(None)


def _turn(frame: av.VideoFrame) -> Turn:
    if (data := frame.side_data.get("DISPLAYMATRIX")) is None:
        return NO_TURN
    a, b, _, c, d = np.frombuffer(bytes(data), np.int32)[:5].tolist()
    return a, b, c, d


def _upright(pixels: Image, a: int, b: int, c: int, d: int) -> Image:
    if abs(b) > abs(a):
        pixels, a, d = pixels.swapaxes(0, 1), c, b
    return np.ascontiguousarray(pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1])
