"""Applies a camera's effects to a finished view, in the order in which a real camera does."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.parameters import CameraEffectParameters
from realitysim_server.interpolation.warp.mesh import mesh_of
from realitysim_server.rendering.camera.blur import motion_blur
from realitysim_server.rendering.camera.exposure_swings import swing_gains
from realitysim_server.rendering.camera.motion import Velocity, image_motion, surface_ranges
from realitysim_server.rendering.camera.noise import add_missing_noise
from realitysim_server.rendering.camera.profile import CameraProfile
from realitysim_server.rendering.camera.sharpening import UNSHARP_SIGMA, sharpen
from realitysim_server.rendering.objects.placed import Composite, ObjectLabel, PlacedObject

MAX_EXPOSURE_TIME = 1.0  # seconds
_STILL = Velocity()


@dataclass(frozen=True, slots=True)
class CameraEffects:
    """What a request asks of the camera. It is false if that changes nothing.

    A `velocity` blurs the view, over the `exposure_time` in seconds or else over the measured one.
    A `seed` draws the noise and a swing of the exposure. `own_body` shows the robot's own body.
    """

    velocity: Velocity | None = None
    seed: int | None = None
    own_body: bool = False
    exposure_time: float | None = None

    def __post_init__(self) -> None:
        if self.seed is not None and self.seed < 0:
            raise InputError(f"seed is {self.seed}, but must be 0 or more")
        if self.exposure_time is not None and not 0 <= self.exposure_time <= MAX_EXPOSURE_TIME:
            raise InputError(
                f"exposure_time is {self.exposure_time:g}, but must be between 0 and "
                f"{MAX_EXPOSURE_TIME:g} seconds"
            )

    def __bool__(self) -> bool:
        return self.is_moving or self.seed is not None or self.own_body

    @property
    def is_moving(self) -> bool:
        return self.velocity not in (None, _STILL) and self.exposure_time != 0

    def in_sequence(self, number: int, velocity: Velocity | None) -> "CameraEffects":
        """Return the effects of a path's frame: its seed counts up, and a stated velocity wins."""
        seed = None if self.seed is None else self.seed + number
        return replace(self, velocity=self.velocity or velocity, seed=seed)


@dataclass(frozen=True, slots=True)
class VirtualCamera:
    """A camera with a measured `profile`, which looks through `lens` from `pose`.

    `recorded_turn_rate` is the rate in rad/s whose blur its view already has.
    """

    profile: CameraProfile
    lens: Lens
    pose: Pose
    field: Field
    recorded_turn_rate: float
    parameters: CameraEffectParameters

    def capture(
        self, scene: Composite, objects: Sequence[PlacedObject], effects: CameraEffects
    ) -> Composite:
        """Return the scene as the camera records it. Labels hold for the middle of the exposure."""
        profile, scale = self.profile, self.lens.focal / self.profile.lens.focal
        image, labels, covered = scene.image.copy(), scene.labels, scene.covered
        # The view and the recorded objects were sharpened by the real camera.
        rendered = [n + 1 for n, each in enumerate(objects) if each.look == "rendered"]
        if rendered and scene.owners is not None and profile.sharpening:
            mask = np.isin(np.arange(256), rendered)[scene.owners]
            sharpen(image, mask, profile.sharpening, UNSHARP_SIGMA * scale)
        if effects.is_moving:
            image = self._blurred(image, scene, effects)
        if effects.own_body and profile.body:
            hidden = profile.body.drawn_by(effects.seed).lay_over(image, self.lens, self.pose)
            labels = [_behind(hidden, scene.owners, n, each) for n, each in enumerate(labels)]
            covered = covered | hidden
        if effects.seed is not None:
            if swings := profile.local_swings:
                gains = swing_gains(swings, effects.seed, self.parameters.swing_period)
                image = cv2.transform(image, np.diag(gains))
            rng = np.random.default_rng([effects.seed, zlib.crc32(self.pose.as_array().tobytes())])
            # A smaller image averages several of the sensor's pixels.
            image = add_missing_noise(image, profile.noise, min(scale, 1), rng)
        if (outside := _without_rays(self.lens)) is not None:
            cv2.copyTo(scene.image, outside, image)
        return Composite(image, labels, covered)

    def _blurred(self, image: Image, scene: Composite, effects: CameraEffects) -> Image:
        assert effects.velocity
        lens, measured, mesh = self.lens, self.profile.exposure_time, mesh_of(self.lens)
        choices = effects.exposure_time, measured, self.parameters.assumed_exposure_time
        seconds = next(each for each in choices if each is not None)
        rays = mesh.extended_rays
        ranges = surface_ranges(self.pose, rays, self.field)
        if scene.owners is not None:
            u, v = np.rint(mesh.pixels).clip(0, [lens.width - 1, lens.height - 1]).astype(int).T
            distances = np.array([np.inf, *(each.distance for each in scene.labels)])
            level = np.linalg.norm(rays @ self.pose.field_from_camera[:2].T, axis=1)
            ranges = np.minimum(ranges, distances[scene.owners[v, u]] / np.maximum(level, 1e-6))
        streaks = seconds * image_motion(lens, self.pose, rays, ranges, effects.velocity.as_array())
        lengths = np.linalg.norm(streaks, axis=1, keepdims=True) + 1e-9
        # Blurs add up by their squares.
        recorded = (measured or 0) * self.recorded_turn_rate * lens.focal
        missing = np.sqrt(np.maximum(lengths**2 - recorded**2, 0))
        missing = np.minimum(missing, self.parameters.max_streak * max(lens.width, lens.height))
        streaks = mesh.grid(streaks * missing / lengths)
        return motion_blur(image, streaks, mesh.step, self.parameters.sample_spacing)


def _behind(hidden: Array, owners: Array | None, number: int, label: ObjectLabel) -> ObjectLabel:
    """Return the label of the object with this number, without its `hidden` pixels."""
    if label.box is None or owners is None:
        return label
    own = owners == number + 1
    rest = own & ~hidden
    u, v, width, height = cv2.boundingRect(rest.view(np.uint8))
    box = (u - 0.5, v - 0.5, u + width - 0.5, v + height - 0.5) if width else None
    share = int(np.count_nonzero(rest)) / int(np.count_nonzero(own))
    return replace(label, box=box, visible=label.visible * share)


@lru_cache(maxsize=4)
def _without_rays(lens: Lens) -> Array | None:
    """Return the mask of the pixels beyond a lens's image circle, or None if there are none."""
    outside = np.isnan(lens.rays[..., 0])
    return outside.view(np.uint8) if outside.any() else None
