"""Writes images with their lens and their true poses as a ROS 2 bag in one MCAP file."""

from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer

from realitysim_server.formats.bags import composing, messages
from realitysim_server.formats.bags.composing import compose, header, link
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose

_ENCODINGS = {"raw": "rgb8", "rgb": "rgb8", "bgr": "bgr8", "yuyv": "yuv422_yuy2"}
_OPTICAL = "camera_optical_frame"


class BagWriter:
    """A writer that creates a bag in the new `folder`.

    After `close`, the file `path` in that folder is a complete bag by itself.
    """

    def __init__(self, folder: Path) -> None:
        # Version 9 writes its QoS profiles in a way that Humble cannot read.
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections: dict[str, Connection] = {}
        self.path = folder / f"{folder.name}.mcap"

    def add(self, seconds: float, data: bytes, image_format: str, lens: Lens, pose: Pose) -> None:
        """Write one frame. `image_format` is jpeg, png, raw, rgb, bgr or yuyv."""
        time = round(seconds * messages.SECOND)
        # Even the fixed link goes on /tf, because playback that starts later would miss a latched
        # message.
        links = [
            link(time, "map", "base_footprint", Pose(pose.x, pose.y, 0, pose.yaw)),
            link(
                time, "base_footprint", "camera_link", Pose(0, 0, pose.z, 0, pose.pitch, pose.roll)
            ),
            link(time, "camera_link", _OPTICAL, Pose(0, 0, 0, 0), optical=True),
        ]
        truth = compose("geometry_msgs/PoseStamped", header(time, "map"), composing.pose(pose))
        head = header(time, _OPTICAL)
        # The image comes last, so that a node already has the other messages when it arrives.
        self._write("/tf", time, compose(messages.TF, links))
        self._write("/camera/pose", time, truth)
        self._write("/camera/camera_info", time, composing.camera_info(head, lens))
        if encoding := _ENCODINGS.get(image_format):
            image = composing.raw_image(head, lens.width, lens.height, encoding, data)
            self._write("/camera/image_raw", time, image)
        else:
            image = composing.compressed_image(head, str(image_format), data)
            self._write("/camera/image_raw/compressed", time, image)

    def close(self) -> None:
        self._writer.close()

    def abort(self) -> None:
        """Stop writing without completing the bag. After `close`, this does nothing."""
        self._writer.abort()

    def _write(self, topic: str, time: int, message: Any) -> None:
        types, name = messages.typestore(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, name, typestore=types)
        self._writer.write(self._connections[topic], time, types.serialize_cdr(message, name))
