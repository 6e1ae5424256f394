"""Compares Tsai's model with the Delaunay mesh, on clicked landmarks and on synthetic pairs.

python -m benchmarks.ground_mapping
"""

import csv
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.common import DATA, real, show, truth
from realitysim_server.arrays import Array
from realitysim_server.geometry.field import Field
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.localization.calibration import ground_mappings

GATE_PIXELS = 15
TRIALS = 20


def landmarks(field: Field) -> dict[str, Array]:
    """Return the field points (n, 2) of each kind of landmark that was clicked."""
    radius = (field.center_circle_diameter or 0) / 2
    found = defaultdict(list, G=list(field.posts))
    found["X"] = [*field.penalty_marks, (0, 0), (0, radius), (0, -radius)]
    for one, other in combinations(field.segments, 2):
        ends = np.vstack([line.at(np.array([0.0, 1.0]))[0] for line in (one, other)])
        touching = np.r_[other.distance(*ends[:2].T), one.distance(*ends[2:].T)] < 1e-6
        if touching.any():
            found["L" if touching.sum() == 2 else "T"].append(ends[touching][0])
    return {kind: np.array(points, float) for kind, points in found.items()}


def nearest(
    lens: Lens, pose: Pose, model: dict[str, Array], clicks: list[tuple[str, Array]]
) -> tuple[Array, Array]:
    """Return each click's nearest projected landmark (n, 2) of its kind, and pixel error (n,)."""
    points, errors = [], []
    for kind, pixel in clicks:
        distances = np.nan_to_num(
            np.hypot(*(field_to_pixel(lens, pose, model[kind]) - pixel).T), nan=1e9
        )
        points.append(model[kind][distances.argmin()])
        errors.append(distances.min())
    return np.array(points), np.array(errors)


def real_pairs() -> None:
    recording, poses = real("nao-straight"), truth("nao-straight")
    lens, model, frames = recording.lens, landmarks(recording.field), defaultdict(list)
    with (DATA / "labelled/nao-straight-landmarks.csv").open() as file:
        for row in csv.DictReader(file):
            if row["kind"] in model:
                frames[row["file"]].append((row["kind"], np.array([row["u"], row["v"]], float)))
    pixels, groups, nominal, turned = [], [], [], []
    for number, (name, clicks) in enumerate(frames.items()):
        placed = recording.mount.at(*poses[name][[0, 1, 3]])
        # The robot was placed by hand, up to a few degrees off its nominal heading.
        tries = [replace(placed, yaw=placed.yaw + turn) for turn in np.linspace(-0.15, 0.15, 121)]
        costs = [np.minimum(nearest(lens, at, model, clicks)[1], GATE_PIXELS).sum() for at in tries]
        best = tries[int(np.argmin(costs))]
        points, errors = nearest(lens, best, model, clicks)
        kept = errors < GATE_PIXELS
        pixels.append(np.array([pixel for _, pixel in clicks])[kept])
        groups += [number] * int(kept.sum())
        for found, pose in ((nominal, placed), (turned, best)):
            robot = Pose(pose.x, pose.y, 0.0, pose.yaw)
            found.append(robot.to_camera(np.pad(points[kept], ((0, 0), (0, 1))))[:, :2])
    print(f"{len(groups)} of {sum(map(len, frames.values()))} clicks, {len(set(groups))} frames")
    for title, found in (("Nominal poses", nominal), ("Each frame's heading fitted", turned)):
        fitted = ground_mappings.fit_mappings(
            lens.width, lens.height, np.vstack(pixels), np.vstack(found)
        )
        predictions = ground_mappings.cross_validate(fitted.mesh, groups=np.array(groups))
        comparison = ground_mappings.compare(predictions, fitted.mesh.points, (0.0, 0.0, 0.0))
        show(f"{title}: median errors on held-out frames", *ground_mappings.table(comparison))
        if fit := fitted.tsai:
            camera = fit.camera
            print(
                f"\nfocal {camera.focal:.0f} px (nominal {lens.focal:.0f}), "
                f"height {camera.pose.z:.3f} m, pitch {camera.pose.pitch:.3f}, "
                f"median residual {np.median(fit.residuals):.1f} px"
            )


def synthetic_pairs() -> None:
    """Compare on a lens unlike Tsai's, with noise of 1 px on clicks and 5 mm on positions."""
    lens = Lens(640, 480, 545.0, 545.0, 325.0, 235.0, distortion=(-0.12, 0.05, 0.001, -0.001))
    pose, rng = Pose(0.0, 0.0, 0.5, 0.0, 0.35), np.random.default_rng(0)

    def sample(count: int, far: float) -> tuple[Array, Array]:
        distances, bearings = rng.uniform((0.3, -0.7), (far, 0.7), (20 * count, 2)).T
        points = distances[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        pixels = field_to_pixel(lens, pose, points)
        seen = np.flatnonzero(lens.contains(pixels, margin=-5))[:count]
        return pixels[seen], points[seen]

    for far in (1.0, 6.0):
        predictions, true = [], []
        for _ in range(TRIALS):
            pixels, points = sample(40, far)
            noisy = rng.normal(pixels, 1.0), rng.normal(points, 0.005)
            pixels, points = sample(200, 6.0)
            predictions.append(
                ground_mappings.fit_mappings(lens.width, lens.height, *noisy).to_ground(pixels)
            )
            true.append(points)
        comparison = ground_mappings.compare(
            np.concatenate(predictions, axis=1), np.vstack(true), (0, 0, 0)
        )
        title = f"Synthetic, 40 pairs within {far:g} m: median errors of {TRIALS} trials"
        show(title, *ground_mappings.table(comparison))


if __name__ == "__main__":
    real_pairs()
    synthetic_pairs()
