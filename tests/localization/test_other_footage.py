"""Other teams' recordings. The floors lie just below the figures of docs/benchmarks.md."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import real
from benchmarks.other_footage import right_and_wrong
from benchmarks.ridge_check import RIGHT_SHARE, share_on_ridges
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.tagging import tag_recording
from tests.walks import FIELD, LENS, POSES, render


def test_the_ridge_check_tells_a_true_pose_from_one_beside_it():
    pose = POSES[4]
    beside = replace(pose, pitch=pose.pitch + 0.06, yaw=pose.yaw + 0.06)
    assert share_on_ridges(render(pose), FIELD, LENS, pose) > 0.9
    assert share_on_ridges(render(pose), FIELD, LENS, beside) < RIGHT_SHARE


@pytest.mark.parametrize(("name", "floor"), [("kidsize-scan", 0.55), ("yellow-turf", 0.6)])
def test_a_scanning_head_and_a_yellow_cast_are_tracked(shared_data, name, floor):
    recording = real(name)
    right, wrong = right_and_wrong(recording, tag_recording(recording))
    assert right >= floor and wrong <= 0.02


def test_stills_that_face_the_same_way_get_the_same_heading(shared_data):
    tagged = tag_recording(real("middle-size"))
    tracked = (tag for tag in tagged.tags.values() if tag.status is Status.TRACKED)
    yaws = {tag.file[-10:-4]: tag.pose.yaw for tag in tracked}
    assert len(yaws) >= 34
    # All of these show the same corner of the ceiling. Two show so little that they may be lost.
    assert np.cos(yaws["070740"] - yaws["063114"]) > 0.9
    assert all(np.cos(yaws[n] - yaws["063114"]) > 0.9 for n in {"070242", "070243"} & set(yaws))


def test_corners_of_a_wrong_preset_are_not_tracked(shared_data):
    tagged = tag_recording(replace(real("small-size"), field=PRESETS["ssl-b"]))
    assert tagged.counts[Status.TRACKED] == 0 and "the field is likely wrong" in tagged.warnings[0]
