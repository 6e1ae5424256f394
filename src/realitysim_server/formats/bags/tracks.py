"""Interpolates transforms that change over time at the times of the frames."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from realitysim_server.arrays import Array
from realitysim_server.errors import InputError
from realitysim_server.formats.bags import messages
from realitysim_server.formats.bags.bag import Bag
from realitysim_server.formats.bags.containers.base import BagRecord, Topic
from realitysim_server.formats.bags.index import Link, is_tf, link_of, namespace
from realitysim_server.formats.bags.messages import SECOND, Transform
from realitysim_server.formats.bags.timeline import MAX_DISORDER, BagTimeline

# Samples up to MAX_GAP seconds apart are interpolated. Otherwise the nearest sample is used if it
# is within MAX_HOLD seconds.
MAX_GAP, MAX_HOLD = 1.0, 0.05


class TransformTrack:
    """The samples of one changing transform, around the frames' `times` in nanoseconds.

    Only the first and the last sample between two frames are kept, whatever their rate.
    """

    def __init__(self, times: list[int]) -> None:
        self._times = times
        # A row holds the seconds since the first frame, and a Transform. Row i is for the interval
        # that ends with frame i.
        self._first = np.full((len(times) + 1, 8), np.inf)
        self._last = np.full((len(times) + 1, 8), -np.inf)

    def add(self, time: int, value: Transform) -> None:
        """Add a sample, whose time is in nanoseconds."""
        slot, seconds = bisect_left(self._times, time), (time - self._times[0]) / SECOND
        if seconds < self._first[slot, 0]:
            self._first[slot] = seconds, *value
        if seconds >= self._last[slot, 0]:
            self._last[slot] = seconds, *value

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last sample, in seconds."""
        start = self._times[0] / SECOND
        return start + self._first[:, 0].min(), start + self._last[:, 0].max()

    def at_frames(self) -> Array:
        """Return `parent_from_child` (n, 4, 4) at the frames, or NaN where no sample is near."""
        count = len(self._times)
        now = np.array([(time - self._times[0]) / SECOND for time in self._times])
        slots, filled = np.arange(count + 1), np.isfinite(self._first[:, 0])
        before = self._last[np.maximum.accumulate(np.where(filled, slots, 0))[:-1]]
        after = self._first[np.minimum.accumulate(np.where(filled, slots, count)[::-1])[-2::-1]]
        since, until = now - before[:, 0], after[:, 0] - now
        between = since + until <= MAX_GAP
        known = between | (np.minimum(since, until) <= MAX_HOLD)
        result = np.full((count, 4, 4), np.nan)
        if known.any():
            nearest = np.where((since <= until)[:, None], before, after)
            start, end = (
                np.where(between[:, None], side, nearest)[known, 1:] for side in (before, after)
            )
            alpha = np.divide(since, since + until, out=np.zeros(count), where=between)[known, None]
            first, second = Rotation.from_quat(start[:, 3:]), Rotation.from_quat(end[:, 3:])
            rotation = first * Rotation.from_rotvec((first.inv() * second).as_rotvec() * alpha)
            position = start[:, :3] + alpha * (end[:, :3] - start[:, :3])
            result[known] = matrices(np.hstack([position, rotation.as_quat()]))
        return result


def matrices(transforms: Array) -> Array:
    """Convert Transforms (n, 7) to homogeneous matrices (n, 4, 4)."""
    result = np.tile(np.eye(4), (len(transforms), 1, 1))
    result[:, :3, :3] = Rotation.from_quat(transforms[:, 3:]).as_matrix()
    result[:, :3, 3] = transforms[:, :3]
    return result


def inverted(a_from_b: Array) -> Array:
    """Return the inverses `b_from_a` (n, 4, 4) of rigid transforms (n, 4, 4)."""
    result = a_from_b.copy()
    result[:, :3, :3] = a_from_b[:, :3, :3].swapaxes(1, 2)
    result[:, :3, 3:] = -result[:, :3, :3] @ a_from_b[:, :3, 3:]
    return result


def read_tracks(
    bag: Bag,
    topics: Collection[Topic],
    wanted: Collection[Link | Topic],
    camera: Topic,
    timeline: BagTimeline,
    spaces: Mapping[Any, str] | None = None,
) -> dict[Link | Topic, TransformTrack]:
    """Return a track for each wanted tf link or odometry topic, from one pass over `topics`.

    A link in `spaces` is read only from the tf topics of that namespace.
    """
    times, shifts = timeline.times.tolist(), timeline.shifts.tolist()
    tracks = {key: TransformTrack(times) for key in wanted}
    has_jumps, seen, newest = any(shifts), 0, dict[Link | Topic, int]()
    for _, record in bag.records([*topics, camera] if has_jumps else topics) if wanted else ():
        seen += record.topic == camera
        # A sample gets the clock shift of the images around it. If the clock jumps between those
        # images, the shift is unknown and the sample is skipped.
        shift = shifts[max(seen - 1, 0)]
        if record.topic not in topics or shift != shifts[min(seen, len(shifts) - 1)]:
            continue
        space = namespace(record.topic)
        for key, stamp, value in _samples(record):
            if value and key in tracks and (not spaces or spaces.get(key, space) == space):
                time = shift + (record.time if timeline.is_bag_time or stamp <= 0 else stamp)
                if not has_jumps or time >= newest.get(key, time) - MAX_DISORDER:
                    tracks[key].add(time, value)
                    newest[key] = time
    return tracks


def _samples(record: BagRecord) -> Iterator[tuple[Link | Topic, int, Transform | None]]:
    with suppress(InputError):
        message = messages.decode(record.topic, record.data)
        if is_tf(record.topic):
            for each in message.transforms:
                value = messages.transform(each.transform.translation, each.transform.rotation)
                yield link_of(each), messages.stamp(each), value
        else:
            value = messages.transform(message.pose.pose.position, message.pose.pose.orientation)
            yield record.topic, messages.stamp(message), value
