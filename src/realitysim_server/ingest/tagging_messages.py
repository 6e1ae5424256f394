"""Tells the user what the tagger estimated, and why it tracked few frames."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Status
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.offline.tagger import TaggingResult
from realitysim_server.localization.options import Setup, Unknown
from realitysim_server.localization.parameters.tagging import TaggingParameters
from realitysim_server.parsing.quantities import quoted
from realitysim_server.vision.field.carpet import find_carpet
from realitysim_server.vision.field.color_learning import SAMPLE_FRAMES

# A recording with a smaller share of tracked frames gets an explanation.
_FEW_TRACKED = 0.2
# A frame shows the carpet if it covers this share of the image.
_CARPET_SHARE = 0.1
_LOOK = "look at the frames with `realitysim tag --overlay DIR`"


def few_tracked_warning(
    recording: Recording, setup: Setup, result: TaggingResult, parameters: TaggingParameters
) -> str | None:
    """Name the cause if few frames were tracked, unless the diagnosis has named one."""
    tracked = sum(each.status is Status.TRACKED for each in result.estimates)
    if not result.diagnosis.is_trusted:
        if not tracked:
            return "its poses cannot be trusted, so every frame is marked as lost"
        return f"only the {tracked} frames that fit closely are tracked, at a low confidence"
    if tracked >= _FEW_TRACKED * len(result.estimates):
        return None
    effect = f"only {tracked} of its frames are tracked" if tracked else "no frame is tracked"
    return f"{effect}: {_cause(recording, setup, result, parameters)}"


def _cause(
    recording: Recording, setup: Setup, result: TaggingResult, parameters: TaggingParameters
) -> str:
    frames = recording.sample_frames(SAMPLE_FRAMES)
    carpets = [find_carpet(frame.image, setup.colors) for frame in frames]
    with_carpet = sum(carpet.share > _CARPET_SHARE for carpet in carpets)
    if not with_carpet:
        return f"the colors show no green carpet; check the images' channel order, and {_LOOK}"
    rich = np.count_nonzero(
        np.array(result.amounts) >= parameters.calibration.check.min_line_points
    )
    if rich >= len(result.amounts) / 2:
        return (
            "the frames show too few different lines to fix a pose, such as one line or one "
            f"corner; record views of the circle or a goal, and {_LOOK}"
        )
    if with_carpet < len(carpets) / 3:
        return f"most frames show no carpet, so the camera's tilt is likely too high; {_LOOK}"
    return f"only {rich} frames show enough field lines on the carpet; {_LOOK}"


def guessed_side_warning(names: Sequence[str], guessed: Sequence[int]) -> str:
    """Name every frame whose side is a guess. `guessed` holds sorted indices into `names`."""
    runs = np.split(np.array(guessed), np.flatnonzero(np.diff(guessed) > 1) + 1)
    listed = ", ".join(
        f"{quoted(names[run[0]])} to {quoted(names[run[-1]])}"
        if len(run) > 2
        else ", ".join(quoted(names[index]) for index in run)
        for run in runs
    )
    return (
        f"the side of the field is a guess for {len(guessed)} of its frames ({listed}): "
        "neither the motion nor the surroundings tie them to the others"
    )


def estimate_notice(recording: Recording, setup: Setup, mount_prior: MountPrior) -> str:
    """Say what was estimated, and how to keep it."""
    found, flags, mount = [], [], setup.mount
    if Unknown.FOCAL_LENGTH in recording.unknown:
        kind, degrees = "fisheye" if setup.lens.is_fisheye else "pinhole", _ideal_view(setup.lens)
        found.append(f"a {kind} lens with a focal length of {setup.lens.focal:.0f} px")
        flags.append(f"--lens {kind} --fov-deg {degrees:.1f}")
    if Unknown.HEIGHT in recording.unknown:
        found.append(f"a camera height of {mount.height:.2f} m")
        flags.append(f"--height {mount.height:.3f}")
    if Unknown.PITCH in recording.unknown:
        found.append(f"a pitch of {mount.pitch:.2f} ± {mount_prior.spread[1]:.2f} rad")
        pitch, lens = mount.pitch, setup.lens
        if Unknown.FOCAL_LENGTH in recording.unknown:
            # The flags give an ideal lens, whose axis goes through the middle of the image.
            pitch += math.atan(((lens.height - 1) / 2 - lens.cy) / lens.fy)
        flags.append(f"--pitch={pitch:.2f}")
    return (
        f"the frames show {', '.join(found)}. To keep this, pass `{' '.join(flags)}`"
        + ", or save the lens with `realitysim calibrate lens`"
        * (Unknown.FOCAL_LENGTH in recording.unknown)
    )


def _ideal_view(lens: Lens) -> float:
    """Return the --fov-deg that gives a lens of this focal length."""
    half = lens.width / 2 / lens.focal
    return math.degrees(2 * (half if lens.is_fisheye else math.atan(half)))


def sensor_notices(mount_prior: MountPrior) -> Iterator[str]:
    """Name each tilt sensor that has a clear bias."""
    for name, bias in zip(("pitch", "roll"), np.degrees(mount_prior.bias[1:]), strict=True):
        if abs(bias) >= 1:
            way = "low" if bias > 0 else "high"
            yield f"the {name} in frames.csv reads {abs(bias):.1f}° {way}; the poses allow for that"
