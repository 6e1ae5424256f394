"""The description of what was measured of a venue's camera."""

import math

from pydantic import BaseModel, Field

from realitysim_server.rendering.camera.exposure_swings import Swings
from realitysim_server.rendering.camera.noise import NOISE_LEVELS
from realitysim_server.views.camera_cache import VenueCamera


class NoiseAtLevel(BaseModel):
    level: int = Field(description="A gray level")
    sigma: float = Field(description="In gray levels")


class CameraDescription(BaseModel):
    """The estimates for a venue's camera. One that its frames do not show is null."""

    recording: str = Field(description="The recording that was measured")
    frame_rate: float | None = Field(description="Frames a second")
    is_rate_assumed: bool = Field(description="The recording has no times")
    exposure_time: float | None = Field(description="Seconds")
    blur: float | None = Field(description="Pixels in the image's middle, at 1 rad/s")
    noise: list[NoiseAtLevel]
    sharpening: float | None = Field(description="The amount of an unsharp mask of 1 px")
    swings: Swings | None = Field(description="The sigmas of the log gains in the recording")
    local_swings: Swings | None = Field(description="The same at one pose; a seed adds these")
    own_body: float | None = Field(description="The share of the image that the body hides")

    @classmethod
    def of(cls, camera: VenueCamera) -> "CameraDescription":
        profile, seconds = camera.profile, camera.profile.exposure_time
        noise = zip(NOISE_LEVELS, profile.noise, strict=True)
        return cls(
            recording=camera.recording,
            frame_rate=profile.frame_interval and round(1 / profile.frame_interval, 3),
            is_rate_assumed=not camera.has_times,
            exposure_time=seconds,
            blur=seconds and seconds * profile.lens.focal,
            noise=[NoiseAtLevel(level=n, sigma=sigma) for n, sigma in noise if sigma is not None],
            sharpening=profile.sharpening,
            swings=profile.swings,
            local_swings=profile.local_swings,
            own_body=profile.body.share if profile.body else None,
        )

    def in_words(self, assumed_exposure_time: float) -> dict[str, str]:
        """Return a text for each estimate, by its name."""
        unknown = "not shown by the frames"
        rate = f"{self.frame_rate:g} a second" if self.frame_rate else unknown
        if self.frame_rate and self.is_rate_assumed:
            rate += ", assumed, because the recording has no times"
        exposure = (
            f"too few frames show a steady turn, so {1000 * assumed_exposure_time:g} ms is assumed"
        )
        if self.exposure_time is not None and self.blur is not None:
            blur = self.blur * math.radians(100)
            exposure = f"{1000 * self.exposure_time:.1f} ms, which blurs {blur:.1f} px at 100°/s"
        noise = ", ".join(f"{each.sigma:.1f} at {each.level}" for each in self.noise)

        def swings(own: Swings | None) -> str:
            if own is None:
                return unknown
            return f"±{own.brightness:.1%} in brightness, ±{own.white_balance:.1%} in white balance"

        return {
            "Recording": self.recording,
            "Frames": rate,
            "Exposure time": exposure,
            "Noise, in gray levels": noise or unknown,
            "Sharpening": unknown if self.sharpening is None else f"{self.sharpening:.2f}",
            "Exposure swings": swings(self.swings),
            "The same at one pose": swings(self.local_swings),
            "Own body": unknown if self.own_body is None else f"{self.own_body:.1%} of the image",
        }
