"""The looks of the robot's own body."""

import numpy as np

from realitysim_server.geometry.pose import Pose
from realitysim_server.interpolation.frames import PosedImage
from realitysim_server.rendering.camera.own_body import find_own_body
from tests.db.recordings import LENS


def test_seeds_show_the_hand_in_its_places_but_never_a_mask_that_took_in_a_ball():
    pose, masks = Pose(0, 0, 1, 0, 0.8), np.zeros((4, LENS.height, LENS.width), bool)
    masks[:, 200:, :100] = True
    masks[1, 220:, 200:220] = masks[2, 220:, 260:280] = masks[3, 140:, 100:160] = True

    def read(row):
        return PosedImage(
            np.where(masks[row, ..., None], 200, [50, 120, 50]).astype("u1"), LENS, pose
        )

    body = find_own_body(list(masks), np.tile(pose.as_array(), (4, 1)), read)
    places = [230, 230, 170], [210, 270, 130]
    shown = [(body.drawn_by(seed).bgra[..., 3][places] > 128).tolist() for seed in (None, 1, 2, 3)]
    assert shown == [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0]]
