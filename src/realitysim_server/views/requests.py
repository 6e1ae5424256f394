"""Defines a request for a view, and the view that answers it."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.imaging.encoding import Format
from realitysim_server.interpolation.frames import DEFAULT_METHOD, Method, Scene
from realitysim_server.rendering.camera.effects import CameraEffects

MAX_SIDE, MAX_PIXELS = 4096, 3840 * 2160
NO_EFFECTS = CameraEffects()
_MODELS = {"pinhole": "plumb_bob", "fisheye": "equidistant"}


class Source(StrEnum):
    """Whether an image is a stored frame at the requested pose, or was interpolated."""

    STORED = "stored"
    INTERPOLATED = "interpolated"


@dataclass(frozen=True, slots=True)
class Camera:
    """The ways in which the simulator's camera differs from the venue's.

    `fov` is the horizontal field of view in radians. A size alone scales the venue's lens and keeps
    that field of view. With `fov`, `fx` or `fy`, the lens starts out centered and without
    distortion.
    """

    width: int | None = None
    height: int | None = None
    model: str | None = None
    fov: float | None = None
    fx: float | None = None
    fy: float | None = None
    cx: float | None = None
    cy: float | None = None
    distortion: tuple[float, ...] | None = None

    def lens(self, nominal: Lens) -> Lens:
        """Return the venue's `nominal` lens with these changes applied."""
        width = self.width or round(
            (self.height or nominal.height) * nominal.width / nominal.height
        )
        height = self.height or round(width * nominal.height / nominal.width)
        if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
            raise InputError(
                f"a view of {width}×{height} px is too large; "
                f"the limits are {MAX_SIDE} px a side and {MAX_PIXELS} px in all"
            )
        if self.fov is not None and (self.fx is not None or self.fy is not None):
            raise InputError("fov and fx or fy both give the focal length; pass only one")
        model = _MODELS.get(self.model or "", self.model or nominal.model)
        scale = width / nominal.width
        fx = self.fx if self.fx is not None else self.fy
        if self.fov is not None:
            lens = Lens.from_field_of_view(width, height, self.fov, model)
        elif fx is not None:
            lens = Lens(width, height, fx, fx, (width - 1) / 2, (height - 1) / 2, model)
        elif (model == "equidistant") != nominal.is_fisheye:
            raise InputError("a lens of another kind than the venue's needs fov, fov_deg or fx")
        elif (width, height) == (nominal.width, nominal.height):
            lens = replace(nominal, model=model)
        else:
            cx = (nominal.cx + 0.5) * scale - 0.5
            cy = (nominal.cy + 0.5 - nominal.height / 2) * scale + (height - 1) / 2
            lens = Lens(
                width,
                height,
                nominal.fx * scale,
                nominal.fy * scale,
                cx,
                cy,
                model,
                nominal.distortion,
            )
        changes = {name: getattr(self, name) for name in ("fy", "cx", "cy", "distortion")}
        return replace(lens, **{name: v for name, v in changes.items() if v is not None})


@dataclass(frozen=True, slots=True)
class ViewRequest:
    """A request for the view at a pose. Without a `format`, an unchanged frame keeps its own."""

    x: float
    y: float
    yaw: float
    z: float | None = None
    pitch: float | None = None
    roll: float | None = None
    method: Method = DEFAULT_METHOD
    format: Format | None = None
    scene: Scene = Scene.RECORDED
    camera: Camera | None = None
    min_coverage: float = 0.0
    min_near: float = 0.0
    effects: CameraEffects = NO_EFFECTS

    def pose(self, nominal: tuple[float, float, float]) -> Pose:
        """Return the requested pose, with the `nominal` z, pitch and roll for omitted values."""
        given = zip((self.z, self.pitch, self.roll), nominal, strict=True)
        z, pitch, roll = (otherwise if value is None else value for value, otherwise in given)
        # A simulator's yaw may include whole turns. A later check reports a non-finite value.
        yaw = math.remainder(self.yaw, math.tau) if math.isfinite(self.yaw) else self.yaw
        return Pose(self.x, self.y, z, yaw, pitch, roll)


@dataclass(frozen=True, slots=True)
class ViewMetadata:
    """A description of a view. `frames` are the (recording, file) pairs that it was made from.

    `coverage` is the share of its pixels that any recorded frame saw. `near` is the share that is
    taken from those `frames`, and not from the venue's background model.
    """

    source: Source
    pose: Pose
    lens: Lens
    frames: tuple[tuple[str, str], ...]
    coverage: float
    # Programs of the first release compare metadata that they build without it.
    near: float = field(default=0.0, compare=False)


@dataclass(frozen=True, slots=True)
class View:
    """An encoded image with its metadata. `digest` is a hash of `data`."""

    data: bytes
    format: str
    digest: str
    metadata: ViewMetadata
