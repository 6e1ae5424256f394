"""Puts one frame's movers into a view, each whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose, pose_difference, rotation_from_angles
from realitysim_server.interpolation.methods.blending_weights import Candidate
from realitysim_server.interpolation.parameters import DEFAULT_INTERPOLATION, ForegroundParameters
from realitysim_server.interpolation.warp.cameras import Cameras
from realitysim_server.interpolation.warp.mesh import NEIGHBORS, Mesh
from realitysim_server.interpolation.warp.source_image import SourceImage


def pick_foreground_frame(
    candidates: Sequence[Candidate],
    pose: Pose,
    parameters: ForegroundParameters = DEFAULT_INTERPOLATION.foreground,
) -> Candidate | None:
    """The frame from which movers may come, if one is near enough."""
    poses = np.array([each.pose.as_array() for each in candidates])
    scales = np.array([1.0, 1.0, 1.0, *parameters.viewpoint_rotation_weights])
    apart = np.linalg.norm(pose_difference(poses, pose.as_array()) * scales, axis=1)
    is_near = apart.min() < parameters.max_viewpoint_distance
    return candidates[int(apart.argmin())] if is_near else None


@dataclass(frozen=True, slots=True)
class Layer:
    """What `Canvas.cover` takes, and the nodes that it hides with all their cells."""

    bgra: Array
    pixels: Array
    weights: Array
    is_opaque: Array


def foreground_layers(
    mesh: Mesh,
    points: Array,
    pose: Pose,
    frame: Candidate,
    source: SourceImage,
    parameters: ForegroundParameters = DEFAULT_INTERPOLATION.foreground,
) -> list[Layer]:
    """`points` (n, 3) are where the nodes meet the stand-in.

    A mover is laid on the stand-in too. That keeps its feet in place and leaves no seam around it,
    at the price of a slight lean.
    """
    layers = []
    max_parallax, overhang = parameters.max_parallax, parameters.max_overhang
    step = float(np.linalg.norm(pose.position - frame.pose.position))
    for is_own in (False, True):
        dynamic_objects = [
            dynamic
            for dynamic in source.dynamic_objects
            if (dynamic.distance is None) == is_own
            and (is_own or step < max_parallax * np.hypot(dynamic.distance or 0, frame.pose.z))
        ]
        if not dynamic_objects:
            continue
        seen = (
            _with_the_camera(points, pose, frame.pose, parameters.neck_share) if is_own else points
        )
        [pixels], [insets] = Cameras.of([(frame.lens, frame.pose)]).project(seen)
        pixels, insets = mesh.grid(pixels), insets.reshape(mesh.shape)
        # Beyond the frame's edge a mask goes on as it is there, which shows what is cut off.
        is_drawn = cv2.erode((insets > -overhang).view(np.uint8), NEIGHBORS)
        is_missing = (is_drawn == 0) & (insets > -3 * overhang)
        is_missing &= mesh.inside.reshape(mesh.shape)
        weights = np.zeros(mesh.shape, np.float32)
        is_shown = insets > 0
        for dynamic in dynamic_objects:
            own = source.sample(dynamic.reach, pixels)
            if own[is_missing].sum() <= parameters.max_missing * own[is_shown].sum():
                # Above a far mover the frame ends in mere background, which would streak.
                is_far = (dynamic.distance or 0) > parameters.far_distance
                is_within = insets > -parameters.max_far_overhang if is_far else 1
                weights = np.maximum(weights, own * is_drawn * is_within)
        is_opaque = cv2.erode((weights > 1.99).view(np.uint8), NEIGHBORS) > 0
        layers.append(Layer(source.bgra, pixels, np.minimum(weights, 1), is_opaque))
    return layers


def _with_the_camera(points: Array, pose: Pose, frame: Pose, neck_share: float) -> Array:
    """The body goes where the camera goes. Of a turn, the neck makes part and the body the rest."""
    turn = neck_share * pose_difference(pose.as_array(), frame.as_array())[3:]
    seen_as = rotation_from_angles(*(frame.as_array()[3:] + turn))
    return frame.position + (points - pose.position) @ (pose.field_from_camera @ seen_as.T)
