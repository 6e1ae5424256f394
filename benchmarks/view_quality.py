"""Scores served images against held-out frames, off the recorded path, and through the tagger."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import ingested, show
from benchmarks.line_pixels import distance_to_model, share_on_lines
from realitysim_server.arrays import Image
from realitysim_server.db.catalog import IndexedVenue
from realitysim_server.evaluation.views.held_out import evaluate_views, hold_out
from realitysim_server.evaluation.views.image_metrics import line_displacement
from realitysim_server.geometry.pose import Pose, mirror_poses, pose_difference
from realitysim_server.geometry.projection import ray_to_ground
from realitysim_server.geometry.tags import Sensors
from realitysim_server.imaging.decoding import decode_image
from realitysim_server.interpolation.frames import Scene
from realitysim_server.localization.offline.tagger import tag_frames
from realitysim_server.localization.options import Setup, TaggerOptions
from realitysim_server.views.requests import ViewRequest
from realitysim_server.views.service import Views

OFF_PATH_VIEWS, ROUND_TRIPS = 300, 100


def held_out(views: Views, venue: IndexedVenue, recording: int | None) -> Iterator[list[str]]:
    report = evaluate_views(views, *hold_out(venue, 5, recording), limit=1000).as_dict()
    for method, own in report["methods"].items():
        figures = f"{own['psnr']:.1f}", f"{own['ssim']:.3f}", f"{own['sharpness']:.0%}"
        yield [method, own["frames"], *figures, f"{own['line_displacement']:.1f}"]


def off_the_path(views: Views, venue: IndexedVenue) -> Iterator[tuple[Image, Pose]]:
    """Yield served JPEG views on the carpet, up to 2 m from a stored pose, with any heading."""
    rng, poses = np.random.default_rng(0), venue.index.frames.poses
    while True:
        x, y, z, _, pitch, roll = poses[rng.integers(len(poses))]
        away, angle, yaw = 2 * np.sqrt(rng.random()), *rng.uniform(-np.pi, np.pi, 2)
        x, y = x + away * np.cos(angle), y + away * np.sin(angle)
        if np.all(np.abs([x, y]) < venue.info.field.half_carpet):
            view = views.view(
                venue.info.name, ViewRequest(x, y, yaw, z, pitch, roll, scene=Scene.EMPTY)
            )
            yield decode_image(view.data), view.metadata.pose


def not_carpet(image: Image, venue: IndexedVenue, pose: Pose) -> float:
    """Return the share of carpet pixels, away from the lines, that are dark or not green."""
    field, lens = venue.info.field, venue.lens
    ground = ray_to_ground(pose, lens.rays)
    bare = np.all(np.abs(ground) < [field.length / 2, field.width / 2], axis=-1)
    bare &= (field.distance_to_markings(ground) > 0.1) & (distance_to_model(field, lens, pose) > 6)
    blue, green, red = cv2.blur(image, (3, 3))[bare].T.astype(float)
    if len(green) < 1000:
        return np.nan
    return float(
        np.mean((green < 1.5 * blue) | (green < 1.05 * red) | (green < 0.4 * np.median(green)))
    )


def main() -> None:
    header = ["Method", "Frames", "PSNR, dB", "SSIM", "Sharpness", "Lines, px"]
    with tempfile.TemporaryDirectory() as scratch:
        with ingested(Path(scratch, "lab"), "lab", "nao-straight", "nao-grid") as store:
            views, straight = Views(store), store.recording("lab", "nao-straight").id
            rows = held_out(views, views.catalog.venue("lab"), straight)
            show("nao-grid stored, nao-straight asked for", header, rows)
        with ingested(Path(scratch, "match"), "match", "fisheye-match") as store:
            views = Views(store)
            venue = views.catalog.venue("match")
            show("fisheye-match, every 5th frame stored", header, held_out(views, venue, None))
            seen = [
                view
                for _, view in zip(range(OFF_PATH_VIEWS), off_the_path(views, venue), strict=False)
            ]

    field, lens = venue.info.field, venue.lens
    medians = np.array([line_displacement(image, lens, pose, field) for image, pose in seen], float)
    shares = np.array([share_on_lines(image, field, lens, pose) for image, pose in seen])
    non_carpet = np.array([not_carpet(image, venue, pose) for image, pose in seen])
    rows = [
        ["Views whose lines' median is within 3 px", f"{np.mean(medians[medians >= 0] <= 3):.1%}"],
        [
            "Views with half their line pixels within 3 px",
            f"{np.mean(shares[shares >= 0] >= 0.5):.1%}",
        ],
        ["Bare carpet that is anything else, mean", f"{np.nanmean(non_carpet):.2%}"],
        ["The same in the worst view", f"{np.nanmax(non_carpet):.2%}"],
    ]

    trips = seen[:ROUND_TRIPS]
    setup = Setup(field, lens, venue.info.recordings[0].mount, stills=True)
    track = tag_frames(((image, Sensors()) for image, _ in trips), setup, TaggerOptions())
    errors = np.full((len(trips), 2), np.inf)
    for error, estimate, (_, pose) in zip(errors, track.estimates, trips, strict=True):
        if estimate.pose:
            found = estimate.pose.as_array()
            gaps = pose_difference(np.array([found, mirror_poses(found)]), pose.as_array())
            error[:] = np.linalg.norm(gaps[np.argmin(np.abs(gaps[:, 3]))].reshape(2, 3), axis=1)
    meters, radians = np.median(errors, axis=0)
    rows.append(
        ["Tagged as stills, median error", f"{100 * meters:.1f} cm, {np.degrees(radians):.2f}°"]
    )
    show(f"{OFF_PATH_VIEWS} poses up to 2 m off the path, scene=empty", ["Figure", "Value"], rows)


if __name__ == "__main__":
    main()
