"""Finds the time of each frame, even if stamps are missing or run backwards."""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.formats.bags.messages import SECOND

MAX_DISORDER = SECOND // 2


@dataclass(frozen=True)
class BagTimeline:
    """The times of a camera's frames, in nanoseconds.

    `times` (n,) never decrease, and `order` (n,) gives the index of each time's message. `shifts`
    (n,) holds, in the bag's order, what was added to each stamp to undo the clock's jumps.
    `is_bag_time` says that the bag's times replace unusable stamps.
    """

    times: Array
    order: Array
    shifts: Array
    is_bag_time: bool
    notices: list[str]


def make_timeline(stamps: Array, bag_times: Array) -> BagTimeline:
    """Build the timeline from header stamps (n,) and bag times (n,), both in the bag's order."""
    notices, count, stamped = [], len(stamps), stamps > 0
    is_bag_time = not stamped.any() or (count > 1 and not np.ptp(stamps))
    if is_bag_time:
        times = bag_times
        notices.append("the images' stamps are zero or all alike, so the bag's times are used")
    elif not stamped.all():
        delay = int(np.median((bag_times - stamps)[stamped]))
        times = np.where(stamped, stamps, bag_times - delay)
        notices.append(f"{count - stamped.sum()} of {count} images have no stamp; bag time is used")
    else:
        times = stamps
    steps = np.diff(times, prepend=times[:1])
    jumps = steps < -MAX_DISORDER
    median_step = int(np.median(steps[steps > 0])) if (steps > 0).any() else 0
    shifts = np.cumsum(np.where(jumps, median_step - steps, 0))
    if jumps.any():
        first = int(jumps.argmax())
        notices.append(
            f"the clock jumps back by {-steps[first] / SECOND:.3f} s at frame {first}; "
            "the times after each such jump are shifted to run on"
        )
    if late := int(((steps < 0) & ~jumps).sum()):
        notices.append(f"{late} of {count} images came out of order; they are sorted by stamp")
    order = np.argsort(times + shifts, kind="stable")
    return BagTimeline((times + shifts)[order], order, shifts, bool(is_bag_time), notices)
