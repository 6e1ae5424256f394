"""Prepares the frames from which a background model is built."""

from dataclasses import dataclass

import cv2
import numpy as np

from realitysim_server.arrays import Array, Image
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.dynamic_mask import bare_carpet, find_dynamic_mask
from realitysim_server.interpolation.background.standing_robots import NO_ROBOTS, hidden_by
from realitysim_server.interpolation.background.thumbnail import Thumbnail, make_thumbnail
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.source_image import SourceImage, make_source_image

KEY_SIDE = 800  # the maximum long side of a key frame, in pixels


@dataclass(frozen=True, slots=True)
class KeyFrame:
    """A frame that contributes to the background model.

    `clean` is the thumbnail's mask of carpet without lines or dynamic objects. `source` is the
    image with the goals and the standing robots painted out, because they must not appear on the
    walls. `inpainted` marks those pixels of the thumbnail.
    """

    lens: Lens
    pose: Pose
    sharpness: float
    thumbnail: Thumbnail
    dynamic_mask: Array
    clean: Array
    image: Image
    source: SourceImage
    inpainted: Array | None = None

    @property
    def hidden(self) -> Array:
        """The thumbnail's mask of the pixels that do not show the background."""
        inpainted = self.thumbnail.is_goal if self.inpainted is None else self.inpainted
        return inpainted | (self.dynamic_mask > 0)


def make_key_frame(
    frame: PosedImage, sharpness: float, field: Field, robots: Array = NO_ROBOTS
) -> KeyFrame:
    """Find a frame's masks, and prepare its image. `robots` are cylinders to leave out."""
    thumbnail = make_thumbnail(frame, field)
    bare = bare_carpet(thumbnail)
    dynamic_mask = find_dynamic_mask(thumbnail, bare, field)
    rays = np.moveaxis(thumbnail.rays, 0, -1)
    inpainted = thumbnail.is_goal | hidden_by(robots, frame.pose.position, rays)
    clean = bare & (dynamic_mask == 0) & (thumbnail.off_line > 1.5) & ~inpainted
    source = make_source_image(_inpaint(frame, thumbnail, inpainted.view(np.uint8)), dynamic_mask)
    masks = dynamic_mask, clean
    return KeyFrame(
        frame.lens, frame.pose, sharpness, thumbnail, *masks, frame.image, source, inpainted
    )


def _inpaint(frame: PosedImage, thumbnail: Thumbnail, mask: Array) -> Image:
    size = frame.lens.width, frame.lens.height
    patched = cv2.resize(cv2.inpaint(thumbnail.image, mask, 2, cv2.INPAINT_TELEA), size)
    return cv2.copyTo(
        patched, cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST), frame.image.copy()
    )
