"""Packs a recording folder as a bag, as a robot would have recorded it."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from realitysim_server.formats.bags import composing, messages
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.decoding import image_format
from realitysim_server.ingest.recording.opening import Skipped, open_recording

KINDS = ("ros1", "db3", "mcap")
START, PERIOD = 1_700_000_000 * messages.SECOND, messages.SECOND // 30


class Recorder:
    """Writes ROS 2 messages to a ROS 1 file or a ROS 2 folder, with rosbags' own writers.

    `compression` is bz2 or lz4 for ROS 1, and file, message or storage for ROS 2.
    """

    def __init__(self, target: Path, kind: str, compression: str | None = None) -> None:
        self._is_ros1, self._connections = kind == "ros1", {}
        if self._is_ros1:
            self._writer, self._types = rosbag1.Writer(target), get_typestore(Stores.ROS1_NOETIC)
            definition = "geometry_msgs/TransformStamped[] transforms"
            self._types.register(get_types_from_msg(definition, messages.full_name(messages.TF)))
            if compression:
                self._writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
        else:
            plugin = rosbag2.StoragePlugin[{"db3": "SQLITE3", "mcap": "MCAP"}[kind]]
            self._writer = rosbag2.Writer(target, version=8, storage_plugin=plugin)
            self._types = messages.typestore()
            mode = rosbag2.CompressionMode[(compression or "none").upper()]
            self._writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)

    def __enter__(self) -> "Recorder":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def write(self, topic: str, time: int, message: Any) -> None:
        name, types = message.__msgtype__, messages.typestore()
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, name, typestore=self._types
            )
        data = types.serialize_cdr(message, name)
        data = types.cdr_to_ros1(data, name) if self._is_ros1 else data
        self._writer.write(self._connections[topic], time, data)


def pack_bag(recording_folder: Path, target: Path, kind: str, repeat: int = 1) -> Path:
    """Write the bag and return `target`: a file for ros1, and a folder for db3 and mcap.

    The image files are written unchanged, with CameraInfo, `repeat` times over. They keep their
    times, or else come at 30 Hz. Odometry is on /odom; height and tilt are left to the mount.
    """
    recording, start = open_recording(recording_folder), START
    times = [each.t for each in recording.sensors]
    offsets = [number * PERIOD for number in range(len(times))]
    if None not in times:
        offsets = [round((time - times[0]) * messages.SECOND) for time in times]
    with Recorder(target, kind) as bag:
        for _ in range(repeat):
            for frame, offset in zip(recording.frames(), offsets, strict=True):
                if isinstance(frame, Skipped):
                    continue
                head = composing.header(time := start + offset, "camera")
                if odometry := frame.sensors.odometry:
                    pose = Pose(*odometry[:2], 0.0, odometry[2])
                    bag.write("/odom", time, odometry_message(time, "odom", "base_link", pose))
                image = composing.compressed_image(head, image_format(frame.data), frame.data)
                bag.write("/camera/camera_info", time, composing.camera_info(head, recording.lens))
                bag.write("/camera/image_raw/compressed", time, image)
            start += offsets[-1] + PERIOD
    return target


def odometry_message(time: int, parent: str, child: str, pose: Pose) -> Any:
    compose, unknown = composing.compose, np.zeros(36)
    still = compose("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    twist = compose("geometry_msgs/Twist", still, still)
    return compose(
        messages.ODOMETRY,
        composing.header(time, parent),
        child,
        compose("geometry_msgs/PoseWithCovariance", composing.pose(pose), unknown),
        compose("geometry_msgs/TwistWithCovariance", twist, unknown),
    )
