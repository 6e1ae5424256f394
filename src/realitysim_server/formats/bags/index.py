"""Indexes a bag in one pass: its topics, the addresses of its images, and its tf links."""

from array import array
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.bags import messages
from realitysim_server.formats.bags.bag import Bag
from realitysim_server.formats.bags.containers.base import BagRecord, Topic
from realitysim_server.formats.bags.messages import Transform, decode, frame_name

Link = tuple[str, str]
"""The names of a parent frame and its child frame in tf."""

_MAX_TIME = 2**62


@dataclass
class ImageTopic:
    """The index of one image topic.

    `encoding` and the tf `frame` are those of the first message that can be decoded.
    """

    topic: Topic
    encoding: str | None = None
    frame: str = ""
    _rows: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, file: int, record: BagRecord) -> None:
        """Add an image message from the file with the number `file`."""
        stamp = messages.peek_stamp(record.topic, record.data)
        self._rows.extend((stamp, min(max(record.time, 0), _MAX_TIME), file, *record.address))
        if self.encoding is None:
            image = decode(record.topic, record.data)
            self.encoding = image.encoding if record.topic.type == messages.IMAGE else image.format
            self.frame = frame_name(image.header.frame_id)

    @property
    def rows(self) -> Array:
        """A row (n, 6) for each image: header stamp, bag time, file number and `Address`."""
        return np.frombuffer(self._rows, np.int64).reshape(-1, 6)


@dataclass
class BagIndex:
    """What one pass over a bag has found.

    `links` holds each tf link's transform, or None if the transform changes. `recalibrated` names
    the CameraInfo topics whose calibration changes.
    """

    counts: Counter[Topic] = field(default_factory=Counter)
    images: dict[Topic, ImageTopic] = field(default_factory=dict)
    camera_infos: dict[str, Any] = field(default_factory=dict)
    recalibrated: set[str] = field(default_factory=set)
    odometry: dict[Topic, Link] = field(default_factory=dict)
    links: dict[Link, Transform | None] = field(default_factory=dict)
    static_links: set[Link] = field(default_factory=set)

    @classmethod
    def of(cls, bag: Bag) -> "BagIndex":
        """Index a bag. Messages that cannot be decoded are counted, and raise no error."""
        bag_index = cls()
        for file, record in bag.records():
            bag_index.counts[record.topic] += 1
            if record.topic.encoding in messages.ENCODINGS:
                with suppress(InputError):
                    bag_index._add(file, record)
        return bag_index

    def _add(self, file: int, record: BagRecord) -> None:
        topic = record.topic
        if topic.type in (messages.IMAGE, messages.COMPRESSED_IMAGE):
            if topic not in self.images:
                self.images[topic] = ImageTopic(topic)
            self.images[topic].add(file, record)
        elif topic.type == messages.CAMERA_INFO:
            info, first = decode(topic, record.data), self.camera_infos.get(topic.name)
            if first is None or not first.k.any():
                self.camera_infos[topic.name] = info
            elif info.k.any() and _calibration(info) != _calibration(first):
                self.recalibrated.add(topic.name)
        elif topic.type == messages.ODOMETRY and topic not in self.odometry:
            self.odometry[topic] = link_of(decode(topic, record.data))
        elif is_tf(topic):
            for each in decode(topic, record.data).transforms:
                value = messages.transform(each.transform.translation, each.transform.rotation)
                if value:
                    self._add_link(link_of(each), value, topic.name.endswith("tf_static"))

    def _add_link(self, link: Link, value: Transform, is_static: bool) -> None:
        if is_static:
            self.static_links.add(link)
            self.links[link] = value
        elif link not in self.static_links and self.links.setdefault(link, value) != value:
            self.links[link] = None


def is_tf(topic: Topic) -> bool:
    """Return whether the topic holds tf messages in a supported encoding."""
    return topic.type in (messages.TF, messages.OLD_TF) and topic.encoding in messages.ENCODINGS


def link_of(message: Any) -> Link:
    """Return the parent and child frames of a TransformStamped or Odometry message."""
    return frame_name(message.header.frame_id), frame_name(message.child_frame_id)


def _calibration(info: Any) -> tuple[object, ...]:
    return info.k.tobytes(), info.d.tobytes(), info.roi.x_offset, info.roi.y_offset
