"""Gives the mosaic the exposure and color that the camera would have at a view's pose."""

import cv2
import numpy as np

from realitysim_server.arrays import Array
from realitysim_server.geometry.pose import Pose, pose_difference
from realitysim_server.interpolation.background.mosaic import Mosaic
from realitysim_server.interpolation.parameters import BlendingParameters


def expected_exposure(
    mosaic: Mosaic, pose: Pose, parameters: BlendingParameters
) -> tuple[Array, Array]:
    """Return the gains (3,) and offsets (3,) of key frames that were taken from similar poses.

    An automatic exposure follows what the camera sees, so similar poses have similar exposures.
    """
    poses, gains, offsets = np.hsplit(mosaic.exposures, [6, 9])
    squared = np.square(pose_difference(poses, pose.as_array())).sum(axis=1)
    weights = np.exp(-squared / (2 * parameters.exposure_sigma**2))
    weights = (weights / (weights.sum() + parameters.exposure_prior_weight)).astype(np.float32)
    return np.exp(weights @ np.log(gains), dtype=np.float32), (weights @ offsets).astype(np.float32)


def shifts_toward(
    frames: Array, share: Array, mosaic: Array, is_carpet: Array, parameters: BlendingParameters
) -> Array:
    """Return what to add (rows, columns, 3) to the `mosaic`'s colors so that they meet the frames'.

    `share` (rows, columns, 1) is the frames' weight. The carpet and the surroundings are shifted
    apart, because a small error in the carpet's red would otherwise turn a white wall pink.
    """
    limit, prior = parameters.max_tint, parameters.tint_prior_weight
    level = mosaic.mean(axis=2, keepdims=True) + np.float32(parameters.dark_level)
    known = np.concatenate([((frames - mosaic) / level).clip(-limit, limit) * share, share], axis=2)
    (rows, columns), shifts = share.shape[:2], np.zeros_like(mosaic)
    for part in (is_carpet[..., None], 1 - is_carpet[..., None]):
        own = cv2.resize(cv2.blur(known * part, (4, 4)), (-(-columns // 4), -(-rows // 4)))
        overall = np.array(cv2.mean(own), np.float32)
        local = cv2.GaussianBlur(own, (0, 0), parameters.tint_sigma)
        relative = (local[..., :3] + prior * overall[:3] / (overall[3] + prior)) / (
            local[..., 3:] + prior
        )
        shifts += part * cv2.resize(relative, (columns, rows))
    return shifts * level
