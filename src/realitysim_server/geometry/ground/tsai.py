"""Defines Tsai's camera model (Weigel et al., §3.1). The module `tsai_fit` calibrates it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import MAX_CAMERA_HEIGHT, MIN_CAMERA_HEIGHT
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import ray_to_ground

_TOLERANCE_PIXELS = 0.02
_MAX_KAPPA = 100.0


def distortion_gain(kappa1: float, radii: Array) -> Array:
    """Return the ratio of distorted to undistorted radius, for undistorted `radii`.

    Radii are in focal lengths, and the ratio comes from the root of Tsai's cubic. With a negative
    `kappa1` the cubic has a maximum, and larger radii are mapped to the radius of that maximum.
    """
    scaled = np.maximum(1.5 * math.sqrt(3 * abs(kappa1)) * radii, 1e-12)
    if kappa1 >= 0:
        return 3 * np.sinh(np.arcsinh(scaled) / 3) / scaled
    return 3 * np.sin(np.arcsin(np.minimum(scaled, 1)) / 3) / scaled


@dataclass(frozen=True)
class TsaiCamera:
    """A camera in Tsai's model, with one coefficient of radial distortion.

    A pixel at r focal lengths from `cx, cy` would lie at r·(1 + kappa1·r²) without distortion.
    `focal` is in pixels, and `pose` is in the frame of the ground points. Pixels are taken as
    square, because points on one plane cannot determine Tsai's scale factor sx.
    """

    width: int
    height: int
    focal: float
    cx: float
    cy: float
    kappa1: float
    pose: Pose

    def __post_init__(self) -> None:
        Lens(self.width, self.height, self.focal, self.focal, self.cx, self.cy)
        if not abs(self.kappa1) <= _MAX_KAPPA:
            raise InputError(f"kappa1 is {self.kappa1:g}, but must lie within ±{_MAX_KAPPA:g}")
        if not MIN_CAMERA_HEIGHT <= self.pose.z <= MAX_CAMERA_HEIGHT:
            raise InputError(
                f"the camera's z is {self.pose.z:g}, but must be between "
                f"{MIN_CAMERA_HEIGHT:g} and {MAX_CAMERA_HEIGHT:g} m"
            )

    @property
    def viewpoint(self) -> tuple[float, float, float]:
        """The camera's x, y and yaw, from which distances and bearings are measured."""
        return self.pose.x, self.pose.y, self.pose.yaw

    def to_ground(self, pixels: Array) -> Array:
        """Return the ground points (n, 2) of pixels (n, 2), or NaN at and above the horizon."""
        offsets = (np.asarray(pixels, float) - (self.cx, self.cy)) / self.focal
        radial = self.kappa1 * np.sum(offsets**2, axis=-1, keepdims=True)
        ideal = offsets * np.where(radial > -1 / 3, 1 + radial, np.nan)
        return ray_to_ground(self.pose, np.concatenate([np.ones_like(radial), -ideal], axis=-1))

    def lens_and_pose(self) -> tuple[Lens, Pose]:
        """Return this camera as the `Lens` and `Pose` that the rest of the project uses."""
        return self._lens, self.pose

    @cached_property
    def _lens(self) -> Lens:
        """The OpenCV lens that fits this camera best, out to the image's corners.

        A fit is needed because OpenCV's polynomials map undistorted radii to distorted ones, and
        Tsai's polynomial does the opposite.
        """
        sides = max(self.cx, self.width - self.cx), max(self.cy, self.height - self.cy)
        max_radius = math.hypot(*sides) / self.focal
        if self.kappa1 < 0:
            max_radius = min(max_radius, 0.9 / math.sqrt(-3 * self.kappa1))
        radii = np.linspace(0, max_radius, 200)[1:]
        ideal = radii * (1 + self.kappa1 * radii**2)
        angles = np.arctan(ideal)

        def solve(terms: Array, start: Array) -> list[float]:
            return list(np.linalg.lstsq(terms, radii - start)[0])

        powers = ideal[:, None] ** [2, 4, 6]
        numerator, denominator = ideal[:, None] * powers, -radii[:, None] * powers
        plain, ratio = solve(numerator, ideal), solve(np.hstack([numerator, denominator]), ideal)
        candidates = {
            "plumb_bob": [*plain[:2], 0, 0, plain[2]],
            "equidistant": solve(angles[:, None] ** [3, 5, 7, 9], angles),
            "rational_polynomial": [*ratio[:2], 0, 0, *ratio[2:]],
        }
        intrinsics = self.width, self.height, self.focal, self.focal, self.cx, self.cy
        errors = {}
        for model, terms in candidates.items():
            with suppress(InputError):
                lens = Lens(*intrinsics, model, tuple(terms))
                fitted = lens.radius_at(np.minimum(angles, lens.max_angle))
                errors[lens] = max(np.abs(fitted - radii).max() * self.focal, _TOLERANCE_PIXELS)
        if not errors:
            raise InputError(f"no lens has a distortion as strong as kappa1 = {self.kappa1:g}")
        return min(errors, key=errors.__getitem__)
