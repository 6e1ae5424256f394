"""The first look at an image, which needs no pose: the carpet and the points on its lines."""

from dataclasses import dataclass
from functools import lru_cache

from realitysim_server.arrays import Image
from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.imaging.resizing import shrink
from realitysim_server.vision.field.carpet import Carpet, find_carpet
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.field.lines import LinePoints, find_line_points, working_lens
from realitysim_server.vision.ground import GroundCamera, MeshCamera, PosedCamera
from realitysim_server.vision.white_balance import apply_gains, white_patch_gains

_SMALLEST_SIDE, _NARROWEST = 16, 20
_ANY_FIELD_OF_VIEW = 1.05


@dataclass(frozen=True, slots=True)
class FieldView:
    """`image` and `lens` have the working size."""

    image: Image
    lens: Lens
    carpet: Carpet
    line_points: LinePoints


def analyze_field(
    image: Image,
    camera: GroundCamera | Lens | None,
    working: Lens | None = None,
    colors: FieldColors | None = None,
) -> FieldView:
    """Find the carpet and the line points, with the `colors` of the image's recording if known.

    The image may have another size than the camera's, but no other shape.
    """
    height, width = image.shape[:2]
    if min(width, height) < max(_SMALLEST_SIDE, max(width, height) / _NARROWEST):
        raise InputError(f"a {width}×{height} px image is too small or too narrow to search")
    lens = camera.lens if isinstance(camera, PosedCamera) else camera
    made_for = lens.mesh if isinstance(lens, MeshCamera) else lens
    if made_for and abs(made_for.height * width / made_for.width - height) > 1 + 0.005 * height:
        raise InputError(
            f"the image is {width}×{height} px, but the calibration is for another shape: "
            f"{made_for.width}×{made_for.height}"
        )
    working = working or _working_lens(lens if isinstance(lens, Lens) else None, width, height)
    if (working.height, working.width) != (height, width):
        image = shrink(image, (working.width, working.height))
    seen, carpet = image, find_carpet(image, colors)
    if carpet.share < 0.1 and colors is None:
        # Under a strong cast, a carpet is not green until white is white.
        balanced = apply_gains(image, white_patch_gains(image))
        if (other := find_carpet(balanced)).share > 2 * carpet.share + 0.1:
            seen, carpet = balanced, other
    return FieldView(image, working, carpet, find_line_points(seen, carpet))


@lru_cache(maxsize=16)
def _working_lens(lens: Lens | None, width: int, height: int) -> Lens:
    """Without a calibration, lines are taken to be straight in the image."""
    lens = lens or Lens.from_field_of_view(width, height, _ANY_FIELD_OF_VIEW)
    return working_lens(lens.resized(width, height))
