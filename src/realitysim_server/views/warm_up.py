"""Compiles or loads the view kernels early, so that the first request does not wait for them."""

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.interpolation.background.mosaic import build_mosaic
from realitysim_server.interpolation.background.preprocessing import dynamic_mask_of
from realitysim_server.interpolation.frames import PosedImage, Scene
from realitysim_server.interpolation.methods.blend import blend_view
from realitysim_server.interpolation.methods.blending_weights import Candidate
from realitysim_server.interpolation.methods.least_squares import least_squares_view
from realitysim_server.interpolation.warp.source_image import make_source_image


def warm_up() -> None:
    """Make one tiny view with each interpolation method."""
    field, lens, pose = (
        PRESETS["spl"],
        Lens.from_field_of_view(64, 48, 1.0),
        Pose(0, 0, 0.5, 0, 0.3),
    )
    image = np.full((lens.height, lens.width, 3), (40, 120, 40), np.uint8)
    source = make_source_image(image, dynamic_mask_of(PosedImage(image, lens, pose), field))
    turned, frames = Pose(0, 0, 0.5, 0.5, 0.3), [Candidate(0, lens, pose, 1.0)]
    blend_view(lens, turned, Scene.EMPTY, build_mosaic([], field), frames, lambda _: source)
    least_squares_view(PosedImage(image, lens, Pose(0.01, 0, 0.5, 0.5, 0.3)), lens, turned, field)
