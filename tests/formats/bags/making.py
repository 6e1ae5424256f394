"""Small bags."""

import numpy as np

from benchmarks.packing import Recorder
from realitysim_server.formats.bags import composing, messages
from realitysim_server.geometry.lens import Lens

LENS = Lens(32, 24, 30.0, 31.0, 15.2, 11.7, "plumb_bob", (0.1, -0.05, 0.001, 0.002, 0.0))
START = 1_700_000_000


def at(seconds):
    return START * 10**9 + round(seconds * 1e9)


def picture(number, lens=LENS):
    return np.random.default_rng(number).integers(0, 256, (lens.height, lens.width, 3), np.uint8)


def image(seconds, pixels=None, encoding="bgr8", frame="camera_optical_frame"):
    """Without `seconds`, the stamp is zero."""
    pixels = picture(0) if pixels is None else pixels
    head = composing.header(0 if seconds is None else at(seconds), frame)
    return composing.raw_image(head, pixels.shape[1], len(pixels), encoding, pixels.tobytes())


def info(lens=LENS, frame="camera_optical_frame"):
    return composing.camera_info(composing.header(at(0), frame), lens)


def tf(seconds, parent, child, pose, optical=False):
    link = composing.link(at(seconds), parent, child, pose, optical=optical)
    return composing.compose(messages.TF, [link])


def film(count, first=0):
    for number in range(first, first + count):
        yield "/camera/camera_info", number / 10, info()
        yield "/camera/image_raw", number / 10, image(number / 10, picture(number))


def write(folder, entries, kind="mcap", compression=None, name="walk"):
    """Entries are a topic, the bag's time and a message. Returns the bag's one file."""
    target = folder / (f"{name}.bag" if kind == "ros1" else name)
    recorder = Recorder(target, kind, compression)
    recorder._writer.chunk_threshold = 8000
    with recorder as bag:
        for topic, seconds, message in entries:
            bag.write(topic, at(seconds), message)
    return target if kind == "ros1" else next(target.glob(f"{name}.*"))
