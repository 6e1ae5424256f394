"""Reads one camera topic of a bag as a source of frames."""

from contextlib import suppress
from typing import Any

import cv2

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.formats.bags import messages, pixels
from realitysim_server.formats.bags.bag import Bag
from realitysim_server.formats.bags.containers.base import Topic
from realitysim_server.imaging.file_layouts import recoded

_SENSOR_BITS = (8, 10, 12, 14, 16)
_COMPRESSED_SAMPLES = 32


class BagFrames:
    """The `LabelledSource` of one camera topic.

    Each row of `addresses` (n, 4) holds a frame's file number and its `Address` in that file.
    `encoding` is what the messages state, and `override` is what the user does.
    """

    def __init__(
        self, bag: Bag, topic: Topic, addresses: Array, encoding: str, override: str | None = None
    ) -> None:
        self._bag, self._topic, self._addresses = bag, topic, addresses
        self.names = [str(number) for number in range(len(addresses))]
        self.encoding = override
        self.bits = self._bits_in_use() if pixels.may_be_16_bit(override or encoding) else None

    def read(self, index: int) -> bytes:
        message = self._message(index)
        if (file := pixels.recorded_file(message)) is not None:
            return recoded(file, self.encoding)
        return cv2.imencode(".png", self._pixels(message))[1].tobytes()

    def image(self, index: int) -> Image:
        return self._pixels(self._message(index))

    def possible_encodings(self, index: int) -> list[str]:
        return pixels.possible_encodings(self._message(index))

    def _pixels(self, message: Any) -> Image:
        return pixels.to_image(message, 2 ** (self.bits or 16) - 1, self.encoding)

    def _message(self, index: int) -> Any:
        file, chunk, offset, size = self._addresses[index].tolist()
        return messages.decode(self._topic, self._bag.fetch(file, (chunk, offset, size)))

    def _bits_in_use(self) -> int | None:
        """Return how many bits of the 16-bit samples the sensor uses, or None if unknown.

        All frames share one scale, so that a dark frame stays dark.
        """
        count, used = len(self.names), None
        step = 1 if self._topic.type == messages.IMAGE else max(count // _COMPRESSED_SAMPLES, 1)
        for index in range(0, count, step):
            with suppress(InputError):
                if pixels.recorded_file(message := self._message(index)) is not None:
                    break
                values = pixels.samples(message, self.encoding)[0]
                # Alpha is left out, since an opaque alpha may use all 16 bits.
                brightest = int((values[..., :3] if values.ndim == 3 else values).max())
                used = max(used or 0, next(bits for bits in _SENSOR_BITS if brightest < 2**bits))
            if used == _SENSOR_BITS[-1]:
                break
        return used
