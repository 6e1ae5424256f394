"""The camera's estimates against a simulated camera, and its effects against geometry."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Pose
from realitysim_server.geometry.projection import field_to_pixel
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.interpolation.warp.mesh import mesh_of
from realitysim_server.rendering.camera.blur import motion_blur
from realitysim_server.rendering.camera.exposure_swings import Swings, measure_swings, swing_gains
from realitysim_server.rendering.camera.exposure_time import estimate_exposure_time
from realitysim_server.rendering.camera.motion import image_motion, path_velocities, surface_ranges
from realitysim_server.rendering.camera.noise import add_missing_noise, flat_blocks, noise_by_level
from realitysim_server.rendering.camera.sharpening import edge_profiles, sharpening_amount
from tests.walks import FIELD, render

PINHOLE = Lens.from_field_of_view(240, 144, 1.0)
FISHEYE = Lens.from_field_of_view(240, 180, 2.4, "equidistant")


@pytest.mark.parametrize("lens", [PINHOLE, FISHEYE])
def test_image_motion_is_that_of_projected_ground_points(lens):
    rng = np.random.default_rng(0)
    for _ in range(10):
        at = rng.uniform([-1, -1, 0.4, -3, 0.8, -0.3], [1, 1, 0.8, 3, 1.5, 0.3])
        pose, rates = Pose.from_array(at), rng.normal(size=6)
        rays = lens.unproject(rng.uniform([90, 60], [150, 120], (5, 2)))
        ranges = surface_ranges(pose, rays, FIELD)
        points = pose.to_field(rays * ranges[:, None])
        before, after = (
            field_to_pixel(lens, Pose.from_array(at + t * rates), points) for t in (-1e-4, 1e-4)
        )
        assert points[:, 2] == pytest.approx(0, abs=1e-9)
        found = image_motion(lens, pose, rays, ranges, rates)
        assert found == pytest.approx((after - before) / 2e-4, abs=0.05)


def test_a_path_s_velocity_wraps_around_and_ignores_a_jump():
    poses = np.zeros((5, 6))
    poses[:, 0], poses[:, 2], poses[:, 3] = [0, 0.1, 0.3, 4, 8], np.nan, [3.1, -3.1, -3.1, 0, 0]
    rates = path_velocities(poses, np.arange(5) / 10)
    assert rates[:3, 0] == pytest.approx([1, 1.5, 2]) and not rates[:3, 2].any()
    assert rates[0, 3] == pytest.approx(0.83, abs=0.01) and np.isnan(rates[3:]).all()


@pytest.mark.parametrize("streak", [(4, 0), (0, 12), (-18, 24)])
def test_a_spot_becomes_a_centered_streak_of_the_right_length(streak):
    v, u = np.indices((144, 240))
    spot = 250 * np.exp(-((u - 120) ** 2 + (v - 70) ** 2) / 18)
    mesh, image = mesh_of(PINHOLE), cv2.merge([np.rint(spot).astype(np.uint8)] * 3)
    blurred = motion_blur(image, np.full((*mesh.shape, 2), streak, float), mesh.step, 2.5)
    old, new = (cv2.moments(each[..., 0]) for each in (image, blurred))
    assert (new["m10"] / new["m00"], new["m01"] / new["m00"]) == pytest.approx((120, 70), abs=0.4)
    added = [new[key] / new["m00"] - old[key] / old["m00"] for key in ("mu20", "mu02")]
    assert added == pytest.approx(np.square(streak) / 12, rel=0.15, abs=0.4)


def scanning(exposure_time, yaw_of):
    """The estimate for a camera at 20 Hz that averages many sharp images into each frame."""
    times, start = np.arange(24) / 20, Pose(1.0, 0.3, 0.7, 0.0, 0.1)
    wide = Lens.from_field_of_view(640, 240, 1.9)
    panorama, rays = render(start, lens=wide), PINHOLE.rays[::4, ::4]

    def sharp(t):
        turned = replace(start, yaw=yaw_of(t)).field_from_camera
        where = wide.project(rays @ (turned.T @ start.field_from_camera)).astype(np.float32)
        return cv2.remap(panorama, cv2.resize(where, (240, 144)), None, cv2.INTER_LINEAR)

    def read(row):
        instants = times[row] + exposure_time * (np.arange(9) - 4) / 9
        image = np.mean([*map(sharp, instants)], axis=0).round().astype(np.uint8)
        return PosedImage(image, PINHOLE, Pose.from_array(poses[row]))

    poses = np.array([replace(start, yaw=yaw_of(t)).as_array() for t in times])
    return estimate_exposure_time(poses, times, read, FIELD)


@pytest.mark.parametrize("seconds", [0, 0.012, 0.03])
def test_the_exposure_time_is_found_from_a_scanning_head(seconds):
    found = scanning(seconds, lambda t: 0.3 * np.sin(5 * t))
    # At the fastest turn, 3 ms blur one pixel.
    assert found == pytest.approx(seconds, rel=0.15, abs=0.003)


def test_a_camera_that_reverses_at_every_frame_has_no_known_exposure_time():
    assert scanning(0.01, lambda t: 0.1 * np.cos(20 * np.pi * t)) is None


def noise_of(image):
    return noise_by_level(flat_blocks(image))


def test_noise_is_measured_by_brightness_and_only_what_is_missing_is_added():
    rng, levels = np.random.default_rng(0), np.repeat([48, 176], 160)[None, :] * np.ones((160, 1))
    clean, noisy = (
        cv2.merge([np.rint(rng.normal(levels, share * levels)).astype(np.uint8)] * 3)
        for share in (0, 1 / 32)
    )
    textured = np.vstack(
        [noisy, *[cv2.resize(rng.integers(0, 99, (40, 80, 3), "u1"), (320, 160))] * 3]
    )
    measured = noise_of(textured)
    assert (measured[1], measured[5]) == pytest.approx((1.5, 5.5), rel=0.1)
    assert measured[3] is None
    for image, scale in ((clean, 1), (noisy, 1), (clean, 0.5)):
        again = noise_of(add_missing_noise(image, measured, scale, rng))
        assert (again[1], again[5]) == pytest.approx((1.5 * scale, 5.5 * scale), rel=0.15)


@pytest.mark.parametrize("amount", [0, 0.6, 1.5])
def test_sharpening_is_measured_from_edges(amount):
    rng, image = np.random.default_rng(0), np.full((960, 1280), 70, np.float32)
    for center in rng.integers(0, 1280, (14, 2)).tolist():
        cv2.circle(image, center, 110, 170, -1)
    image = cv2.GaussianBlur(
        cv2.resize(image, (320, 240), interpolation=cv2.INTER_AREA), (0, 0), 0.7
    )
    image += amount * (image - cv2.GaussianBlur(image, (0, 0), 1)) + rng.normal(size=image.shape)
    profiles = edge_profiles(cv2.merge([np.rint(image).astype(np.uint8)] * 3))
    assert sharpening_amount(profiles) == pytest.approx(amount, rel=0.2, abs=0.15)


def test_swings_that_follow_the_pose_are_not_added_again():
    rng, poses = np.random.default_rng(0), np.zeros((400, 6))
    poses[:, 3] = np.linspace(-1, 1, 400)
    logs = 0.3 * poses[:, 3:4] + rng.normal(0, 0.05, (400, 1))
    whole, local = measure_swings(poses, np.exp(logs + rng.normal(0, [0.02, 0, 0.02], (400, 3))))
    assert (local.brightness, local.white_balance) == pytest.approx((0.05, 0.02), rel=0.15)
    assert whole.brightness > 0.15


def test_drawn_swings_have_the_measured_size_and_drift_from_seed_to_seed():
    logs = np.log([swing_gains(Swings(0.1, 0.02), seed, 8) for seed in range(1000)])
    assert (logs[:, 1].std(), np.std(logs[:, 0] - logs[:, 1])) == pytest.approx(
        (0.1, 0.02), rel=0.2
    )
    assert np.diff(logs[:, 1]).std() < 0.03
