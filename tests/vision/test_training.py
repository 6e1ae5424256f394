import numpy as np
import pytest

from realitysim_server.vision.labelled import LabelledFrame, TrueObject
from realitysim_server.vision.learning.crops import draw_crop
from realitysim_server.vision.learning.examples import Examples
from realitysim_server.vision.objects.network import STRIDE, shipped_network
from tests.scenes import png, scene


def test_a_crops_boxes_follow_its_objects_and_unlabelled_kinds_stay_unknown():
    image = np.zeros((480, 640, 3), np.uint8)
    image[200:260, 400:440] = 255
    robot = TrueObject("robot", (399.5, 199.5, 439.5, 259.5))
    frame = LabelledFrame("a", lambda: png(image), (robot,), frozenset({"robot"}))
    examples, random, offsets = Examples([([frame], 1.0)]), np.random.default_rng(0), []
    for crop in (draw_crop(examples, random) for _ in range(60)):
        assert not crop.is_known[0].any() and crop.is_known[1].any()
        if len(crop.boxes) == 1 and crop.is_known[1].all() and crop.image.std() > 15:
            gray = crop.image.max(axis=2)
            rows, columns = np.nonzero(gray > (int(gray.max()) + 255 // 4) / 2)
            offsets.append(
                np.mean([columns, rows], axis=1) + 0.5 - crop.boxes.reshape(2, 2).mean(0)
            )
    assert len(offsets) > 10 and np.median(np.abs(offsets)) < 0.3


@pytest.mark.usefixtures("trainer")
def test_opencv_and_pytorch_run_the_shipped_file_alike():
    import torch

    from realitysim_server.vision.learning.model import from_onnx, to_onnx

    network, image = shipped_network(), np.ascontiguousarray(scene()[0][:224, :320])
    model = from_onnx(network.weights).eval()
    output = model(torch.from_numpy(image).permute(2, 0, 1)[None] / 255)[0].detach().numpy()
    assert output.shape[1:] == (224 // STRIDE, 320 // STRIDE)
    assert np.abs(output - network._run(image)).max() < 1e-3
    assert to_onnx(model) == network.weights
