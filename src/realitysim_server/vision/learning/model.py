"""The network's layers, in PyTorch for training and in ONNX for everything else."""

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import nn

from realitysim_server.errors import InputError
from realitysim_server.vision.objects.network import LEARNED_LABELS

# Each layer's name, the outputs whose sum it takes, its channels, its kernel and its stride.
# It goes down to a 32nd of the image and comes back up to an 8th. A stride of 0.5 doubles the size.
_LAYERS: tuple[tuple[str, tuple[str, ...], int, int, float], ...] = (
    ("half", ("image",), 16, 3, 2),
    ("quarter", ("half",), 32, 3, 2),
    ("fine", ("quarter",), 48, 3, 2),
    ("fine_2", ("fine",), 48, 3, 1),
    ("middle", ("fine", "fine_2"), 64, 3, 2),
    ("middle_2", ("middle",), 64, 3, 1),
    ("coarse", ("middle", "middle_2"), 96, 3, 2),
    ("coarse_2", ("coarse",), 96, 3, 1),
    ("coarse_3", ("coarse_2",), 96, 3, 1),
    ("coarse_up", ("coarse", "coarse_3"), 64, 1, 0.5),
    ("middle_3", ("middle", "middle_2", "coarse_up"), 64, 3, 1),
    ("middle_4", ("middle_3",), 64, 3, 1),
    ("middle_up", ("middle_3", "middle_4"), 48, 1, 0.5),
    ("fine_3", ("fine", "fine_2", "middle_up"), 48, 3, 1),
)
_RARE = -4.0


class DetectorModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        channels, self.blocks = {"image": 3}, nn.ModuleDict()
        for name, sources, width, kernel, stride in _LAYERS:
            channels[name], step = width, max(int(stride), 1)
            self.blocks[f"{name}_block"] = nn.Sequential(
                nn.Conv2d(channels[sources[0]], width, kernel, step, kernel // 2, bias=False),
                nn.BatchNorm2d(width),
                nn.ReLU(inplace=True),
            )
        self.head = nn.Conv2d(width, 5 * len(LEARNED_LABELS), 1)
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias[: len(LEARNED_LABELS)] = _RARE
            self.head.bias[len(LEARNED_LABELS) :] = torch.tensor([0, 0, 1, 1] * len(LEARNED_LABELS))

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        outputs = {"image": image}
        for (name, sources, _, _, stride), block in zip(_LAYERS, self.blocks.values(), strict=True):
            x = block(sum((outputs[each] for each in sources[1:]), outputs[sources[0]]))
            outputs[name] = nn.functional.interpolate(x, scale_factor=2) if stride < 1 else x
        return self.head(x)


def to_onnx(model: DetectorModel) -> bytes:
    """The normalizations stay layers of their own, so that training can go on from the file."""
    nodes: list[onnx.NodeProto] = []

    def add(kind: str, inputs: list[str], **attributes: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"{kind}_{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    outputs = {"image": "image"}
    for name, sources, _, kernel, stride in _LAYERS:
        x, own = outputs[sources[0]], f"blocks.{name}_block"
        for source in sources[1:]:
            x = add("Add", [x, outputs[source]])
        shape = {"kernel_shape": [kernel] * 2, "pads": [kernel // 2] * 4}
        x = add("Conv", [x, f"{own}.0.weight"], strides=[max(int(stride), 1)] * 2, **shape)
        terms = [f"{own}.1.{term}" for term in ("weight", "bias", "running_mean", "running_var")]
        x = add("Relu", [add("BatchNormalization", [x, *terms])])
        if stride < 1:
            nearest = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
            x = add("Resize", [x, "", "twice"], mode="nearest", **nearest)
        outputs[name] = x
    x = add("Conv", [x, "head.weight", "head.bias"], kernel_shape=[1, 1])
    arrays = {name: t.numpy() for name, t in model.state_dict().items() if t.is_floating_point()}
    arrays["twice"] = np.array([1, 1, 2, 2], np.float32)
    real, channels = onnx.TensorProto.FLOAT, model.head.out_channels
    graph = helper.make_graph(
        nodes,
        "detector",
        [helper.make_tensor_value_info("image", real, [1, 3, "height", "width"])],
        [helper.make_tensor_value_info(x, real, [1, channels, "rows", "columns"])],
        [numpy_helper.from_array(array, name) for name, array in arrays.items()],
    )
    made = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(made.SerializeToString())


def from_onnx(weights: bytes) -> DetectorModel:
    model = DetectorModel()
    stored = onnx.load_from_string(weights).graph.initializer
    arrays = {each.name: torch.tensor(numpy_helper.to_array(each)) for each in stored}
    for name, tensor in model.state_dict().items():
        if tensor.is_floating_point():
            if name not in arrays or arrays[name].shape != tensor.shape:
                raise InputError("the weights to start from are those of another network")
            tensor.copy_(arrays[name])
    return model
