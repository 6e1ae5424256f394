"""Writes random served frames with their true boxes, as a set to train a detector on."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from realitysim_server.evaluation.vision.frame_sources import SOLE
from realitysim_server.evaluation.vision.random_shots import ShotOptions, random_frames
from realitysim_server.formats.labels.writing import LabelFormat, write_labelled_set
from realitysim_server.formats.poses.folders import new_folder
from realitysim_server.views.service import Views
from realitysim_server.vision.labelled import LabelledFrame
from realitysim_server.vision.objects.network import LEARNED_LABELS


def write_training_set(
    views: Views,
    venue: str,
    options: ShotOptions,
    path: Path,
    kind: LabelFormat,
    validation_share: float,
    on_progress: Callable[[int, int], None] | None = None,
) -> tuple[Counter[str], Sequence[str]]:
    """Write the set into a new folder. Return the count of each class's boxes, and notices."""
    with new_folder(path, dry_run=True):
        source = random_frames(views, venue, options)
    planned = source.versions[SOLE]
    training = len(planned) - int(validation_share * len(planned))

    def frames() -> Iterator[tuple[str, LabelledFrame]]:
        for number, each in enumerate(planned):
            yield "train" if number < training else "val", each.make()
            if on_progress:
                on_progress(number + 1, len(planned))

    return write_labelled_set(path, kind, LEARNED_LABELS, frames()), source.notices
