"""Words the results of the check of given poses."""

import math

import numpy as np

from realitysim_server.formats.poses.axes import AXES_IN_WORDS, UP_IN_WORDS
from realitysim_server.formats.poses.options import PoseOptions
from realitysim_server.ingest.pose_check.line_check import LineAgreement
from realitysim_server.ingest.pose_check.mix_ups import CheckedReading, changes

NOT_CHECKED = "the poses are not checked, because the sampled frames show too few lines"
UNCONFIRMED = "which agrees with the mount, although the frames show too few lines to confirm it"
OTHER_CAUSES = (
    "they may be those of another recording, origin or part of the robot, "
    "or the lens or the field is wrong"
)
OPPOSITE_TO_START = (
    "the first pose lies on the other side of the field than the start, which the lines cannot tell"
)


def _mix_ups(given: PoseOptions, other: PoseOptions) -> list[tuple[str, str]]:
    """Return the cause in words and the flag for each option that differs."""
    described = {
        "quaternion": (
            f"its quaternions have w {'first' if other.quaternion == 'wxyz' else 'last'}",
            f"--pose-quaternion {other.quaternion}",
        ),
        "inverse": (
            ("it holds the inverse transforms", "--pose-inverse")
            if other.inverse
            else ("it does not hold the inverse transforms", "--no-pose-inverse")
        ),
        "up": (f"its world has {other.up and UP_IN_WORDS[other.up]}", f"--pose-up={other.up}"),
        "axes": (
            f"its camera axes are {other.axes and AXES_IN_WORDS[other.axes]}",
            f"--pose-axes {other.axes}",
        ),
        "unit": (f"the unit of its lengths is {other.unit}", f"--pose-unit {other.unit}"),
        "angles": (
            f"its angles are in {'degrees' if other.angles == 'deg' else 'radians'}",
            f"--pose-angles {other.angles}",
        ),
        "time_offset": (
            f"its clock has a time offset of {other.time_offset:.3f} s",
            f"--time-offset {other.time_offset:.3f}",
        ),
    }
    return [each for name, each in described.items() if name in changes(given, other)]


def advice(given: PoseOptions, other: PoseOptions, is_stored: bool = False) -> str:
    """Return how to get from the given options to the other ones."""
    flags = " ".join(flag for _, flag in _mix_ups(given, other))
    return f"ingest it again with {flags} --replace" if is_stored else f"pass {flags}"


def mix_up(given: PoseOptions, found: CheckedReading, is_stored: bool = False) -> str:
    """Name the mix-up that the lines confirm, and its flags."""
    options = found.reading.options
    causes = ", and ".join(cause for cause, _ in _mix_ups(given, options))
    return (
        f"{causes}. Read that way, the poses {fit_in_words(found.agreement)}; "
        f"{advice(given, options, is_stored)}"
    )


def fit_in_words(agreement: LineAgreement) -> str:
    counts = f"{len(agreement.confirmed)} of {len(agreement.corrections)} checked frames"
    if not agreement.fits:
        return f"do not fit the frames' lines (only {counts} agree)"
    return f"fit the lines in {counts}, to {_median_correction(agreement)}"


def refinement(agreement: LineAgreement) -> str:
    if not agreement.confirmed:
        return "no pose is refined, because the lines confirm none"
    return (
        f"the lines refined {len(agreement.confirmed)} of {len(agreement.corrections)} poses "
        f"whose frames show some, by {_median_correction(agreement)}"
    )


def _median_correction(agreement: LineAgreement) -> str:
    sizes = [(each.distance, each.angle) for each in agreement.confirmed.values()]
    distance, angle = np.median(sizes, axis=0)
    return f"{100 * distance:.1f} cm and {math.degrees(angle):.1f}° (median)"
