"""Makes the foreground layer: one frame's dynamic objects, each drawn whole or not at all."""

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
    """Return the frame that supplies the dynamic objects, or None if no frame is near enough."""
    poses = np.array([each.pose.as_array() for each in candidates])
    scales = np.array([1.0, 1.0, 1.0, *parameters.viewpoint_rotation_weights])
    distances = np.linalg.norm(pose_difference(poses, pose.as_array()) * scales, axis=1)
    is_near = distances.min() < parameters.max_viewpoint_distance
    return candidates[int(distances.argmin())] if is_near else None


@dataclass(frozen=True, slots=True)
class Layer:
    """A foreground layer, with the arguments of `Canvas.cover`.

    `is_opaque` (rows, columns) marks the nodes whose adjacent cells the layer hides completely.
    """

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
    """Return up to two layers: the frame's other dynamic objects, and then the robot's own body.

    `points` (n, 3) are where the nodes' rays meet the proxy geometry. The objects are projected
    onto the proxy geometry too. That keeps their feet in place and leaves no seam around them, but
    makes them lean slightly.
    """
    layers = []
    max_parallax, overhang = parameters.max_parallax, parameters.max_overhang
    baseline = float(np.linalg.norm(pose.position - frame.pose.position))
    for is_own_body in (False, True):
        dynamic_objects = [
            dynamic
            for dynamic in source.dynamic_objects
            if (dynamic.distance is None) == is_own_body
            and (
                is_own_body
                or baseline < max_parallax * np.hypot(dynamic.distance or 0, frame.pose.z)
            )
        ]
        if not dynamic_objects:
            continue
        layer_points = (
            _own_body_points(points, pose, frame.pose, parameters.neck_share)
            if is_own_body
            else points
        )
        [pixels], [insets] = Cameras.of([(frame.lens, frame.pose)]).project(layer_points)
        pixels, insets = mesh.grid(pixels), insets.reshape(mesh.shape)
        # Beyond the frame's edge a mask repeats its border, which estimates the cut-off part.
        is_drawn = cv2.erode((insets > -overhang).view(np.uint8), NEIGHBORS)
        is_missing = (is_drawn == 0) & (insets > -3 * overhang)
        is_missing &= mesh.inside.reshape(mesh.shape)
        weights = np.zeros(mesh.shape, np.float32)
        is_recorded = insets > 0
        for dynamic in dynamic_objects:
            mask = source.sample(dynamic.reach, pixels)
            if mask[is_missing].sum() <= parameters.max_missing * mask[is_recorded].sum():
                # Above a far object, the frame's edge shows background, which would streak.
                is_far = (dynamic.distance or 0) > parameters.far_distance
                is_within = insets > -parameters.max_far_overhang if is_far else 1
                weights = np.maximum(weights, mask * is_drawn * is_within)
        is_opaque = cv2.erode((weights > 1.99).view(np.uint8), NEIGHBORS) > 0
        layers.append(Layer(source.bgra, pixels, np.minimum(weights, 1), is_opaque))
    return layers


def _own_body_points(points: Array, pose: Pose, frame: Pose, neck_share: float) -> Array:
    """Return the points (n, 3) at which `frame` saw what the view sees of the robot's body.

    The body moves with the camera. The neck makes part of a rotation, and the body makes the rest.
    """
    neck_rotation = neck_share * pose_difference(pose.as_array(), frame.as_array())[3:]
    field_from_turned_frame = rotation_from_angles(*(frame.as_array()[3:] + neck_rotation))
    return frame.position + (points - pose.position) @ (
        pose.field_from_camera @ field_from_turned_frame.T
    )
