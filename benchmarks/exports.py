"""Checks that other tools read the exports correctly. Needs `pip install evo pycolmap`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pycolmap
from evo.core import metrics, sync
from evo.core.trajectory import Plane
from evo.tools import file_interface

from benchmarks.common import show
from realitysim_server.db.records import NewFrame
from realitysim_server.db.store import Store
from realitysim_server.evaluation.poses.comparison import compare_poses
from realitysim_server.formats.poses import OutputFormat
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.geometry.tags import Sensors, Tag
from realitysim_server.ingest.export import export_poses
from realitysim_server.ingest.given_poses import write_pose_table

FIELD = PRESETS["spl"]
LENSES = {
    "pinhole": Lens(640, 480, 520, 523, 317.2, 243.9),
    "plumb_bob": Lens(640, 480, 520, 523, 317.2, 243.9, distortion=(-0.2, 0.08, 1e-3, -2e-3, 0.01)),
    "rational": Lens(
        640,
        480,
        520,
        523,
        317.2,
        243.9,
        "rational_polynomial",
        (0.1, 0.02, 1e-3, 0, 0, 0.2, 0.01, 0.003),
    ),
    "fisheye": Lens(640, 480, 290, 291, 322.5, 236.1, "equidistant", (0.01, -0.02, 0.003, 1e-3)),
}
FRAMES = 100


def tags_of(poses: np.ndarray) -> list[Tag]:
    return [
        Tag(f"frame {n}.ppm", Pose.from_array(pose), Status.TRACKED, 1.0, 1.7e9 + n / 30)
        for n, pose in enumerate(poses)
    ]


def add(store: Store, venue: str, name: str, lens: Lens, tags: list[Tag]) -> None:
    image = store.put_image(b"P6 640 480 255\n" + bytes(640 * 480 * 3))
    frames = [NewFrame(tag, image, "ppm", Sensors(tag.t)) for tag in tags]
    store.add_recording(venue, FIELD, name, name, lens, Mount(0.5), frames)


def against_evo(store: Store, scratch: Path, true: np.ndarray, found: np.ndarray) -> bool:
    """Return whether evo's errors on the TUM exports equal those of `evaluate poses`."""
    for venue, poses in (("true", true), ("found", found)):
        add(store, venue, "walk", LENSES["pinhole"], tags_of(poses))
        export_poses(store, venue, None, scratch / venue, OutputFormat.TUM)
    write_pose_table(scratch / "true.csv", tags_of(true))
    ours = compare_poses(scratch / "found", scratch / "true.csv").errors["position"]
    pair = sync.associate_trajectories(
        *(file_interface.read_tum_trajectory_file(scratch / name) for name in ("true", "found"))
    )
    is_valid = all(trajectory.check()[0] for trajectory in pair)
    for trajectory in pair:
        trajectory.project(Plane.XY)
    (ape := metrics.APE(metrics.PoseRelation.translation_part)).process_data(pair)
    theirs = ape.get_all_statistics()
    rows = [(name, getattr(ours, name), theirs[name]) for name in ("mean", "median", "rmse", "max")]
    show(
        f"Position error in the plane, of {ours.count} and {len(ape.error)} poses",
        ["cm", "evaluate poses", "evo APE"],
        ([name, f"{100 * own:.6f}", f"{100 * other:.6f}"] for name, own, other in rows),
    )
    return is_valid and all(abs(own - other) < 1e-9 for _, own, other in rows)


def against_pycolmap(store: Store, scratch: Path, poses: np.ndarray) -> bool:
    tags = tags_of(poses[:20])
    for name, lens in LENSES.items():
        add(store, "lenses", name, lens, tags)
    export_poses(store, "lenses", None, scratch / "model", OutputFormat.COLMAP)
    model = pycolmap.Reconstruction(scratch / "model/sparse/0")
    points, rows = FIELD.sample_markings(0.25)[0], []
    for name, lens in LENSES.items():
        gaps = []
        for tag in tags:
            assert tag.pose
            image = model.find_image_with_name(f"{name}/{tag.file.replace(' ', '_')}")
            assert (scratch / "model/images" / image.name).is_file()
            pixels = field_to_pixel(lens, tag.pose, points)
            for index in np.flatnonzero(lens.contains(pixels)):
                # COLMAP's pixel centers lie at half-integer coordinates.
                gaps.append(np.hypot(*(image.project_point(points[index]) - 0.5 - pixels[index])))
        rows.append((name, image.camera.model.name, len(gaps), max(gaps)))
    show(
        "Points on the field's lines, projected by pycolmap and here",
        ["lens", "COLMAP model", "points", "largest gap, px"],
        ([*row[:3], f"{row[3]:.1e}"] for row in rows),
    )
    return all(row[3] < 1e-6 for row in rows)


def main() -> None:
    random = np.random.default_rng(0)
    true = random.uniform((-4, -3, 0.4, -3, 0, -0.1), (4, 3, 0.6, 3, 0.7, 0.1), (FRAMES, 6))
    found = true + random.normal(0, 0.02, true.shape)
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "store") as store:
        agree = (
            against_evo(store, Path(folder), true, found),
            against_pycolmap(store, Path(folder), true),
        )
    if not all(agree):
        sys.exit("the tools disagree")


if __name__ == "__main__":
    main()
