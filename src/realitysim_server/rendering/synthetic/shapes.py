"""Draws markings and goals from their geometry rather than from a texture."""

import math

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Arc, Field, Segment
from realitysim_server.geometry.pose import Pose, wrap_angle
from realitysim_server.rendering.synthetic.pixel_rays import (
    PixelRays,
    axis_shares,
    cover_where_positive,
    cover_within,
    transform,
)

_TOWARD_LIGHT = np.array([[0.2, -0.55, 0.81]])


def draw_markings(image: Array, field: Field, camera: PixelRays, pose: Pose) -> None:
    """Draw the markings on an image (height, width, 4) whose last channel is their brightness."""
    cover = np.zeros(camera.valid.size, np.float32)
    half_width = field.line_width / 2
    for marking in field.markings:
        points = marking.at(axis_shares(marking.length))[0]
        pixels, rays = camera.near(pose, np.pad(points, ((0, 0), (0, 1))), 1.5 * half_width)
        if len(pixels):
            # Lines are extended by half their width, so that corners are square.
            overhang = 0.0 if marking in field.mark_segments else half_width
            own = _marking_cover(marking, half_width, overhang, pose, rays)
            cover[pixels] = np.maximum(cover[pixels], own)
    pixels = np.flatnonzero(cover > 1e-3)
    _blend(image, pixels, cover[pixels], image.reshape(-1, 4)[pixels, 3])


def draw_goals(image: Array, grain: Array, field: Field, camera: PixelRays, pose: Pose) -> None:
    """Draw the goals on an image (height, width, 4), and hide the `grain` behind them."""
    if field.goal is None:
        return
    radius = field.goal.post_diameter / 2
    feet = np.pad(field.posts, ((0, 0), (0, 1)))
    joints = feet + np.array([0, 0, field.goal.height + radius])
    crossbars = [(joints[0], joints[1]), (joints[2], joints[3])]
    posts = list(zip(feet, joints + np.array([0, 0, radius]), strict=True))
    posts.sort(key=lambda post: -math.dist(post[0], pose.position))
    for start, end in crossbars + posts:
        axis = start + axis_shares(math.dist(start, end))[:, None] * (end - start)
        pixels, rays = camera.near(pose, axis, radius)
        if len(pixels):
            cover, normals = _cylinder_cover(start, end, radius, pose, rays)
            hit = np.flatnonzero(cover > 1e-3)
            gray = 212 + 40 * transform(_TOWARD_LIGHT, normals[:, hit])[0]
            _blend(image, pixels[hit], cover[hit], gray)
            grain.flat[pixels[hit]] += cover[hit] * (1 - grain.flat[pixels[hit]])


def _marking_cover(
    marking: Segment | Arc, half_width: float, overhang: float, pose: Pose, rays: Array
) -> Array:
    """Return the share (n,) of each pixel that a marking covers."""
    # Ground coordinates are kept multiplied by `down`, which makes them linear in the ray.
    down = -rays[2]
    if isinstance(marking, Segment):
        x = float(pose.x - (marking.x0 + marking.x1) / 2) * down + float(pose.z) * rays[0]
        y = float(pose.y - (marking.y0 + marking.y1) / 2) * down + float(pose.z) * rays[1]
        cos = (marking.x1 - marking.x0) / marking.length
        sin = (marking.y1 - marking.y0) / marking.length
        across, along = y * cos - x * sin, x * cos + y * sin
    else:
        x = float(pose.x - marking.x) * down + float(pose.z) * rays[0]
        y = float(pose.y - marking.y) * down + float(pose.z) * rays[1]
        angle = np.arctan2(y[0], x[0])
        cosines, sines = np.cos(angle), np.sin(angle)
        across = x * cosines + y * sines - marking.radius * down
        if marking.sweep == math.tau:
            return cover_within(across, half_width * down)
        from_middle = marking.radius * wrap_angle(angle - marking.start - marking.sweep / 2)
        along = from_middle * down + y * cosines - x * sines
    half_length = marking.length / 2 + overhang
    return cover_within(across, half_width * down) * cover_within(along, half_length * down)


def _cylinder_cover(
    start: Array, end: Array, radius: float, pose: Pose, rays: Array
) -> tuple[Array, Array]:
    """Return the covered share (n,) of each pixel, and the field-frame surface normals (3, n)."""
    length = math.dist(start, end)
    axis = (end - start) / length
    axial = float((pose.position - start) @ axis)
    offset = start + axial * axis - pose.position
    distance = float(np.linalg.norm(offset))
    if distance <= radius:  # inside it, or in line with its axis
        return np.zeros(rays.shape[-1]), rays[:, 0]
    cylinder_from_field = np.stack([offset / distance, np.cross(axis, offset / distance), axis])
    toward, aside, along = transform(cylinder_from_field, rays)
    cover = cover_within(aside, toward * (radius / math.sqrt(distance**2 - radius**2)))

    # A ray hits if it is between the end faces somewhere on its way through the infinite tube.
    flat = toward[0] ** 2 + aside[0] ** 2 + 1e-12
    half_chord = np.sqrt(np.maximum(radius**2 * flat - (distance * aside[0]) ** 2, 0))
    enters, leaves = ((distance * toward[0] + sign * half_chord) / flat for sign in (-1, 1))
    rising = along[0] > 0
    for sign, to_end in ((1, axial), (-1, length - axial)):
        depth = np.where(rising == (sign > 0), leaves, enters) * toward[0]
        cover *= cover_where_positive(to_end * toward + sign * depth * along)
    outward = np.stack([enters * toward[0] - distance, enters * aside[0]])
    outward /= np.linalg.norm(outward, axis=0) + 1e-12
    return cover, transform(cylinder_from_field[:2].T, outward)


def _blend(image: Array, pixels: Array, cover: Array, gray: Array) -> None:
    """Mix gray values (n,) into the pixels with the flat indices (n,)."""
    packed = image.view(np.uint32).reshape(-1)
    colors = packed[pixels].view(np.uint8).reshape(-1, 4).T.astype(np.float32, order="C")
    colors += cover * (gray - colors) + 0.5
    packed[pixels] = colors.T.astype(np.uint8, order="C").view(np.uint32)[:, 0]
