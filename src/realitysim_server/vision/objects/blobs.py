"""Run-length regions: rows are cut into runs of one class, and runs that touch are merged."""

from dataclasses import dataclass

import numpy as np

from realitysim_server.arrays import Array, compiled


@dataclass(frozen=True, slots=True)
class Blobs:
    """Largest first. `boxes` (n, 4) are left, top, and one past right and bottom.

    `runs` (m, 4) are row, first column, one past the last, and the blob's number.
    """

    areas: Array
    boxes: Array
    runs: Array

    def __len__(self) -> int:
        return len(self.areas)

    def runs_of(self, number: int) -> Array:
        """(m, 3), from the top."""
        return self.runs[self.runs[:, 3] == number, :3]


def find_blobs(classes: Array, color: int, min_area: int = 1) -> Blobs:
    """The 4-connected regions of one value in a uint8 image."""
    runs, areas, boxes = _regions(np.ascontiguousarray(classes), int(color))
    order = np.argsort(-areas, kind="stable")
    order = order[areas[order] >= max(min_area, 1)]
    numbers = np.full(len(areas), -1)
    numbers[order] = np.arange(len(order))
    runs[:, 3] = numbers[runs[:, 3]]
    return Blobs(areas[order], boxes[order], runs[runs[:, 3] >= 0])


@compiled
def _regions(classes: Array, color: int) -> tuple[Array, Array, Array]:
    """Runs, each with the first run of its region; and areas and boxes at those first runs."""
    height, width = classes.shape
    runs = np.empty((height * (width + 1) // 2 + 1, 4), np.int32)

    def root(run: int) -> int:
        while runs[run, 3] != run:
            runs[run, 3] = runs[runs[run, 3], 3]
            run = runs[run, 3]
        return run

    count = above = 0
    for row in range(height):
        first, column = count, 0
        while column < width:
            if classes[row, column] != color:
                column += 1
                continue
            start = column
            while column < width and classes[row, column] == color:
                column += 1
            runs[count, 0], runs[count, 1], runs[count, 2] = row, start, column
            runs[count, 3] = count
            while above < first and runs[above, 2] <= start:
                above += 1
            for other in range(above, first):
                if runs[other, 1] >= column:
                    break
                a, b = root(other), root(count)
                runs[max(a, b), 3] = min(a, b)
            count += 1
        above = first
    areas, boxes = np.zeros(count, np.int64), np.zeros((count, 4), np.int64)
    for run in range(count):
        own = runs[run, 3] = root(run)
        row, start, end = runs[run, 0], runs[run, 1], runs[run, 2]
        if own == run:
            boxes[own, 0], boxes[own, 1] = start, row
        areas[own] += end - start
        boxes[own, 0], boxes[own, 2] = min(boxes[own, 0], start), max(boxes[own, 2], end)
        boxes[own, 3] = row + 1
    return runs[:count].copy(), areas, boxes
