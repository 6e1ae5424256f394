"""Completes a recording's setup from its frames: the colors, and any numbers that nobody gave."""

from dataclasses import replace
from functools import partial

from realitysim_server.ingest.recording.opening import Recording
from realitysim_server.localization.calibration.check import Sample, pick_samples
from realitysim_server.localization.calibration.estimation import estimate_setup
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.options import Setup
from realitysim_server.localization.parameters.tagging import TaggingParameters
from realitysim_server.vision.field.color_learning import sample_colors
from realitysim_server.vision.field.field_colors import FieldColors
from realitysim_server.vision.field.lines import working_lens


def recording_colors(recording: Recording) -> FieldColors | None:
    """Learn the colors of carpet and paint from frames that are spread over the recording."""
    return sample_colors([partial(recording.source.image, n) for n in range(len(recording.names))])


def completed_setup(recording: Recording, parameters: TaggingParameters) -> Setup:
    """Return the setup with its colors, and with estimates for what is `unknown`.

    If the frames allow no estimate, the placeholders stay.
    """
    setup = replace(recording.setup, colors=recording_colors(recording))
    if not recording.unknown:
        return setup
    limits, working = (
        parameters.calibration.estimation,
        replace(setup, lens=working_lens(setup.lens)),
    )
    samples = rich_samples(recording, working, limits.frames, limits.samples, parameters)
    if (
        found := estimate_setup([*samples.values()], working, recording.unknown, parameters)
    ) is None:
        return setup
    return found.setup.at_size_of(setup.lens, working.lens)


def rich_samples(
    recording: Recording, setup: Setup, frames: int, count: int, parameters: TaggingParameters
) -> dict[int, Sample]:
    """Return up to `count` samples with many line points, from `frames` evenly spread frames.

    The keys are the frames' indices. The `setup` must have the working lens.
    """
    samples = [
        (
            frame.index,
            Sample(observe_image(frame.image, setup.lens, setup.colors)[1], frame.sensors),
        )
        for frame in recording.sample_frames(frames)
    ]
    amounts = [sample.features.amount for _, sample in samples]
    return dict(samples[n] for n in pick_samples(amounts, count, parameters.calibration.check))
