"""Other tools' files. The values are evo's, pycolmap's, and the matrices in the JSON files."""

import pytest

from realitysim_server.errors import InputError
from realitysim_server.formats.poses import CameraAxes, PoseOptions, Up, read_poses
from tests.pose_texts import as_array

# The rows, the last one's name or time and pose, and why its axes are doubted.
SAMPLES = {
    "trajectory/euroc_groundtruth_head.csv": (
        200,
        1403715529.89714,
        [0.7521, 2.1104, 1.3084, -0.3317, 0.3634, -1.5927],
        "IMU",
    ),
    "trajectory/kitti_format_12col_head.txt": (
        200,
        "199",
        [123.8796, 118.6854, 10.5115, 0.5687, -0.0151, 0.003],
        None,
    ),
    "trajectory/kitti_format_13col_head.txt": (
        200,
        "201",
        [6.4067, 6.2716, 0.5564, 0.5701, -0.01, 0.0138],
        None,
    ),
    "trajectory/tum_format_estimate.txt": (
        100,
        1403636992.25167,
        [-5.5091, 7.1223, -0.858, 2.2279, 0.3286, -1.5679],
        "IMU",
    ),
    "trajectory/tum_format_groundtruth_head.txt": (
        200,
        1403715525.902143,
        [0.5149, 1.9955, 0.9707, -0.5381, 0.3402, -1.5995],
        "IMU",
    ),
    "colmap/crane_mast": (
        8,
        "crane_mast_8.jpg",
        [-5.008, 0.001, 0.5013, 0.0961, -1.2554, 1.4723],
        "y down",
    ),
    "colmap/maupertuis": (
        4,
        "01.jpg",
        [-1.7935, 2.1801, -0.321, 2.8436, -1.5679, -1.273],
        "y down",
    ),
    "colmap/t265": (
        6,
        "leftraw/frame_000000003.jpg",
        [-0.6561, -0.4226, 3.9159, -0.1169, -0.9597, 1.7004],
        "y down",
    ),
    "nerfstudio/lego_transforms_train.json": (
        1,
        "./train/r_0",
        [-0.0538, 3.8455, 1.2081, -1.5568, 0.3044, 0.0],
        None,
    ),
    "nerfstudio/transforms.json": (
        360,
        "images/frame_00360.jpg",
        [0.6146, -0.2277, 2.7795, 2.7918, 1.3685, -0.2236],
        None,
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_read_as_its_own_tools_read_it(shared_data, name):
    count, key, pose, doubt = SAMPLES[name]
    poses = read_poses(shared_data / "formats" / name)
    if doubt:
        with pytest.raises(InputError, match=doubt):
            poses.require_axes()
        poses = read_poses(poses.path, PoseOptions(axes=CameraAxes.OPTICAL, up=Up.Z))
    last = poses.rows[-1]
    assert (len(poses.rows), last.file or round(last.t, 6)) == (count, key)
    assert as_array([last])[0] == pytest.approx(pose, abs=1e-4)
