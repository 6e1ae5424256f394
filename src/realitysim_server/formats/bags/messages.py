"""Decodes the standard ROS messages. Their layout never changed, so a bag need not define them."""

import struct
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from realitysim_server.errors import InputError
from realitysim_server.formats.bags.bag import decompressed_message
from realitysim_server.formats.bags.containers.base import BagDamageError, Topic

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/Image", "sensor_msgs/CompressedImage"
CAMERA_INFO, ODOMETRY = "sensor_msgs/CameraInfo", "nav_msgs/Odometry"
TF, OLD_TF = "tf2_msgs/TFMessage", "tf/tfMessage"
ENCODINGS = ("cdr", "ros1")
SECOND = 10**9
_MAX_FRAME_BYTES = 256

Transform = tuple[float, ...]
"""A rigid transform: the translation x, y, z in meters, then the quaternion x, y, z, w."""


@cache
def typestore() -> Typestore:
    """Return the message definitions of ROS 2 Humble."""
    return get_typestore(Stores.ROS2_HUMBLE)


def full_name(message_type: str) -> str:
    """Return a type's ROS 2 name, such as sensor_msgs/msg/Image for sensor_msgs/Image."""
    return message_type.replace("/", "/msg/")


def decode(topic: Topic, data: bytes) -> Any:
    """Decode a message of ROS 1 or ROS 2, and return it as a ROS 2 message."""
    name = full_name(TF if topic.type == OLD_TF else topic.type)
    try:
        view = memoryview(decompressed_message(topic, data))
        cdr = typestore().ros1_to_cdr(view, name) if topic.encoding == "ros1" else view
        return typestore().deserialize_cdr(cdr, name)
    except (SerdeError, ValueError, struct.error, AssertionError, IndexError) as error:
        raise InputError("the message is damaged") from error


def stamp(message: Any) -> int:
    """Return the stamp of a message's header in nanoseconds."""
    return int(message.header.stamp.sec * SECOND + message.header.stamp.nanosec)


def peek_stamp(topic: Topic, data: bytes) -> int:
    """Return the header's stamp in nanoseconds without decoding the rest, or 0 if it has none."""
    return peek_header(topic, data)[0]


def peek_header(topic: Topic, data: bytes) -> tuple[int, str]:
    """Return the header's stamp in nanoseconds and its tf frame, without decoding the rest."""
    try:
        data = decompressed_message(topic, data)
        order = ">" if topic.encoding == "cdr" and data[:2] == b"\0\0" else "<"
        # Four bytes come first: ROS 1's sequence number, or CDR's byte order.
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", data, 4)
    except (struct.error, BagDamageError):
        return 0, ""
    frame = bytes(data[16 : 16 + min(length, _MAX_FRAME_BYTES)]).rstrip(b"\0")
    return int(seconds * SECOND + nanoseconds), frame_name(frame.decode(errors="replace"))


def frame_name(text: str) -> str:
    """Return a tf frame's name without the leading slash that tf 1 wrote, as in /odom."""
    return text.strip().lstrip("/")


def transform(position: Any, rotation: Any) -> Transform | None:
    """Return the Transform, or None if it is not rigid, as in a message that is all zeros."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    is_in_range = abs(position.x) + abs(position.y) + abs(position.z) < 1e9
    is_unit = 0.8 < x * x + y * y + z * z + w * w < 1.2
    return (position.x, position.y, position.z, x, y, z, w) if is_in_range and is_unit else None
