"""Turns the poses that a user supplies into the tags of a recording, and checks them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.csv_poses import read_rows, write_pose_table
from realitysim_server.formats.poses.options import NO_OPTIONS, GivenPoses, PoseOptions
from realitysim_server.formats.poses.rows import PoseRow, rows_of_recording
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.pose_check import messages
from realitysim_server.ingest.pose_check.line_check import LineCheck
from realitysim_server.ingest.pose_check.mix_ups import MixUpSearch, is_opposite_to_start
from realitysim_server.ingest.pose_check.reader import (
    GivenPoseReader,
    PoseReading,
    UnclearAxesError,
)
from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.ingest.tagging import Tagged, accept_tags
from realitysim_server.localization.parameters.tagging import DEFAULT_TAGGING, TaggingParameters
from realitysim_server.parsing.text_file import check_writable

__all__ = [
    "CheckedPoses",
    "PoseRow",
    "accept_poses",
    "check_poses",
    "check_writable",
    "given_tags",
    "read_pose_table",
    "rows_of_recording",
    "write_pose_table",
]


@dataclass(frozen=True)
class CheckedPoses:
    """The poses as the user gave them, with the `warnings` and `notices` of their check."""

    reading: PoseReading
    warnings: list[str]
    notices: list[str]


def read_pose_table(path: Path) -> list[PoseRow]:
    """Return the rows in the file's order. Only the columns file, x and y are required."""
    return read_rows(path, ("file", "x", "y"))[0]


def given_tags(
    path: Path,
    recording: Recording,
    options: PoseOptions = NO_OPTIONS,
    *,
    keep_status: bool = False,
) -> tuple[list[Tag], list[str]]:
    """Return one tag for each frame of the recording, and notices, which end with any warning.

    The file may have any pose format. `tracked` becomes `given`, unless `keep_status` is set.
    """
    checked = check_poses(GivenPoses(path, options, keep_status), recording)
    tags, notices = _refined(recording, checked, DEFAULT_TAGGING)
    return tags, [*checked.reading.notices, *notices, *checked.warnings]


def check_poses(
    given: GivenPoses,
    recording: Recording,
    parameters: TaggingParameters = DEFAULT_TAGGING,
    *,
    will_store: bool = False,
) -> CheckedPoses:
    """Read the poses, and check them against the lines in a sample of the frames.

    A refusal or a warning names a flag only after the file was read with it. With `will_store`, the
    advice includes what it takes to replace the stored recording.
    """
    setup_notices, path, options = recording.require_setup(), given.path, given.options
    reader = GivenPoseReader(path, recording, given.keep_status)
    check = LineCheck(recording, parameters)
    search = MixUpSearch(reader, check, options)
    try:
        reading = reader.read(options)
    except InputError as error:
        raise InputError(_refusal(error, given, search, check)) from error
    warnings, notices = _findings(reading, search, check, will_store)
    return CheckedPoses(
        replace(reading, notices=[*setup_notices, *reading.notices]),
        [f"{path}: {text}" for text in warnings],
        [f"{path}: {text}" for text in notices],
    )


def _findings(
    reading: PoseReading, search: MixUpSearch, check: LineCheck, will_store: bool
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notices for poses that can be used."""
    options, agreement = reading.options, check.agreement(reading.tags)
    suspicion = [reading.suspicion] if reading.suspicion else []
    may_be_mixed_up = not agreement.is_beyond_doubt and check.has_lines()
    if may_be_mixed_up and (found := search.by_lines(agreement)):
        how = "fit the lines only roughly" if agreement.fits else "do not fit the frames' lines"
        return [f"the poses {how}, because {messages.mix_up(options, found, will_store)}"], []
    if not agreement.corrections:
        if suspicion and (other := search.by_mount()):
            advice = messages.advice(options, other.options, will_store)
            suspicion = [f"{reading.suspicion}; {advice}, {messages.UNCONFIRMED}"]
        return suspicion, [messages.NOT_CHECKED]
    fit = messages.fit_in_words(agreement)
    if not agreement.fits:
        causes = reading.suspicion or messages.OTHER_CAUSES
        return [f"the poses {fit}, and no usual mix-up makes them fit; {causes}"], []
    if not agreement.fits_well:
        return [*suspicion, f"many poses seem wrong: they {fit}"], []
    if not (agreement.is_exact or options.refine):
        fit += f"; --refine-poses{' --replace' * will_store} moves them onto the lines"
    is_opposite = is_opposite_to_start(check.recording, reading.tags)
    return suspicion, [f"the poses {fit}", *[messages.OPPOSITE_TO_START] * is_opposite]


def _refusal(error: InputError, given: GivenPoses, search: MixUpSearch, check: LineCheck) -> str:
    """Return the message for a file that cannot be used, with the flags that mend it, if any."""
    options, message = given.options, str(error)
    if not search.has_poses:
        return message
    if check.has_lines():
        if found := search.by_lines(None):
            return f"{given.path}: {messages.mix_up(options, found)}"
    elif other := search.by_mount():
        return f"{message}; {messages.advice(options, other.options)}, {messages.UNCONFIRMED}"
    if not isinstance(error, UnclearAxesError):
        return message
    if check.has_lines():
        message += ". No usual mix-up makes the poses fit the frames' lines"
    if other := search.with_stated_axes():
        message += f". To take them all the same, {messages.advice(options, other.options)}"
    return message


def accept_poses(
    recording: Recording,
    checked: CheckedPoses,
    parameters: TaggingParameters,
    on_frame: Callable[[], None] | None = None,
) -> Tagged:
    """Take the checked poses for the frames that can be read, and refine them if that is asked."""
    tags, notices = _refined(recording, checked, parameters, on_frame)
    tagged = accept_tags(recording, tags, None if checked.reading.options.refine else on_frame)
    return replace(
        tagged,
        warnings=[*tagged.warnings, *checked.warnings],
        notices=[*tagged.notices, *checked.notices, *notices],
    )


def _refined(
    recording: Recording,
    checked: CheckedPoses,
    parameters: TaggingParameters,
    on_frame: Callable[[], None] | None = None,
) -> tuple[list[Tag], list[str]]:
    if not checked.reading.options.refine:
        return checked.reading.tags, []
    tags, agreement = LineCheck(recording, parameters).refined(checked.reading.tags, on_frame)
    return tags, [messages.refinement(agreement)]
