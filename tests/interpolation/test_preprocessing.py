import cv2
import numpy as np
import pytest

from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.background.preprocessing import (
    decode_dynamic_mask,
    preprocess_recording,
)
from tests.db.recordings import FIELD, LENS
from tests.views.painted import RED, grain, lit, picture


def test_ingest_marks_a_frame_s_movers_and_rates_a_blurred_one_low():
    poses = {number: Pose(-2.0 + 0.1 * number, -1.0, 0.5, 0.0, 0.8) for number in range(3)}
    images = {number: lit(picture(pose), grain(0.1)) for number, pose in poses.items()}
    images[1] = cv2.blur(images[1], (7, 1))
    cv2.circle(images[2], (200, 100), 20, RED, cv2.FILLED)
    preprocessed = preprocess_recording(
        poses, lambda numbers: ((n, images[n]) for n in numbers), LENS, FIELD
    )
    sharp, blurred, with_a_ball = preprocessed.frames.values()
    assert sharp.sharpness == pytest.approx(1, abs=0.05) and blurred.sharpness < 0.7
    assert not decode_dynamic_mask(sharp.dynamic_mask).any()
    mask = cv2.resize(
        decode_dynamic_mask(with_a_ball.dynamic_mask), (320, 240), interpolation=cv2.INTER_NEAREST
    )
    v, u = np.mgrid[:240, :320]
    radii = np.hypot(u - 200, v - 100)
    assert mask[radii < 20].all() and not mask[radii > 30].any()
