"""Poses for a recording's frames: from the tagger, or from the user's table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from realitysim_server.arrays import Image
from realitysim_server.db.records import USABLE
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest.recording.opening import (
    Recording,
    Skipped,
    SourceFrame,
)
from realitysim_server.interpolation.background.preprocessing import (
    PreprocessedRecording,
    preprocess_recording,
)
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.offline.surroundings import Surroundings
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import Setup, TaggerOptions
from realitysim_server.parsing.quantities import quoted

Tick = Callable[[], None]
"""A function that is called after each frame, to report progress."""

_DEFAULTS = TaggerOptions()


@dataclass(frozen=True)
class Tagged:
    """`tags` go by the frame's index in the recording, and leave out the skipped frames.

    `setup` has the lens and mount that go with them: the recording's, unless those were far off.
    `side_is_guess` tells that all poses together might lie mirrored. `warnings` name what is
    likely wrong, and `notices` what is only worth knowing.
    """

    tags: dict[int, Tag]
    skipped: list[Skipped]
    setup: Setup
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    side_is_guess: bool = False
    surroundings: Surroundings = field(default_factory=Surroundings.unseen)

    @property
    def counts(self) -> dict[Status, int]:
        return {each: sum(tag.status is each for tag in self.tags.values()) for each in Status}

    def mirrored(self) -> "Tagged":
        tags = {index: tag.mirrored() for index, tag in self.tags.items()}
        return replace(self, tags=tags, surroundings=self.surroundings.mirrored())


class _Reader:
    """Yields the frames that can be read, and notes which those were."""

    def __init__(self, recording: Recording, on_frame: Callable[[], None] | None) -> None:
        self._recording, self._on_frame = recording, on_frame
        self.indices: list[int] = []
        self.skipped: list[Skipped] = []

    def __iter__(self) -> Iterator[SourceFrame]:
        for frame in self._recording.frames():
            if isinstance(frame, Skipped):
                self.skipped.append(frame)
            else:
                self.indices.append(frame.index)
                yield frame
            if self._on_frame:
                self._on_frame()
        if not self.indices:
            raise InputError(f"{self._recording.path}: none of its images can be read")


def tag_recording(
    recording: Recording,
    options: TaggerOptions = _DEFAULTS,
    on_frame: Callable[[], None] | None = None,
) -> Tagged:
    """Find each frame's pose from its image. `on_frame` is called after every frame.

    If the lens or the mount turns out to be far off, the frames are read and tagged a second time.
    """
    setup, reader = recording.setup, _Reader(recording, on_frame)
    track = tag_frames(((f.image, f.sensors) for f in reader), setup, options)
    warnings = list(track.diagnosis.warnings)
    if track.diagnosis.corrected_setup and options.refine:
        setup, reader = track.diagnosis.corrected_setup, _Reader(recording, on_frame)
        track = tag_frames(((f.image, f.sensors) for f in reader), setup, options)
        if track.diagnosis.is_trusted:
            warnings = [f"{text}. The poses use the fitted values" for text in warnings]
        if not (track.diagnosis.is_trusted and track.diagnosis.corrected_setup):
            warnings += track.diagnosis.warnings
    names, sensors = recording.names, recording.sensors
    tags = {
        index: Tag(names[index], found.pose, found.status, found.confidence, sensors[index].t)
        for index, found in zip(reader.indices, track.estimates, strict=True)
    }
    is_found = any(tag.status is Status.TRACKED for tag in tags.values())
    if not track.diagnosis.is_trusted:
        warnings.append("its poses cannot be trusted, so every frame is marked as lost")
    elif not is_found:
        warnings.append(
            "no frame shows enough field lines to fix its pose; "
            "check --field and --camera, and look at the frames with --overlay DIR"
        )
    elif guessed := [names[reader.indices[number]] for number in track.sides.guessed]:
        shown = ", ".join(map(quoted, guessed[:3])) + (", ..." if len(guessed) > 3 else "")
        warnings.append(
            f"the side of the field is a guess for {len(guessed)} of its frames ({shown}): "
            "neither the motion nor the surroundings tie them to the others"
        )
    return Tagged(
        tags,
        reader.skipped,
        setup,
        warnings,
        list(_sensor_notices(track.mount_prior)),
        side_is_guess=is_found and not track.sides.follows_start,
        surroundings=track.sides.surroundings,
    )


def _sensor_notices(mount_prior: MountPrior) -> Iterator[str]:
    for name, bias in zip(("pitch", "roll"), np.degrees(mount_prior.bias[1:]), strict=True):
        if abs(bias) >= 1:
            way = "low" if bias > 0 else "high"
            yield f"the {name} in frames.csv reads {abs(bias):.1f}° {way}; the poses allow for that"


def accept_tags(
    recording: Recording, tags: list[Tag], on_frame: Callable[[], None] | None = None
) -> Tagged:
    """Take the user's tags, one for each name, for the frames that can be read."""
    reader = _Reader(recording, on_frame)
    return Tagged(
        {frame.index: tags[frame.index] for frame in reader}, reader.skipped, recording.setup
    )


def tag_and_preprocess(
    recording: Recording, tag: Callable[[Tick], Tagged], on_frame: Tick
) -> tuple[Tagged, PreprocessedRecording]:
    tagged = tag(on_frame)
    poses = {n: t.pose for n, t in tagged.tags.items() if t.pose and t.status in USABLE}
    for _ in range(len(recording.names) - len(poses)):
        on_frame()

    def read(indices: Iterable[int]) -> Iterator[tuple[int, Image]]:
        frames = recording.frames(indices)
        return ((frame.index, frame.image) for frame in frames if isinstance(frame, SourceFrame))

    return tagged, preprocess_recording(poses, read, tagged.setup.lens, recording.field, on_frame)
