"""Poses in the formats of other tools: pose tables, TUM, EuRoC, KITTI, COLMAP and nerfstudio."""

from realitysim_server.ingest.pose_files.odometry import odometry_from
from realitysim_server.ingest.pose_files.options import (
    CameraAxes,
    Match,
    OutputFormat,
    PoseFormat,
    PoseOptions,
    Up,
)
from realitysim_server.ingest.pose_files.reading import describe_poses, read_poses
from realitysim_server.ingest.pose_files.writing import check_pose_output, write_poses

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
