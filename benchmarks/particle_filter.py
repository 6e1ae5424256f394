"""Repeats the experiments of Fu et al. (Table 2, Fig. 9), and times the kernel against NumPy."""

import time
import timeit
from functools import partial

import numpy as np

from benchmarks.common import position_errors, real, show, truth
from realitysim_server.ingest.recording.opening import SourceFrame
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.localization.core.features import observe_image
from realitysim_server.localization.core.measurement_model import MeasurementModel
from realitysim_server.localization.core.scoring import score_poses, score_poses_numpy
from realitysim_server.localization.options import ObservationModel, TaggerOptions

SEEDS = range(5)
FRAMES_WITH_MARKINGS = 26


def filter_alone(model: ObservationModel, particles: int) -> list[str]:
    recording, true = real("nao-straight"), truth("nao-straight")
    errors, started = [], time.perf_counter()
    for seed in SEEDS:
        tagged = tag_recording(recording, TaggerOptions(model, particles, False, seed))
        errors.append(position_errors(tagged, true)[:FRAMES_WITH_MARKINGS])
    seconds = (time.perf_counter() - started) / len(SEEDS) / len(recording.names)
    means = 100 * np.mean(errors, axis=1)
    median = 100 * np.median(errors)
    return [f"{means.mean():.1f}", f"{means.max():.1f}", f"{median:.1f}", f"{1000 * seconds:.0f}"]


def kernel(name: str) -> list[str]:
    recording = real(name)
    frame, measurement_model = (
        next(recording.frames()),
        MeasurementModel(recording.field, recording.lens),
    )
    assert isinstance(frame, SourceFrame) and recording.start
    seen = measurement_model.observe(observe_image(frame.image, recording.lens)[1])
    pose = recording.mount.at(*recording.start).as_array()
    poses = pose + np.random.default_rng(0).normal(0, 0.05, (800, 6))
    arguments = (
        poses,
        measurement_model.sampler.around(pose, 0.2),
        seen.likelihood(ObservationModel.GAUSS, 0),
    )
    fast, plain = (
        min(timeit.repeat(partial(score, *arguments), number=10, repeat=10)) * 100
        for score in (score_poses, score_poses_numpy)
    )
    return [name, f"{plain:.2f}", f"{fast:.2f}", f"{plain / fast:.1f}"]


def main() -> None:
    tag_recording(real("nao-straight"), TaggerOptions(refine=False))  # This compiles the kernels.
    columns = ["Mean, cm", "Worst seed, cm", "Median, cm", "ms a frame"]
    rows = ([model, *filter_alone(model, 800)] for model in ObservationModel)
    show("Observation models: nao-straight 1–26, --no-refine", ["Model", *columns], rows)
    counts = (25, 50, 100, 200, 400, 800, 1600, 3200)
    sweep = ([count, *filter_alone(ObservationModel.GAUSS, count)] for count in counts)
    show("Particle counts, Gauss model", ["Particles", *columns], sweep)
    header = ["Recording", "NumPy, ms", "Compiled, ms", "Ratio"]
    show("Scoring 800 particles", header, map(kernel, ("nao-straight", "fisheye-match")))


if __name__ == "__main__":
    main()
