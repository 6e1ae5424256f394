"""Which lens a recording's frames were taken with."""

from collections import Counter

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.ingest.recording.settings import RecordingSettings
from realitysim_server.parsing.text_file import naming


def choose_lens(
    settings: RecordingSettings, sizes: Counter[tuple[int, int]], own: Lens | None = None
) -> tuple[Lens, str, list[str]]:
    """The lens for the most common of the `sizes`, where it comes from, and notices.

    `own` is the calibration in the bag or the EuRoC folder, which serves if none is given.
    """
    nominal = sizes.most_common(1)[0][0]
    if ideal := settings.ideal_lens(nominal):
        return ideal, "the given field of view", []
    if own and not settings.has_lens:
        lens, origin = own, "the recording's own calibration"
    else:
        lens, path = settings.lens(nominal)
        origin = f"the calibration {path}"
    if sizes[lens.width, lens.height] == sizes[nominal]:
        return lens, origin, []
    width, height = nominal
    both = f"{origin} is for {lens.width}×{lens.height}, the images are {width}×{height}"
    # Scaling rounds the smaller image's sides to whole pixels.
    if abs(width * lens.height - height * lens.width) > max(width, height, lens.width, lens.height):
        raise InputError(
            f"{both}, which is another shape; "
            "give the calibration of these images with --camera FILE"
        )
    with naming(both):
        return lens.resized(width, height), origin, [f"{both}; it was rescaled"]
