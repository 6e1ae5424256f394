"""Matches poses to frames by name, by time, or by the frame's number."""

import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.options import Match, PoseFormat, PoseOptions
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.formats.poses.timeline import PoseTimeline
from realitysim_server.parsing.folders import unpadded_times
from realitysim_server.parsing.frame_names import match_notice, match_rows, refuse_duplicates
from realitysim_server.parsing.quantities import quoted

_STAMP_NAME = re.compile(r"(?:.*/)?(?:([0-9]{1,11}\.[0-9]+)|([0-9]{19}))(?:\.[a-zA-Z]+)?")
_LAST_NUMBER = re.compile(r"([0-9]{1,18})[^0-9]*$")

Times = Sequence[float | None]


def time_range(times: Sequence[float]) -> str:
    """Return the range of the times as text for a message."""
    return f"{min(times):.3f} to {max(times):.3f} s"


def median_step(times: Sequence[float]) -> float:
    """Return the median interval between the distinct times, or infinity if there is none."""
    return float(median(np.diff(unique))) if len(unique := np.unique(times)) > 1 else np.inf


def frame_times(names: Sequence[str], times: Times) -> Times:
    """Return the frames' times in seconds, taken from their names if they have no times.

    That requires all names to be time stamps, as in the TUM and EuRoC data sets.
    """
    if any(t is not None for t in times):
        return times
    stamps = [found for name in names if (found := _STAMP_NAME.fullmatch(name))]
    if len(stamps) < len(names):
        return times
    return unpadded_times(names) or [float(f[1]) if f[1] else int(f[2]) / 1e9 for f in stamps]


def matches_by_time(
    poses: PoseFile, names: Sequence[str], times: Times, options: PoseOptions
) -> bool:
    """Return whether the poses are to be matched by time, and not by name or number."""
    if options.match:
        return options.match == Match.TIME
    if options.time_offset or not (poses.has_names and any(names)):
        return True
    counts_differ = poses.format is PoseFormat.KITTI and poses.frame_count != len(names)
    return counts_differ and bool(poses.times) and any(t is not None for t in times)


def match_poses(
    poses: PoseFile,
    names: Sequence[str],
    times: Times,
    options: PoseOptions,
    owner: object,
    *,
    guess_offset: bool = True,
) -> tuple[dict[int, PoseRow], str]:
    """Return the matching rows by their frame's index, and a notice.

    Raise InputError if no row matches. `owner` tells messages where the frames come from.
    Messages advise a time offset only with `guess_offset`.
    """
    path, times = poses.path, frame_times(names, times)
    if not poses.rows:
        raise InputError(f"{path} has a header but no rows")
    if matches_by_time(poses, names, times, options):
        return match_by_time(poses, times, options, owner, guess_offset=guess_offset)
    if not (poses.has_names and any(names)):
        nameless = owner if poses.has_names else path
        raise InputError(f"{nameless} names no frames, so they cannot be matched by name")
    method = ""
    if poses.frame_count is not None:
        matched, method = _by_number(poses, names, owner)
    else:
        try:
            matched = match_rows(path, poses.rows, names, owner)
        except InputError as error:
            if _count_matches(poses, times, options.time_offset, options.max_gap):
                raise InputError(f"{error}; --match time goes by their times instead") from error
            raise
    return matched, match_notice(path, len(matched), len(poses.rows), len(names)) + method


def _by_number(
    poses: PoseFile, names: Sequence[str], owner: object
) -> tuple[dict[int, PoseRow], str]:
    refuse_duplicates(poses.path, poses.rows)
    numbers, method = list(range(len(names))), "; in their order"
    if poses.frame_count != len(names):
        numbers = [int(found[1]) for name in names if (found := _LAST_NUMBER.search(name))]
        method = "; by the numbers in their names, where the first pose is number 0"
    by_number = {int(row.file): row for row in poses.rows}
    matched = {index: by_number[n] for index, n in enumerate(numbers) if n in by_number}
    # A TUM file that this project wrote numbers the tagged frames in order, whatever their names,
    # so its frame count must agree.
    fits = poses.format is PoseFormat.KITTI or poses.frame_count == len(names)
    if not (matched and fits and len(set(numbers)) == len(names)):
        raise InputError(
            f"matched 0 of {len(names)} frames: {poses.path} goes by the order of "
            f"{poses.frame_count} frames, but {owner} has {len(names)}, "
            f"with names such as {quoted(names[0])}"
        )
    # The frames keep their own times.
    return {index: replace(row, t=None) for index, row in matched.items()}, method


def match_by_time(
    poses: PoseFile,
    times: Times,
    options: PoseOptions,
    owner: object,
    offsets_frames: bool = False,
    *,
    guess_offset: bool = True,
) -> tuple[dict[int, PoseRow], str]:
    """Match by time, interpolating between rows, and return the same as `match_poses`.

    The time offset is added to the poses' times or, with `offsets_frames`, to the frames' times.
    """
    offset = options.time_offset
    to_poses, to_frames = (0.0, offset) if offsets_frames else (offset, 0.0)
    timed = {index: t + to_frames for index, t in enumerate(times) if t is not None}
    no_match = f"matched 0 of {len(times)} frames"
    if not poses.times:
        raise InputError(f"{no_match}: {poses.path} has no times to match by, or to offset")
    if not timed:
        raise InputError(
            f"{no_match}: {poses.path} is matched by time, from {time_range(poses.times)}, but "
            f"{owner} has no times; give them in a t column, which a recording has in frames.csv"
        )
    timeline = PoseTimeline(poses, to_poses, options.max_gap)
    exact = {index: row for index, t in timed.items() if (row := timeline.exactly_at(t))}
    matched = {i: row for i, t in timed.items() if (row := exact.get(i) or timeline.between(t))}
    own = list(timed.values())
    ranges = (
        f"{poses.path} runs from {time_range(timeline.times)}, and {owner} from {time_range(own)}"
        + f", with the offset of {offset:.3f} s" * bool(offset)
    )
    if len(matched) < len(times) / 2:
        if reason := _mismatch(timeline.times, own, options.max_gap):
            ranges += f"; {reason}"
        elif guess_offset:
            ranges += f"; {_offset_advice(poses, times, options, -1 if offsets_frames else 1)}"
    if not matched:
        raise InputError(f"{no_match}: {ranges}")
    notice = f"{poses.path}: matched {len(matched)} of {len(times)} frames by time"
    if len(matched) > len(exact):
        notice += f", {len(matched) - len(exact)} of them interpolated"
    return matched, notice + f"; {ranges}" * (len(matched) < len(times) / 2)


def _mismatch(times: list[float], frames: list[float], max_gap: float) -> str | None:
    """Return why few frames match, or None if the clocks seem to differ."""
    span, frame_span = times[-1] - times[0], max(frames) - min(frames)
    overlap = min(times[-1], max(frames)) - max(times[0], min(frames))
    if overlap >= min(span, frame_span) / 2:
        if max_gap < (step := median_step(times)) < np.inf:
            return f"its rows lie {step:.3g} s apart, and --max-gap allows {max_gap:g} s"
        return "the other frames lie outside its rows, or in their gaps"
    for factor, unit in ((1e3, "ms"), (1e6, "us"), (1e9, "ns")):
        if frame_span and 0.8 < span / frame_span / factor < 1.25:
            return f"its times seem to be in {unit}; name their column t_{unit}"
    return None


def offset_of_starts(poses: PoseFile, times: Times, max_gap: float) -> float | None:
    """Return the seconds from the first pose to the first frame, if both may have begun together.

    For that they must last about equally long, and half of the frames must match with this offset.
    """
    if not (frames := [t for t in times if t is not None]) or not poses.times:
        return None
    shorter, longer = sorted(max(each) - min(each) for each in (frames, poses.times))
    offset = round(min(frames) - min(poses.times), 3)
    if shorter < 0.8 * longer or _count_matches(poses, times, offset, max_gap) < len(frames) / 2:
        return None
    return offset


def _offset_advice(poses: PoseFile, times: Times, options: PoseOptions, sign: int) -> str:
    if (offset := offset_of_starts(poses, times, options.max_gap)) is None:
        return "their clocks seem to differ"
    return f"if both began together, pass --time-offset {sign * offset:.3f}"


def _count_matches(poses: PoseFile, times: Times, offset: float, max_gap: float) -> int:
    try:
        timeline = PoseTimeline(poses, offset, max_gap)
    except InputError:
        return 0
    known = [t for t in times if t is not None] if timeline.times else []
    return sum(bool(timeline.exactly_at(t) or timeline.between(t)) for t in known)
