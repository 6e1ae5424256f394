"""Chooses the lens model for a recording's frames."""

from collections import Counter
from dataclasses import replace

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.file_layouts import NO_TURN, Turn
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.text_file import naming

# The principal point's distance from the middle, as a share of the image's side. That of an
# uncropped camera is below the second.
_OFF_CENTER, _CENTERED = 0.15, 0.08


def choose_lens(
    settings: RecordingSettings,
    sizes: Counter[tuple[int, int]],
    own: Lens | None = None,
    turn: Turn = NO_TURN,
) -> tuple[Lens, str, list[str]]:
    """Return the lens for the most common of `sizes`, a description of its origin, and notices.

    `own` is the calibration in the bag or the EuRoC folder. It is used if no other is given.
    `turn` is how the frames were turned upright.
    """
    common_size = sizes.most_common(1)[0][0]
    if ideal := settings.ideal_lens(common_size):
        return ideal, "the given field of view", []
    if own and not settings.has_lens:
        lens, origin = own, "the recording's own calibration"
    else:
        lens, path = settings.lens(common_size)
        origin = f"the calibration {path}"
    notices: list[str] = []
    if sizes[lens.width, lens.height] != sizes[common_size]:
        lens, notices = _fitted(lens, origin, *common_size, turn)
    if _center_offset(lens, lens.width, lens.height) > _OFF_CENTER:
        notices.append(
            f"{origin} puts the principal point at ({lens.cx:.1f}, {lens.cy:.1f}), far from the "
            f"middle of {lens.width}×{lens.height}. Unless the images are cropped, it is for "
            "another size or binning; give another with --camera FILE, or a rough --fov-deg DEGREES"
        )
    return lens, origin, notices


def _center_offset(lens: Lens, width: int, height: int) -> float:
    return max(abs(lens.cx / width - 0.5), abs(lens.cy / height - 0.5))


def _turned(lens: Lens, turn: Turn) -> Lens:
    """Return the lens for images after a turn that exchanges their width and height."""
    _, b, c, _ = turn
    cx = lens.cy if c > 0 else max(lens.height - 1 - lens.cy, 0)
    cy = lens.cx if b > 0 else max(lens.width - 1 - lens.cx, 0)
    terms = list(lens.distortion)
    if not lens.is_fisheye:
        # The tangential terms (p2, p1) turn like a vector in the image.
        terms[2:4] = b * terms[3], c * terms[2]
    return Lens(lens.height, lens.width, lens.fy, lens.fx, cx, cy, lens.model, tuple(terms))


def _fitted(lens: Lens, origin: str, width: int, height: int, turn: Turn) -> tuple[Lens, list[str]]:
    """Return the lens for images of another size than it states, and a notice."""
    mismatch = f"{origin} is for {lens.width}×{lens.height}, the images are {width}×{height}"
    if abs(turn[1]) > abs(turn[0]) and (lens.width - lens.height) * (width - height) < 0:
        lens = _turned(lens, turn)
        mismatch += " after their EXIF tag or the video's rotation has turned them"
        if (lens.width, lens.height) == (width, height):
            return lens, [f"{mismatch}; it was turned with them"]
    is_off_center = _center_offset(lens, lens.width, lens.height) > _OFF_CENTER
    if is_off_center and _center_offset(lens, width, height) < _CENTERED:
        notice = f"{mismatch}; its principal point is in their middle, so it was not rescaled"
        return replace(lens, width=width, height=height), [notice]
    # Scaling rounds the smaller image's sides to whole pixels.
    if abs(width * lens.height - height * lens.width) > max(width, height, lens.width, lens.height):
        raise InputError(
            f"{mismatch}, which is another shape; "
            "give the calibration of these images with --camera FILE"
        )
    with naming(mismatch):
        return lens.resized(width, height), [f"{mismatch}; it was rescaled"]
