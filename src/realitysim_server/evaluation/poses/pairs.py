"""Pairs each estimated pose with its true pose."""

from dataclasses import replace

from realitysim_server.errors import InputError
from realitysim_server.formats.poses.matching import (
    frame_times,
    match_by_time,
    match_poses,
    matches_by_time,
    median_step,
)
from realitysim_server.formats.poses.options import PoseFormat, PoseOptions
from realitysim_server.formats.poses.rows import PoseFile, PoseRow
from realitysim_server.parsing.frame_names import loose_name, refuse_duplicates

Pairs = list[tuple[PoseRow, PoseRow]]

# The truth counts as denser if its time step is below this share of the estimates' time step.
_DENSER_SHARE = 0.75
# Estimates are interpolated across at most this many time steps, so never across a missing one.
_MAX_GAP_STEPS = 1.5


def pair_poses(
    estimates: PoseFile, truth: PoseFile, options: PoseOptions
) -> tuple[int, Pairs, list[str]]:
    """Return the number of possible pairs, the pairs of estimate and truth, and notices.

    If the truth names no recording, the name of its file is taken as the recording's name.
    """
    names = _recordings(truth)
    if len(names) < 2:
        name = next(iter(names), truth.path.stem)
        return _pair(estimates.of_recording(name), truth, options)
    estimated_names = set(map(loose_name, _recordings(estimates)))
    if not (shared := [name for name in names if loose_name(name) in estimated_names]):
        if PoseFormat.CSV not in (truth.format, estimates.format) or not estimates.has_names:
            return _pair(estimates, truth, options)
        shared = [name for name in names if name == estimates.path.stem]
    if not shared:
        raise InputError(
            f"{truth.path} holds several recordings, and {estimates.path} names none of them "
            "in a recording column"
        )
    total, pairs, notices = sum(row.has_pose for row in truth.rows), Pairs(), list[str]()
    for name in shared:
        own = replace(truth, rows=[row for row in truth.rows if row.recording == name])
        if any(row.has_pose for row in own.rows):
            _, its_pairs, its_notices = _pair(estimates.of_recording(name), own, options)
            pairs, notices = pairs + its_pairs, notices + its_notices
    return total, sorted(pairs, key=lambda pair: pair[1].line), notices


def _recordings(poses: PoseFile) -> list[str]:
    return list(dict.fromkeys(row.recording for row in poses.rows if row.recording))


def _timed(poses: PoseFile) -> PoseFile:
    """Return the poses with times taken from their file names, if they have no other times."""
    times = frame_times([row.file for row in poses.rows], [row.t for row in poses.rows])
    rows = [
        row if row.t == t else replace(row, t=t) for row, t in zip(poses.rows, times, strict=True)
    ]
    return replace(poses, rows=rows)


def _pair(
    estimates: PoseFile, truth: PoseFile, options: PoseOptions
) -> tuple[int, Pairs, list[str]]:
    estimates, truth = _timed(estimates), _timed(truth)
    names, times = [row.file for row in truth.rows], [row.t for row in truth.rows]
    if estimates.rows and matches_by_time(estimates, names, times, options):
        return _pair_by_time(estimates, truth, options)
    refuse_duplicates(truth.path, [row for row in truth.rows if row.file])
    if truth.frame_count is not None and estimates.frame_count is None and estimates.rows:
        own = estimates.rows
        found, _ = match_poses(
            truth, [r.file for r in own], [r.t for r in own], options, estimates.path
        )
        pairs = [(own[index], row) for index, row in found.items()]
    else:
        if truth.frame_count is not None:
            # Both files count the same frames, so their numbers serve as names.
            estimates = replace(estimates, frame_count=None)
        found, _ = match_poses(estimates, names, times, options, truth.path)
        pairs = [(row, truth.rows[index]) for index, row in sorted(found.items())]
    total = sum(row.has_pose for row in truth.rows)
    if not (pairs := [pair for pair in pairs if pair[1].has_pose]):
        raise InputError(
            f"matched 0 of {total} frames: {truth.path} has no poses for those of {estimates.path}"
        )
    return total, pairs, []


def _pair_by_time(
    estimates: PoseFile, truth: PoseFile, options: PoseOptions
) -> tuple[int, Pairs, list[str]]:
    """Pair the poses by interpolating the denser file to the times of the other."""
    step, known = median_step(estimates.times), [row for row in truth.rows if row.has_pose]
    if estimates.times and median_step(truth.times) < _DENSER_SHARE * step:
        rows = estimates.rows
        found, notice = match_by_time(
            truth, [row.t for row in rows], options, estimates.path, offsets_frames=True
        )
        pairs = [(rows[index], row) for index, row in found.items() if row.has_pose]
        return len(rows), pairs, [f"{notice}; it is the denser, so the estimates are counted"]
    close = replace(options, max_gap=min(options.max_gap, _MAX_GAP_STEPS * step))
    found, notice = match_by_time(estimates, [row.t for row in known], close, truth.path)
    return len(known), [(row, known[index]) for index, row in found.items()], [notice]
