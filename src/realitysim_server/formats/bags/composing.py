"""Builds standard ROS 2 messages from the project's types. Times are in nanoseconds."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from realitysim_server.arrays import Array
from realitysim_server.formats.bags import messages
from realitysim_server.formats.bags.frame_tree import BODY_FROM_OPTICAL
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose


def compose(message_type: str, *fields: Any) -> Any:
    """Return a message of this type. The fields are in the order of the type's definition."""
    return messages.typestore().types[messages.full_name(message_type)](*fields)


def header(time: int, frame: str) -> Any:
    """Return a std_msgs/Header with this time and tf frame."""
    stamp = compose("builtin_interfaces/Time", *divmod(time, messages.SECOND))
    return compose("std_msgs/Header", stamp, frame)


def raw_image(head: Any, width: int, height: int, encoding: str, data: bytes) -> Any:
    """Return a sensor_msgs/Image with the header `head` and the raw pixels `data`."""
    pixels = np.frombuffer(data, np.uint8)
    return compose(messages.IMAGE, head, height, width, encoding, 0, len(data) // height, pixels)


def compressed_image(head: Any, image_format: str, data: bytes) -> Any:
    """Return a sensor_msgs/CompressedImage with the header `head` and the image file `data`."""
    return compose(messages.COMPRESSED_IMAGE, head, image_format, np.frombuffer(data, np.uint8))


def camera_info(head: Any, lens: Lens) -> Any:
    """Return the sensor_msgs/CameraInfo of a lens, with the header `head`."""
    k = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]], float)
    matrices = np.array(lens.distortion), k.ravel(), np.eye(3).ravel(), (k @ np.eye(3, 4)).ravel()
    full_image_roi = compose("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    size = lens.height, lens.width
    return compose(messages.CAMERA_INFO, head, *size, lens.model, *matrices, 0, 0, full_image_roi)


def pose(body: Pose) -> Any:
    """Return the pose as a geometry_msgs/Pose."""
    position = compose("geometry_msgs/Point", body.x, body.y, body.z)
    return compose("geometry_msgs/Pose", position, _quaternion(body.field_from_camera))


def link(time: int, parent: str, child: str, in_parent: Pose, *, optical: bool = False) -> Any:
    """Return the geometry_msgs/TransformStamped that places `child` at `in_parent`.

    With `optical`, the child frame has the optical axes of a camera at that pose.
    """
    parent_from_child = in_parent.field_from_camera @ (BODY_FROM_OPTICAL if optical else np.eye(3))
    position = compose("geometry_msgs/Vector3", in_parent.x, in_parent.y, in_parent.z)
    transform = compose("geometry_msgs/Transform", position, _quaternion(parent_from_child))
    return compose("geometry_msgs/TransformStamped", header(time, parent), child, transform)


def _quaternion(rotation: Array) -> Any:
    return compose("geometry_msgs/Quaternion", *Rotation.from_matrix(rotation).as_quat().tolist())
