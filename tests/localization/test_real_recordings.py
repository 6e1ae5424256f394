"""The bounds lie just outside the figures of docs/benchmarks.md."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import edited_copy, poses_of, position_errors, real, truth
from benchmarks.line_pixels import share_on_lines
from realitysim_server.geometry.pose import Status
from realitysim_server.geometry.presets import PRESETS
from realitysim_server.ingest.lens_calibration import calibrate_lens
from realitysim_server.ingest.recording.opening import open_recording
from realitysim_server.ingest.tagging import tag_recording
from realitysim_server.localization.calibration.check import zoomed
from realitysim_server.localization.options import TaggerOptions

pytestmark = pytest.mark.usefixtures("shared_data")


@pytest.mark.parametrize("model", ["gauss", "distance"])
def test_the_filter_alone_has_under_half_the_paper_s_error(model):
    tagged = tag_recording(real("nao-straight"), TaggerOptions(model, refine=False))
    assert position_errors(tagged, truth("nao-straight"))[:26].mean() <= 0.08


def test_the_straight_walk_ends_in_predicted_frames():
    tagged = tag_recording(real("nao-straight"))
    errors = position_errors(tagged, truth("nao-straight"))
    assert errors[:26].mean() <= 0.07
    assert np.median(errors[:26]) <= 0.03
    assert errors[:26].max() <= 0.22
    assert tagged.counts[Status.TRACKED] >= 22
    assert [tagged.tags[n].status for n in range(26, 30)] == [Status.PREDICTED] * 4
    assert errors[26:].max() < 0.06
    assert tagged.warnings == []


def test_sunlit_stills_are_found_and_their_pitch_bias_is_named():
    tagged = tag_recording(real("nao-stills"))
    errors = position_errors(tagged, truth("nao-stills"), symmetric=True)
    assert tagged.counts[Status.TRACKED] == 6
    assert errors.mean() <= 0.04 and np.median(errors) <= 0.04 and errors.max() <= 0.06
    bias = re.search(r"pitch in frames.csv reads ([\d.]+)° low", tagged.notices[0])
    assert float(bias[1]) == pytest.approx(2.7, abs=0.4)
    assert tagged.side_is_guess


def test_no_still_of_the_grid_is_tracked_at_a_wrong_place():
    tagged = tag_recording(real("nao-grid"))
    tracked = [tag.status is Status.TRACKED for tag in tagged.tags.values()]
    assert sum(tracked) >= 37
    errors = position_errors(tagged, truth("nao-grid"), symmetric=True)[tracked]
    assert errors.mean() <= 0.06 and np.median(errors) <= 0.05 and errors.max() <= 0.2


def test_the_match_is_followed_through_a_cover_and_a_cut(tmp_path):
    recording = real("fisheye-match")
    whole = tag_recording(recording)
    assert (whole.counts[Status.TRACKED] >= 596, whole.warnings) == (True, [])
    errors, shares = position_errors(whole, truth("fisheye-match")), []
    assert errors.mean() <= 0.022 and np.median(errors) <= 0.012 and errors.max() <= 0.15
    for frame in recording.frames(range(0, 599, 40)):
        pose, view = whole.tags[frame.index].pose, (frame.image, recording.field, recording.lens)
        beside = replace(pose, pitch=pose.pitch + 0.05, yaw=pose.yaw + 0.05)
        shares.append(share_on_lines(*view, pose))
        assert shares[-1] >= 0.5 > share_on_lines(*view, beside)
    assert np.median(shares) >= 0.75

    indices = [*range(0, 250, 2), *range(350, 400, 2)]
    folder = edited_copy(recording, tmp_path / "cut", indices, covered=range(100, 150))
    cut = tag_recording(open_recording(folder))
    tracked = [tag.status is Status.TRACKED for tag in cut.tags.values()]
    assert sum(tracked) >= len(indices) - 25 - 1
    assert np.abs(poses_of(cut) - poses_of(whole)[indices])[tracked, :2].max() < 0.15


def test_a_wrong_lens_is_named_and_mended():
    recording = real("nao-straight")
    tagged = tag_recording(replace(recording, lens=zoomed(recording.lens, 0.8)))
    assert ["lens calibration is likely wrong" in text for text in tagged.warnings] == [True]
    assert np.median(position_errors(tagged, truth("nao-straight"))) <= 0.06


def test_a_wrong_field_tracks_nothing():
    tagged = tag_recording(replace(real("nao-straight"), field=PRESETS["spl-2013"]))
    assert "field is likely wrong" in tagged.warnings[0]
    assert tagged.counts[Status.LOST] == 30


@pytest.mark.parametrize(("name", "scale"), [("fisheye-match", 1.2), ("nao-straight", 0.8)])
def test_the_lines_give_the_focal_length(name, scale):
    recording = real(name)
    report = calibrate_lens(replace(recording, lens=zoomed(recording.lens, scale)))
    assert report.lens.fx == pytest.approx(recording.lens.fx, rel=0.015)
    assert report.mount.height == pytest.approx(recording.mount.height, rel=0.03)
