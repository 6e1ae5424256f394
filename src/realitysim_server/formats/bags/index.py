"""Indexes a bag in one pass: its topics, the addresses of its images, and its tf links."""

import sys
from array import array
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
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
    `frames` has the tf frame of each message.
    """

    topic: Topic
    encoding: str | None = None
    frame: str = ""
    _rows: "array[int]" = field(default_factory=lambda: array("q"))
    frames: list[str] = field(default_factory=list)

    def add(self, file: int, record: BagRecord) -> None:
        """Add an image message from the file with the number `file`."""
        stamp, frame = messages.peek_header(record.topic, record.data)
        self.frames.append(sys.intern(frame))
        self._rows.extend((stamp, min(max(record.time, 0), _MAX_TIME), file, *record.address))
        if self.encoding is None:
            image = decode(record.topic, record.data)
            self.encoding = image.encoding if record.topic.type == messages.IMAGE else image.format
            self.frame = frame_name(image.header.frame_id)

    @property
    def cameras(self) -> list[str]:
        """The tf frames of the cameras that take turns on this topic, or none if it has one."""
        counts, changes = Counter(self.frames), sum(a != b for a, b in pairwise(self.frames))
        names = [name for name, n in counts.items() if n > max(len(self.frames) / 10, 1)]
        return names if 1 < len(names) <= changes else []

    @property
    def rows(self) -> Array:
        """A row (n, 6) for each image: header stamp, bag time, file number and `Address`."""
        return np.frombuffer(self._rows, np.int64).reshape(-1, 6)


@dataclass
class BagIndex:
    """What one pass over a bag has found.

    `links` holds each tf link's transform, or None if the transform changes. `trees` holds the tf
    of each namespace by itself, since robots may use the same names for their frames.
    `recalibrated` names the CameraInfo topics whose calibration changes, and `infos_by_frame` has
    the first CameraInfo of each tf frame.
    """

    counts: Counter[Topic] = field(default_factory=Counter)
    images: dict[Topic, ImageTopic] = field(default_factory=dict)
    camera_infos: dict[str, Any] = field(default_factory=dict)
    recalibrated: set[str] = field(default_factory=set)
    odometry: dict[Topic, Link] = field(default_factory=dict)
    links: dict[Link, Transform | None] = field(default_factory=dict)
    static_links: set[Link] = field(default_factory=set)
    trees: dict[str, "BagIndex"] = field(default_factory=dict)
    infos_by_frame: dict[str, Any] = field(default_factory=dict)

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
            self.infos_by_frame.setdefault(frame_name(info.header.frame_id), info)
            if first is None or not first.k.any():
                self.camera_infos[topic.name] = info
            elif info.k.any() and _calibration(info) != _calibration(first):
                self.recalibrated.add(topic.name)
        elif topic.type == messages.ODOMETRY and topic not in self.odometry:
            self.odometry[topic] = link_of(decode(topic, record.data))
        elif is_tf(topic):
            if (space := namespace(topic)) not in self.trees:
                self.trees[space] = BagIndex()
            for each in decode(topic, record.data).transforms:
                value = messages.transform(each.transform.translation, each.transform.rotation)
                if value:
                    for tree in (self, self.trees[space]):
                        tree._add_link(link_of(each), value, topic.name.endswith("tf_static"))

    def _add_link(self, link: Link, value: Transform, is_static: bool) -> None:
        if is_static:
            self.static_links.add(link)
            self.links[link] = value
        elif link not in self.static_links and self.links.setdefault(link, value) != value:
            self.links[link] = None


def is_tf(topic: Topic) -> bool:
    """Return whether the topic holds tf messages in a supported encoding."""
    return topic.type in (messages.TF, messages.OLD_TF) and topic.encoding in messages.ENCODINGS


def namespace(topic: Topic) -> str:
    """Return the topic's namespace with both slashes, such as /robot1/, or / if it has none."""
    return topic.name[: topic.name.rfind("/") + 1] or "/"


def link_of(message: Any) -> Link:
    """Return the parent and child frames of a TransformStamped or Odometry message."""
    return frame_name(message.header.frame_id), frame_name(message.child_frame_id)


def _calibration(info: Any) -> tuple[object, ...]:
    return info.k.tobytes(), info.d.tobytes(), info.roi.x_offset, info.roi.y_offset
