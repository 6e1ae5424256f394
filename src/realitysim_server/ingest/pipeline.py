"""The ingest pipeline, which reads recordings, tags their frames and stores them."""

import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from realitysim_server.db.checks import check_same_field
from realitysim_server.db.store import NewFrame, RecordingInfo, Store
from realitysim_server.errors import InputError, NotFoundError
from realitysim_server.formats.poses.options import NO_OPTIONS, GivenPoses, PoseOptions
from realitysim_server.imaging.decoding import image_format
from realitysim_server.ingest.alignment import align_with_venue, venue_views
from realitysim_server.ingest.given_poses import accept_poses, check_poses
from realitysim_server.ingest.parallel.cluster import Cluster
from realitysim_server.ingest.parallel.cluster_task import Task
from realitysim_server.ingest.parallel.workers import Job, run_jobs
from realitysim_server.ingest.recording.opening import (
    Recording,
    RecordingOptions,
    open_recording,
)
from realitysim_server.ingest.tagging import Tagged, tag_and_preprocess, tag_recording
from realitysim_server.interpolation.background.preprocessing import (
    PreprocessedRecording,
)
from realitysim_server.localization.offline.keypoints import KeyView
from realitysim_server.localization.options import TaggerOptions
from realitysim_server.parsing.text_file import naming

_DEFAULTS = TaggerOptions()


@dataclass(frozen=True)
class Outcome:
    """The result of ingesting one recording. `tagged` is None if the venue already had it."""

    recording: Recording
    stored: RecordingInfo
    tagged: Tagged | None
    notices: list[str]


def open_for_venue(
    paths: Sequence[Path], options: RecordingOptions, store: Store | None, venue: str
) -> list[Recording]:
    """Open and check all recordings before any is tagged.

    A recording that names no field gets the field of the first recording, or else of the venue.
    """
    venue_field = None
    with suppress(NotFoundError):
        venue_field = store.venue(venue).field if store else None
    recordings: list[Recording] = []
    for path in paths:
        fallback = recordings[0].field if recordings else venue_field
        recordings.append(open_recording(path, options, fallback_field=fallback))
        with naming(path):
            check_same_field(venue, recordings[0].field, recordings[-1].field)
            if store:
                store.check_venue(venue, recordings[-1].field)
    return recordings


def ingest_recordings(
    store: Store,
    venue: str,
    recordings: Sequence[Recording],
    options: TaggerOptions = _DEFAULTS,
    *,
    poses: Path | None = None,
    pose_options: PoseOptions = NO_OPTIONS,
    replace: bool = False,
    workers: int = 1,
    cluster: Cluster | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Generator[Outcome, None, None]:
    """Store the recordings in order, each atomically, and yield the outcome of each.

    `poses` is a pose file to use instead of tagging; it overrides a recording's own. With
    `replace`, a recording that the venue already has is tagged again, as one without a usable frame
    always is. `on_progress` receives the number of frames done and the total. A `cluster` replaces
    the local `workers`.
    """
    fingerprints = [recording.fingerprint() for recording in recordings]
    given = [GivenPoses(poses, pose_options) if poses else each.poses for each in recordings]
    jobs: dict[int, Job] = {}
    replaced: set[int] = set()
    views: dict[str, list[KeyView]] = {}
    notices: list[list[str]] = [[] for _ in recordings]
    for number, (recording, fingerprint) in enumerate(zip(recordings, fingerprints, strict=True)):
        store.check_venue(venue, recording.field)
        known = store.find_recording(venue, fingerprint)
        is_new = replace or known is None or known.usable_count == 0
        if not is_new or fingerprints.index(fingerprint) < number:
            continue
        if known:
            replaced.add(number)
        if given_poses := given[number]:
            checked = check_poses(given_poses, recording, options.parameters, will_store=True)
            notices[number] = checked.reading.notices
            tag = partial(accept_poses, recording, checked, options.parameters)
        else:
            left_out = fingerprint if known else ""
            if left_out not in views:
                views[left_out] = venue_views(store, venue, left_out, options.parameters)
            tag = partial(tag_recording, recording, options, venue=views[left_out])
        jobs[number] = partial(tag_and_preprocess, recording, tag)

    total = sum(len(recordings[number].names) for number in jobs)
    tasks = [Task(recordings[number], fingerprints[number], job) for number, job in jobs.items()]
    with cluster.run(tasks) if cluster else run_jobs(list(jobs.values()), workers) as running:

        def report() -> None:
            if on_progress:
                # Each frame is read twice: once to tag it, and once to preprocess it.
                on_progress(sum(map(running.frames_done, range(len(jobs)))) // 2, total)

        job_numbers = {number: job_number for job_number, number in enumerate(jobs)}
        for number, recording in enumerate(recordings):
            fingerprint = fingerprints[number]
            if number not in jobs:
                if (stored := store.find_recording(venue, fingerprint)) is None:
                    raise InputError(f"{recording.path} was deleted meanwhile; ingest it again")
                yield Outcome(recording, stored, None, [])
                continue
            # Writing images is mostly waiting for the disk, so it runs while the jobs tag.
            images = _put_images(store, recording, report)
            try:
                tagged, preprocessed = running.take(job_numbers[number], report)
            except BrokenProcessPool as error:
                raise InputError(
                    f"{recording.path}: the process that tagged it was killed, perhaps for lack "
                    "of memory; run the command again, with fewer --workers"
                ) from error
            report()
            if (given_poses := given[number]) is None:
                tagged = align_with_venue(
                    tagged, recording, fingerprint, store, venue, options.parameters
                )
            stored = store.add_recording(
                venue,
                recording.field,
                recording.name,
                fingerprint,
                tagged.setup.lens,
                tagged.setup.mount,
                _new_frames(recording, tagged, preprocessed, images),
                recording.synthetic,
                side_is_guess=given_poses.side_is_guess if given_poses else tagged.side_is_guess,
                replace=number in replaced,
                background_model=preprocessed.background_model.to_bytes()
                if preprocessed.background_model
                else None,
            )
            yield Outcome(recording, stored, tagged, notices[number])


def _put_images(
    store: Store, recording: Recording, report: Callable[[], None]
) -> dict[int, tuple[str, str]]:
    """Store the readable frames' images, and return their hashes and formats by frame index."""
    formats: dict[int, str] = {}
    # Use a copy of the reader, because the tagger is at another position in the same file.
    source = pickle.loads(pickle.dumps(recording.source))

    def files() -> Iterator[bytes]:
        for index in range(len(recording.names)):
            report()
            try:
                data = source.read(index)
                formats[index] = image_format(data)
            except InputError:
                continue  # The tagger reports this frame as skipped.
            yield data

    hashes = store.put_images(files())
    return dict(zip(formats, zip(hashes, formats.values(), strict=True), strict=True))


def _new_frames(
    recording: Recording,
    tagged: Tagged,
    preprocessed: PreprocessedRecording,
    images: dict[int, tuple[str, str]],
) -> Iterator[NewFrame]:
    for index, tag in tagged.tags.items():
        if index not in images:
            raise InputError(f"{recording.path}: {tag.file} changed while it was read; try again")
        preprocessed_frame = preprocessed.frames.get(index)
        derived = (
            (preprocessed_frame.sharpness, preprocessed_frame.dynamic_mask)
            if preprocessed_frame
            else (None, None)
        )
        yield NewFrame(tag, *images[index], recording.sensors[index], *derived)
