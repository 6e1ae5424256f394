"""Writes a recording folder of a walk through the synthetic venue."""

import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import yaml

from realitysim_server.errors import InputError
from realitysim_server.formats.calibrations.files import write_calibration
from realitysim_server.formats.field_file import write_field
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status, wrap_angle
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.tags import Tag
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.simulation.paths import FRAME_RATE, swaying_walk

DEMO_LENS = Lens.from_field_of_view(640, 480, math.radians(150), "equidistant")
DEMO_MOUNT = Mount(height=0.7, pitch=0.4)

_JPEG_QUALITY = 90
_START_OFFSET = 0.2
_START_TURN = 0.1


def write_synthetic_recording(
    folder: Path,
    *,
    count: int = 90,
    seed: int = 0,
    lens: Lens = DEMO_LENS,
    field: Field = PRESETS["kidsize"],
    mount: Mount = DEMO_MOUNT,
    poses: Sequence[Pose] | None = None,
) -> list[Tag]:
    """Record `poses`, or else a swaying walk of `count` frames, and return the true poses.

    The folder holds no truth: its start is off by about 20 cm and 6°, as a user's guess would be.
    """
    if poses is None:
        poses = swaying_walk(field, mount, max(count, 0), seed)
    if not poses:
        raise InputError("a synthetic recording needs at least one frame")
    images = folder / "images"
    if images.is_dir() and any(images.iterdir()):
        raise InputError(f"{images} already holds files; a recording needs a folder of its own")
    images.mkdir(parents=True, exist_ok=True)

    venue = SyntheticVenue(field, seed)
    rng = np.random.default_rng(seed)
    settings = {
        "camera": "camera.yaml",
        "field": "field.yaml",
        "mount": {name: float(getattr(mount, name)) for name in ("height", "pitch", "roll")},
        "start": _rough_start(poses[0], rng),
        "synthetic": True,
    }
    truth = []
    for number, pose in enumerate(poses):
        tag = Tag(f"{number:05d}.jpg", pose, Status.GIVEN, 1.0, number / FRAME_RATE)
        image = venue.render(lens, pose, noise_seed=int(rng.integers(2**63)))
        jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
        (images / tag.file).write_bytes(jpeg.tobytes())
        truth.append(tag)

    write_calibration(folder / "camera.yaml", lens)
    write_field(folder / "field.yaml", field)
    rows = "".join(f"{tag.file},{tag.t}\n" for tag in truth)
    (folder / "frames.csv").write_text(f"file,t\n{rows}", encoding="utf-8")
    text = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)
    (folder / "recording.yaml").write_text(text, encoding="utf-8")
    return truth


def _rough_start(pose: Pose, rng: np.random.Generator) -> dict[str, float]:
    direction = rng.uniform(0, math.tau)
    start = {
        "x": pose.x + _START_OFFSET * math.cos(direction),
        "y": pose.y + _START_OFFSET * math.sin(direction),
        "yaw": wrap_angle(pose.yaw + _START_TURN * rng.choice([-1, 1])),
    }
    return {name: round(float(value), 2) for name, value in start.items()}
