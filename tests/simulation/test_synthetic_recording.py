import math

import numpy as np
import pytest

from realitysim_server.errors import InputError
from realitysim_server.geometry.lens import Lens
from realitysim_server.geometry.pose import Mount, Pose, Status, wrap_angle
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.rendering.synthetic.venue import SyntheticVenue
from realitysim_server.simulation.synthetic_recording import (
    DEMO_LENS,
    DEMO_MOUNT,
    write_synthetic_recording,
)

SMALL = Lens.from_field_of_view(160, 120, 1.0)


def test_the_folder_reads_back_and_shows_the_true_poses(tmp_path):
    truth = write_synthetic_recording(tmp_path / "walk", count=3, seed=2)
    recording = open_recording(tmp_path / "walk")
    assert (recording.lens, recording.mount) == (DEMO_LENS, DEMO_MOUNT)
    assert recording.field == PRESETS["kidsize"]
    assert recording.synthetic
    assert not recording.notices
    assert [(tag.t, tag.status) for tag in truth] == [(t, Status.GIVEN) for t in (0, 0.1, 0.2)]
    venue = SyntheticVenue(seed=2)
    for frame, tag in zip(recording.frames(), truth, strict=True):
        assert (frame.name, frame.sensors.t, frame.sensors.pitch) == (tag.file, tag.t, None)
        assert np.abs(frame.image.astype(int) - venue.render(DEMO_LENS, tag.pose)).mean() < 4


def test_given_poses_are_recorded_with_a_start_that_is_only_rough(tmp_path):
    poses, field = [Pose(1, 0.5, 0.4, 3.1, 0.2), Pose(1, 0.6, 0.4, -3.1, 0.2)], PRESETS["spl"]
    truth = write_synthetic_recording(
        tmp_path, lens=SMALL, field=field, mount=Mount(0.4, 0.2), poses=poses
    )
    recording = open_recording(tmp_path)
    assert [tag.pose for tag in truth] == poses
    assert (recording.lens, recording.field, recording.mount) == (SMALL, field, Mount(0.4, 0.2))
    x, y, yaw = recording.start
    assert math.hypot(x - 1, y - 0.5) == pytest.approx(0.2, abs=0.01)
    assert abs(wrap_angle(yaw - 3.1)) == pytest.approx(0.1, abs=0.01)


def test_the_same_seed_writes_the_same_bytes(tmp_path):
    def fingerprint(name, seed):
        write_synthetic_recording(tmp_path / name, count=2, seed=seed, lens=SMALL)
        return open_recording(tmp_path / name).fingerprint()

    assert fingerprint("a", 5) == fingerprint("b", 5) != fingerprint("c", 6)


def test_another_recording_is_not_overwritten(tmp_path):
    (tmp_path / "images").mkdir()
    (tmp_path / "images" / "00000.jpg").write_bytes(b"mine")
    with pytest.raises(InputError, match="already holds files"):
        write_synthetic_recording(tmp_path, count=1)
    assert (tmp_path / "images" / "00000.jpg").read_bytes() == b"mine"


@pytest.mark.parametrize("count", [0, -1])
def test_a_recording_without_frames_is_refused(tmp_path, count):
    with pytest.raises(InputError, match="at least one frame"):
        write_synthetic_recording(tmp_path, count=count)
