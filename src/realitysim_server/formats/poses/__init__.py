"""Reads poses from tables, TUM, EuRoC, KITTI, COLMAP, nerfstudio and ROS, and exports them."""

from realitysim_server.formats.poses.odometry import odometry_from
from realitysim_server.formats.poses.options import (
    CameraAxes,
    Match,
    OutputFormat,
    PoseFormat,
    PoseOptions,
    Up,
)
from realitysim_server.formats.poses.reading import describe_poses, read_poses
from realitysim_server.formats.poses.writing import check_pose_output, write_poses

__all__ = [
    "CameraAxes",
    "Match",
    "OutputFormat",
    "PoseFormat",
    "PoseOptions",
    "Up",
    "check_pose_output",
    "describe_poses",
    "odometry_from",
    "read_poses",
    "write_poses",
]
