"""Compares the tagger with structure from motion. Needs `pip install pycolmap`."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pycolmap

from benchmarks.common import edited_copy, poses_of, real, show, truth
from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Status
from realitysim_server.ingest.recording.opening import Recording, open_recording
from realitysim_server.ingest.tagging import tag_recording

MATCH_FRAMES = 150


def reconstruct(recording: Recording, scratch: Path) -> Array:
    """Return the camera centers (frames, 3) of the largest model, NaN where there is none.

    COLMAP gets the true calibration, sequential matching, and one thread like the tagger.
    """
    lens, database, images = recording.lens, scratch / "colmap.db", recording.frames_path
    reader = pycolmap.ImageReaderOptions()
    reader.camera_model = "OPENCV_FISHEYE" if lens.is_fisheye else "OPENCV"
    # COLMAP's pixel centers lie at half-integer coordinates.
    values = lens.fx, lens.fy, lens.cx + 0.5, lens.cy + 0.5, *lens.distortion[:4]
    reader.camera_params = ",".join(map(str, values))
    pycolmap.extract_features(
        database,
        images,
        camera_mode=pycolmap.CameraMode.SINGLE,
        reader_options=reader,
        extraction_options=pycolmap.FeatureExtractionOptions(num_threads=1),
    )
    pycolmap.match_sequential(database, pycolmap.FeatureMatchingOptions(num_threads=1))
    options = pycolmap.IncrementalPipelineOptions(
        num_threads=1, random_seed=0, ba_refine_focal_length=False, ba_refine_extra_params=False
    )
    models = pycolmap.incremental_mapping(database, images, scratch, options)
    centers = np.full((len(recording.names), 3), np.nan)
    if models:
        largest = max(models.values(), key=lambda model: model.num_reg_images())
        for image in largest.images.values():
            if image.has_pose:
                centers[recording.names.index(image.name)] = image.projection_center()
    return centers


def aligned_error(centers: Array, true: Array) -> str:
    """Return the mean distance after the best similarity transform (Umeyama's method)."""
    known = np.isfinite(centers[:, 0] + true[:, 0])
    if known.sum() < 4:
        return "too few frames"
    a, b = (points[known] - points[known].mean(axis=0) for points in (centers, true))
    left, singular_values, right = np.linalg.svd(b.T @ a)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    moved = a @ (left * signs @ right).T * (singular_values @ signs) / np.sum(a * a)
    return f"{100 * np.linalg.norm(moved - b, axis=1).mean():.1f} ({known.sum()} frames)"


def compare(name: str, count: int) -> Iterator[list[object]]:
    whole, rows = real(name), truth(name)
    true = np.array([rows.get(file, np.full(6, np.nan))[:3] for file in whole.names[:count]])
    true[:, 2] = np.nan_to_num(true[:, 2], nan=whole.mount.height)
    with tempfile.TemporaryDirectory() as scratch:
        recording = open_recording(edited_copy(whole, Path(scratch) / name, range(count)))
        started = time.perf_counter()
        tagged = tag_recording(recording)
        ours = time.perf_counter() - started
        centers = reconstruct(recording, Path(scratch))
        theirs = time.perf_counter() - started - ours
    placed = f"{tagged.counts[Status.TRACKED]} + {tagged.counts[Status.PREDICTED]} predicted"
    error = aligned_error(poses_of(tagged)[:, :3], true)
    yield [f"{name}, {count} frames", "Reality Sim", placed, error, f"{ours:.1f}", "1"]
    registered, error = np.isfinite(centers[:, 0]).sum(), aligned_error(centers, true)
    yield ["", "pycolmap", registered, error, f"{theirs:.1f}", f"{theirs / ours:.0f}"]


def main() -> None:
    pycolmap.logging.minloglevel = 3
    tag_recording(real("nao-stills"))  # This compiles the kernels.
    tag_recording(real("nao-straight"))
    rows = [*compare("nao-straight", 30), *compare("fisheye-match", MATCH_FRAMES)]
    header = ["Recording", "Tool", "Registered", "Mean error, cm", "Seconds", "Ratio"]
    show(f"Against pycolmap {pycolmap.__version__}, one thread each", header, rows)


if __name__ == "__main__":
    main()
