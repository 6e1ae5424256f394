"""Does a recording keep its poses and its colors in each pixel layout, with no flag given?

python -m benchmarks.pixel_layouts
"""

import io
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image as Pillow

from benchmarks.common import poses_of, real, show
from benchmarks.formats import distances
from benchmarks.packing import PERIOD, START, Recorder
from realitysim_server.arrays import Array, Image
from realitysim_server.formats.bags import composing, messages
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.vision.field.carpet import find_carpet

_BT2020_FROM_BT709 = np.array(
    [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
)
_BT2020_LUMA = np.array([0.2627, 0.6780, 0.0593])


def yuv_bytes(image: Image, layout: str, is_full: bool = False) -> Array:
    """Return a BGR image as the rows of bytes of a YUV layout, with limited or full range."""
    ycrcb = cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb).astype(np.float32)
    if not is_full:
        ycrcb = (ycrcb - np.float32([0, 128, 128])) * np.float32([219, 224, 224]) / 255
        ycrcb += np.float32([16, 128, 128])
    (height, width), y = image.shape[:2], ycrcb[..., 0]
    if layout in ("nv24", "nv42"):
        size = width, height
    else:
        size = width // 2, height if "u" in layout else height // 2
    _, v, u = cv2.split(cv2.resize(ycrcb, size, interpolation=cv2.INTER_AREA))
    if "u" in layout:
        samples = {"y": [y[:, ::2], y[:, 1::2]], "u": [u], "v": [v]}
        parts = [np.dstack([samples[letter].pop(0) for letter in layout])]
    elif layout == "i420":
        parts = [y, u, v]
    else:
        parts = [y, np.dstack([u, v] if layout in ("nv12", "nv24") else [v, u])]
    data = np.concatenate([part.ravel() for part in parts]).round().astype(np.uint8)
    return data.reshape(-1, 2 * width if "u" in layout else width)


def write_bag(
    folder: Path, images: Sequence[Image], layout: str, label: str = "", is_full: bool = False
) -> None:
    """Write a bag of YUV images, whose messages state `label`, or else the true layout."""
    with Recorder(folder / "walk.bag", "ros1") as bag:
        for number, image in enumerate(images):
            head = composing.header(time := START + number * PERIOD, "camera")
            rows = yuv_bytes(image, layout, is_full)
            fields = *image.shape[:2], label or layout, 0, rows.shape[1], rows.ravel()
            bag.write("/image", time, composing.compose(messages.IMAGE, head, *fields))


def write_raw_files(
    folder: Path, images: Sequence[Image], layout: str, is_full: bool = False
) -> None:
    for number, image in enumerate(images):
        yuv_bytes(image, layout, is_full).tofile(folder / f"{number}.yuv")


def write_ycbcr_files(
    folder: Path, images: Sequence[Image], ending: str, is_luma_blue: bool = False
) -> None:
    """Write Y, Cb and Cr as the files' red, green and blue, or else as blue, green and red."""
    for number, image in enumerate(images):
        ycbcr = cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb)[..., [0, 2, 1]]
        cv2.imwrite(folder / f"{number}{ending}", ycbcr if is_luma_blue else ycbcr[..., ::-1])


def write_four_channel_jpegs(folder: Path, images: Sequence[Image], is_full: bool = False) -> None:
    for number, image in enumerate(images):
        # Pillow inverts what it writes as CMYK.
        data, file = ~yuv_bytes(image, "yuyv", is_full), io.BytesIO()
        size = image.shape[1] // 2, len(image)
        Pillow.frombytes("CMYK", size, data.tobytes()).save(file, "JPEG", quality=90)
        (folder / f"{number}.jpg").write_bytes(file.getvalue())


def write_hdr_video(folder: Path, images: Sequence[Image], transfer: str) -> None:
    """Write 10-bit BT.2020 video in HLG or PQ, with the images' white at 203 cd/m²."""
    with av.open(str(folder / "walk.mkv"), "w") as container:
        stream = container.add_stream("ffv1", rate=30)
        codec = stream.codec_context
        codec.pix_fmt, (codec.height, codec.width) = "yuv444p10le", images[0].shape[:2]
        codec.color_primaries, codec.colorspace, codec.color_range = 9, 9, 1
        codec.color_trc = {"PQ": 16, "HLG": 18}[transfer]
        for image in images:
            nits = 203 * (image[..., ::-1] / 255) ** 2.4 @ _BT2020_FROM_BT709.T
            signal = _pq(nits) if transfer == "PQ" else _hlg(nits)
            y = signal @ _BT2020_LUMA
            cb, cr = (signal[..., 2] - y) / 1.8814, (signal[..., 0] - y) / 1.4746
            frame = av.VideoFrame(codec.width, codec.height, codec.pix_fmt)
            levels = 64 + 876 * y, 512 + 896 * cb, 512 + 896 * cr
            for plane, values in zip(frame.planes, levels, strict=True):
                padding = (0, 0), (0, plane.line_size // 2 - codec.width)
                plane.update(np.pad(values.round().astype("<u2"), padding).tobytes())
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def _pq(nits: Array) -> Array:
    power = (nits / 10_000) ** (2610 / 16384)
    return ((3424 / 4096 + 2413 / 128 * power) / (1 + 2392 / 128 * power)) ** (2523 / 32)


def _hlg(nits: Array) -> Array:
    luminance = np.maximum(nits @ _BT2020_LUMA / 1000, 1e-12)[..., None]
    scene = nits / 1000 * luminance ** (-0.2 / 1.2)
    bright = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), bright)


PACKINGS: dict[str, Callable[[Path, Sequence[Image]], None]] = {
    **{f"Bag, {name}": partial(write_bag, layout=name) for name in ("nv12", "nv21", "nv24")},
    "Bag, YUYV labelled yuv422": partial(write_bag, layout="yuyv", label="yuv422"),
    "Bag, full-range YUYV": partial(write_bag, layout="yuyv", is_full=True),
    **{
        f"Raw files, {name}": partial(write_raw_files, layout=name)
        for name in ("yuyv", "uyvy", "nv12", "i420")
    },
    "PNG, YCbCr as RGB": partial(write_ycbcr_files, ending=".png"),
    "PNG, YCbCr as BGR": partial(write_ycbcr_files, ending=".png", is_luma_blue=True),
    "JPEG, YCbCr as RGB": partial(write_ycbcr_files, ending=".jpg"),
    "JPEG, four channels": write_four_channel_jpegs,
    "JPEG, four channels, full range": partial(write_four_channel_jpegs, is_full=True),
    **{f"Video, {name}": partial(write_hdr_video, transfer=name) for name in ("HLG", "PQ")},
}


def _rows(scratch: Path) -> Iterator[list[str]]:
    recording = real("nao-straight")
    own, images = poses_of(tag_recording(recording)), [each.image for each in recording.frames()]
    size = images[0].shape[1::-1]
    masks = [cv2.resize(find_carpet(each).bare.view(np.uint8), size) > 0 for each in images]
    carpet = np.array(images)[np.array(masks)].mean(axis=0)
    for name, write in PACKINGS.items():
        (folder := scratch / name).mkdir()
        for settings in recording.path.glob("*.yaml"):
            (folder / settings.name).write_bytes(settings.read_bytes())
        write(folder, images)
        source, apart = open_recording(folder).source, 100 * distances(own, folder)
        stored = np.array([decode_image(source.read(index)) for index in range(len(images))])
        error = np.abs(stored[np.array(masks)].mean(axis=0) - carpet).max()
        yield [name, f"{np.median(apart):.2f}", f"{apart.max():.1f}", f"{error:.1f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        show(
            "nao-straight: distance from the folder's poses, and the stored carpet's color error",
            ["Packed as", "Median, cm", "Largest, cm", "Carpet, levels"],
            _rows(Path(scratch)),
        )


if __name__ == "__main__":
    main()
