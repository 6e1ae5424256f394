"""Chooses the lens model for a recording's frames."""

from collections import Counter

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.text_file import naming


def choose_lens(
    settings: RecordingSettings, sizes: Counter[tuple[int, int]], own: Lens | None = None
) -> tuple[Lens, str, list[str]]:
    """Return the lens for the most common of `sizes`, a description of its origin, and notices.

    `own` is the calibration in the bag or the EuRoC folder. It is used if no other is given.
    """
    common_size = sizes.most_common(1)[0][0]
    if ideal := settings.ideal_lens(common_size):
        return ideal, "the given field of view", []
    if own and not settings.has_lens:
        lens, origin = own, "the recording's own calibration"
    else:
        lens, path = settings.lens(common_size)
        origin = f"the calibration {path}"
    if sizes[lens.width, lens.height] == sizes[common_size]:
        return lens, origin, []
    width, height = common_size
    mismatch = f"{origin} is for {lens.width}×{lens.height}, the images are {width}×{height}"
    # Scaling rounds the smaller image's sides to whole pixels.
    if abs(width * lens.height - height * lens.width) > max(width, height, lens.width, lens.height):
        raise InputError(
            f"{mismatch}, which is another shape; "
            "give the calibration of these images with --camera FILE"
        )
    with naming(mismatch):
        return lens.resized(width, height), origin, [f"{mismatch}; it was rescaled"]
