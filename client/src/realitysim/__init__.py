"""The client of Reality Sim. Units are meters, radians and seconds."""

from realitysim.client import Client
from realitysim.conversions import (
    Placement,
    camera_from_mujoco,
    camera_from_webots,
    pose_from_mujoco,
    pose_from_ros_body,
    pose_from_ros_optical,
    pose_from_webots,
)
from realitysim.errors import (
    BadRequestError,
    BusyError,
    JobError,
    NotFoundError,
    RealitySimError,
    ServerError,
    TimedOutError,
    UnauthorizedError,
    UnreachableError,
)
from realitysim.estimates import Estimate, TeamEstimate
from realitysim.frames import Frame, ObjectLabel
from realitysim.jobs import Job
from realitysim.localizers import Localizer, Team
from realitysim.percepts import Detection, Percepts
from realitysim.scene import Ball, Pose, Robot
from realitysim.streams import Stream
from realitysim.venues import CameraProfile, Venue

__all__ = [
    "BadRequestError",
    "Ball",
    "BusyError",
    "CameraProfile",
    "Client",
    "Detection",
    "Estimate",
    "Frame",
    "Job",
    "JobError",
    "Localizer",
    "NotFoundError",
    "ObjectLabel",
    "Percepts",
    "Placement",
    "Pose",
    "RealitySimError",
    "Robot",
    "ServerError",
    "Stream",
    "Team",
    "TeamEstimate",
    "TimedOutError",
    "UnauthorizedError",
    "UnreachableError",
    "Venue",
    "camera_from_mujoco",
    "camera_from_webots",
    "pose_from_mujoco",
    "pose_from_ros_body",
    "pose_from_ros_optical",
    "pose_from_webots",
]
