"""Maps directions in the camera frame to pixels and back, for several lens models.

Pixels are OpenCV's: u right, v down, (0, 0) at the center of the top-left pixel. The result is NaN
where a model is not valid: behind the camera, or beyond the angle at which the distortion
polynomial stops rising.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError

COEFFICIENT_COUNTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
MAX_SIDE = 16384
_PINHOLE_LIMIT = math.radians(88)
_TABLE_SIZE = 4096


@dataclass(frozen=True)
class Lens:
    """The intrinsic calibration of a camera, in pixels.

    `distortion` is in OpenCV's order, and missing coefficients are zero.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.model not in COEFFICIENT_COUNTS:
            known = ", ".join(COEFFICIENT_COUNTS)
            raise InputError(f"the lens model '{self.model}' is not supported; use one of {known}")
        count = COEFFICIENT_COUNTS[self.model]
        terms = tuple(float(term) for term in self.distortion)
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *terms))):
            raise InputError("the calibration holds a value that is not a finite number")
        if any(terms[count:]):
            raise InputError(
                f"a {self.model} lens has {count} distortion coefficients, not {len(terms)}"
            )
        object.__setattr__(self, "distortion", (terms + (0.0,) * count)[:count])
        self._check_plausible()

    def _check_plausible(self) -> None:
        size = f"{self.width}×{self.height}"
        if not (min(self.width, self.height) >= 2 and max(self.width, self.height) <= MAX_SIDE):
            raise InputError(f"the image size {size} is impossible; sides are 2 to {MAX_SIDE} px")
        side = max(self.width, self.height)
        if not all(side / 50 <= focal <= side * 100 for focal in (self.fx, self.fy)):
            raise InputError(
                f"the focal length ({self.fx:g}, {self.fy:g}) is impossible for a {size} image; "
                "it must be in pixels"
            )
        if not (0 <= self.cx <= self.width and 0 <= self.cy <= self.height):
            raise InputError(
                f"the principal point ({self.cx:g}, {self.cy:g}) lies outside the {size} image"
            )
        inner_radius = min(self.width / self.fx, self.height / self.fy) / 2
        if self._radius_table[1][-1] < inner_radius / 2:
            raise InputError(
                f"the {self.model} distortion {list(self.distortion)} is impossible: "
                "it leaves most of the image without a direction"
            )

    @classmethod
    def from_field_of_view(
        cls, width: int, height: int, horizontal: float, model: str = "plumb_bob"
    ) -> "Lens":
        """Return an ideal lens with a horizontal field of view of `horizontal` radians."""
        fisheye = model == "equidistant"
        if not 0 < horizontal < (math.tau if fisheye else math.pi):
            raise InputError(
                f"a field of view of {math.degrees(horizontal):g}° is impossible for a {model} lens"
            )
        focal = width / 2 / (horizontal / 2 if fisheye else math.tan(horizontal / 2))
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, model)

    @property
    def is_fisheye(self) -> bool:
        return self.model == "equidistant"

    @property
    def focal(self) -> float:
        """The focal length, in pixels per radian at the principal point."""
        return math.sqrt(self.fx * self.fy)

    @property
    def max_angle(self) -> float:
        """The largest angle in radians from the optical axis at which the model is valid."""
        return float(self._radius_table[0][-1])

    def resized(self, width: int, height: int) -> "Lens":
        """Return the same lens for images that are scaled to another size."""
        sx, sy = width / self.width, height / self.height
        cx, cy = max((self.cx + 0.5) * sx - 0.5, 0.0), max((self.cy + 0.5) * sy - 0.5, 0.0)
        return replace(
            self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy
        )

    def at_most(self, side: float) -> "Lens":
        """Return the lens, scaled down if its long side has more than `side` pixels."""
        if (scale := side / max(self.width, self.height)) >= 1:
            return self
        return self.resized(max(2, round(self.width * scale)), max(2, round(self.height * scale)))

    def project(self, points_in_camera: Array) -> Array:
        """Return the pixels (..., 2) of camera-frame points (..., 3), even outside the image."""
        points = np.asarray(points_in_camera, dtype=float)
        forward, right, down = points[..., 0], -points[..., 1], -points[..., 2]
        off_axis = np.hypot(right, down)
        angle = np.arctan2(off_axis, forward)
        valid = (angle <= self.max_angle + 1e-12) & ((forward > 0) | (off_axis > 0))
        angle = np.where(valid, angle, np.nan)
        if self.is_fisheye:
            scale = self._fisheye_radius(angle) / np.maximum(off_axis, 1e-300)
            x, y = right * scale, down * scale
        else:
            depth = np.where(valid, forward, np.nan)
            x, y = self._distort(right / depth, down / depth)
        return _vectors(self.fx * x + self.cx, self.fy * y + self.cy)

    def unproject(self, pixels: Array) -> Array:
        """Return the unit rays (..., 3) in the camera frame through pixels (..., 2)."""
        pixels = np.asarray(pixels, dtype=float)
        x, y = (pixels[..., 0] - self.cx) / self.fx, (pixels[..., 1] - self.cy) / self.fy
        radius = np.maximum(np.hypot(x, y), 1e-300)
        angles, radii = self._radius_table
        angle = np.interp(radius, radii, angles)
        if self.is_fisheye:
            angle = np.where(radius <= radii[-1] + 1e-9, angle, np.nan)
            scale = np.sin(angle) / radius
            return _vectors(np.cos(angle), -x * scale, -y * scale)
        if any(self.distortion):
            scale = np.tan(angle) / radius
            x, y = self._undistort(x, y, x * scale, y * scale)
        forward = 1 / np.sqrt(1 + x * x + y * y)
        rays = _vectors(forward, -x * forward, -y * forward)
        return np.where(rays[..., :1] >= math.cos(self.max_angle) - 1e-9, rays, np.nan)

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        """Return which pixels (..., 2) lie on the image or within `margin` pixels of it.

        A pixel that is NaN gives False.
        """
        u, v, edge = pixels[..., 0], pixels[..., 1], 0.5 + margin
        return (
            (u >= -edge)
            & (u <= self.width - 1 + edge)
            & (v >= -edge)
            & (v <= self.height - 1 + edge)
        )

    @cached_property
    def rays(self) -> Array:
        """The unit rays (height, width, 3) of all pixels, as float32. Do not write to them."""
        u, v = np.meshgrid(np.arange(self.width), np.arange(self.height))
        return self.unproject(np.stack([u, v], axis=-1)).astype(np.float32)

    def sample_rays(self) -> Array:
        """Return the unit rays (n, 3) of a coarse pixel grid that includes the image's edges."""
        u, v = np.meshgrid(np.linspace(0, self.width - 1, 65), np.linspace(0, self.height - 1, 49))
        return self.unproject(np.column_stack([u.ravel(), v.ravel()]))

    def radius_at(self, angles: Array) -> Array:
        """Return the image radii, in focal lengths, of rays at these angles from the axis."""
        if self.is_fisheye:
            return self._fisheye_radius(angles)
        return np.tan(angles) * self._radial_gain(np.tan(angles) ** 2)

    def _fisheye_radius(self, angle: Array) -> Array:
        k1, k2, k3, k4 = self.distortion
        a2 = angle * angle
        return angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))

    def _radial_gain(self, r2: Array) -> Array:
        k1, k2, _, _, k3, k4, k5, k6 = (*self.distortion, 0.0, 0.0, 0.0)[:8]
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _distort(self, x: Array, y: Array) -> tuple[Array, Array]:
        p1, p2 = self.distortion[2:4]
        r2 = x * x + y * y
        gain = self._radial_gain(r2)
        return (
            x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        )

    def _undistort(self, x_d: Array, y_d: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """Undistort `x_d, y_d` by Newton's method, starting from the radial solution `x, y`.

        The result is NaN where the method does not converge.
        """
        h = 1e-7
        with np.errstate(all="ignore"):
            for _ in range(12):
                at_x, at_y = self._distort(x, y)
                error_x, error_y = x_d - at_x, y_d - at_y
                error = np.hypot(error_x, error_y)
                if not np.any(error > 1e-10):
                    break
                (a, c), (b, d) = self._distort(x + h, y), self._distort(x, y + h)
                a, b, c, d = a - at_x, b - at_x, c - at_y, d - at_y
                gain = h / (a * d - b * c)
                x = x + gain * (d * error_x - b * error_y)
                y = y + gain * (a * error_y - c * error_x)
        return np.where(error < 1e-6, x, np.nan), np.where(error < 1e-6, y, np.nan)

    @cached_property
    def _radius_table(self) -> tuple[Array, Array]:
        """Angles from the axis and their image radii in focal lengths, while the radii rise."""
        with np.errstate(all="ignore"):
            if self.is_fisheye:
                angles = np.linspace(0, math.pi / 2, _TABLE_SIZE)
                radii = min_radii = self._fisheye_radius(angles)
            else:
                angles = np.linspace(0, _PINHOLE_LIMIT, _TABLE_SIZE)
                r = np.tan(angles)
                radii = r * self._radial_gain(r * r)
                # On one side the tangential terms point inward, so the radius stops rising at a
                # smaller angle there.
                min_radii = radii - 3 * math.hypot(*self.distortion[2:4]) * r * r
            rising = np.diff(min_radii) > 0
        count = _TABLE_SIZE if rising.all() else max(int(np.argmin(rising)), 1)
        return angles[:count], radii[:count]


def _vectors(*components: Array) -> Array:
    """Stack along the last axis. `np.stack` has too much overhead for a few points."""
    vectors = np.empty((*np.shape(components[0]), len(components)))
    for axis, component in enumerate(components):
        vectors[..., axis] = component
    return vectors
