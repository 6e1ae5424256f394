"""Poses for a recording's frames: from the tagger, or from the user's table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from realitysim_server.arrays import Image
from realitysim_server.db.records import USABLE
from realitysim_server.errors import InputError
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.tags import Tag
from realitysim_server.ingest import tagging_messages as messages
from realitysim_server.ingest.recording.opening import (
    Recording,
    Skipped,
    SourceFrame,
)
from realitysim_server.ingest.setup_estimation import completed_setup
from realitysim_server.interpolation.background.preprocessing import (
    PreprocessedRecording,
    preprocess_recording,
)
from realitysim_server.localization.core.mount_prior import MountPrior
from realitysim_server.localization.offline.keypoints import KeyView
from realitysim_server.localization.offline.surroundings import Surroundings
from realitysim_server.localization.offline.tagger import TaggingResult, tag_frames
from realitysim_server.localization.options import Setup, TaggerOptions, Unknown

Tick = Callable[[], None]
"""A function that is called after each frame, to report progress."""

_DEFAULTS = TaggerOptions()


@dataclass(frozen=True)
class Tagged:
    """The poses of a recording. `tags` go by the frame's index, and leave out skipped frames.

    `setup` has the lens and mount that go with the tags, which may be estimates. `side_is_guess`
    means that all poses together may be mirrored, and `guessed_files` may be mirrored against the
    others. `follows_venue` means that stored frames settled the side. `warnings` name what is
    likely wrong, and `notices` what is only worth knowing.
    """

    tags: dict[int, Tag]
    skipped: list[Skipped]
    setup: Setup
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    side_is_guess: bool = False
    surroundings: Surroundings = field(default_factory=Surroundings.unseen)
    guessed_files: list[str] = field(default_factory=list)
    follows_venue: bool = False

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
    venue: Sequence[KeyView] = (),
) -> Tagged:
    """Find each frame's pose from its image. `on_frame` is called after every frame.

    If the frames show a better lens or mount, they are read and tagged a second time. `venue`
    holds views of stored recordings, which help to place frames and to settle the side.
    """

    def run(setup: Setup) -> tuple[TaggingResult, _Reader]:
        reader = _Reader(recording, on_frame)
        return tag_frames(((f.image, f.sensors) for f in reader), setup, options, venue), reader

    setup = completed_setup(recording, options.parameters)
    result, reader = run(setup)
    warnings, notices = list(result.diagnosis.warnings), []
    if result.diagnosis.corrected_setup and options.refine:
        before, setup = setup, result.diagnosis.corrected_setup
        result, reader = run(setup)
        warnings = [text for text in warnings if not _is_about_an_estimate(text, recording)]
        if result.diagnosis.is_trusted:
            warnings = [f"{text}. The poses use the fitted values" for text in warnings]
        if not (result.diagnosis.is_trusted and result.diagnosis.corrected_setup):
            warnings += result.diagnosis.warnings
        if not warnings and setup.lens != before.lens and not recording.unknown:
            notices.append(
                "the lens was refined by the lines; `realitysim calibrate lens` saves it"
            )
    names = [recording.names[index] for index in reader.indices]
    tags = {
        index: Tag(name, found.pose, found.status, found.confidence, recording.sensors[index].t)
        for index, name, found in zip(reader.indices, names, result.estimates, strict=True)
    }
    is_found = any(tag.status is Status.TRACKED for tag in tags.values())
    if recording.unknown and is_found:
        setup = _with_learned_mount(setup, recording, result.mount_prior)
        notices.append(messages.estimate_notice(recording, setup, result.mount_prior))
    if warning := messages.few_tracked_warning(recording, setup, result, options.parameters):
        warnings.append(warning)
    guessed = [n for n in result.sides.guessed if result.estimates[n].status is not Status.LOST]
    if guessed and is_found:
        warnings.append(messages.guessed_side_warning(names, guessed))
    return Tagged(
        tags,
        reader.skipped,
        setup,
        warnings,
        [*notices, *messages.sensor_notices(result.mount_prior)],
        side_is_guess=is_found and not (result.sides.follows_start or result.sides.follows_venue),
        surroundings=result.sides.surroundings,
        guessed_files=[names[number] for number in guessed],
        follows_venue=result.sides.follows_venue,
    )


def _is_about_an_estimate(warning: str, recording: Recording) -> bool:
    """Return whether a warning blames a value that the tagger itself had estimated."""
    subjects = {Unknown.FOCAL_LENGTH: "lens calibration"}
    return any(warning.startswith(f"the {subjects.get(part, part)}") for part in recording.unknown)


def _with_learned_mount(setup: Setup, recording: Recording, learned: MountPrior) -> Setup:
    height, pitch, _ = learned.nominal.round(4).tolist()
    values = {Unknown.HEIGHT: {"height": height}, Unknown.PITCH: {"pitch": pitch}}
    changes = {k: v for part in recording.unknown for k, v in values.get(part, {}).items()}
    return replace(setup, mount=replace(setup.mount, **changes))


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
