"""Writes the models in this folder, each with inputs and the scores that PyTorch gives.

Run it here, with torch and onnx installed. The weights are random.
"""
import json

import onnx
import torch
import torch.nn.functional as F
from onnx import TensorProto, helper, numpy_helper
from torch import nn

torch.manual_seed(1)
cases = {}


def record(name, shape, forward):
    x = torch.randint(0, 17, (3, *shape)) / 16
    with torch.no_grad():
        scores = [float(f"{v:.7g}") for v in forward(x).flatten()]
    cases[name] = {"shape": "x".join(map(str, shape)), "sixteenths": (x * 16).int().flatten().tolist(), "scores": scores}


def export(name, net, shape, opset, batch=1, axes=None, view=None, reference=None):
    for m in net.modules():
        if isinstance(m, (nn.BatchNorm1d, nn.BatchNorm2d)):
            for t in m.weight.data, m.bias.data, m.running_mean, m.running_var:
                t.uniform_(0.5, 1.5)
    view = view or (lambda x: x)
    torch.onnx.export(net.eval(), view(torch.zeros(batch, *shape)), name + ".onnx", opset_version=opset,
                      dynamo=False, input_names=["x"], dynamic_axes=axes and {"x": axes})
    record(name, shape, lambda x: (reference or (lambda y: y))(net(view(x))))


class Apply(nn.Module):
    def __init__(self, f, *parts):
        super().__init__()
        self.f, self.parts = f, nn.ModuleList(parts)

    def forward(self, x):
        return self.f(x, *self.parts)


view_flat = Apply(lambda x: x.view(x.size(0), -1))
export("lenet", nn.Sequential(
    nn.Conv2d(1, 4, 3), nn.Tanh(), nn.AvgPool2d(2), nn.Conv2d(4, 6, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2), nn.Dropout(),
    view_flat, nn.Linear(24, 8), nn.BatchNorm1d(8), nn.Sigmoid(), nn.Linear(8, 5), nn.LogSoftmax(1)), (1, 10, 11), 9, axes={0: "n"})
export("resnet", nn.Sequential(
    Apply(lambda x: (x - torch.tensor([.4, .5, .6]).view(3, 1, 1)) / .25),
    nn.Conv2d(3, 4, 5, 2, 2, bias=False), nn.ReLU(), nn.BatchNorm2d(4), nn.MaxPool2d(3, 2, 1, ceil_mode=True),
    Apply(lambda x, a, b: torch.cat([F.leaky_relu(x + a(x), .2), b(x)], 1), nn.Conv2d(4, 4, 3, padding=2, dilation=2), nn.Conv2d(4, 2, 1)),
    nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(6, 4), nn.Softmax(1)), (3, 12, 10), 13, axes={0: "n", 2: "h", 3: "w"}, reference=torch.log)
export("mobilenet", nn.Sequential(
    nn.Conv2d(3, 4, 3, (2, 1), 1, padding_mode="reflect"), nn.Hardswish(), nn.Conv2d(4, 4, 3, padding=1, groups=4), nn.ReLU6(),
    Apply(lambda x, a: x * F.hardsigmoid(a(x.mean((2, 3), keepdim=True))), nn.Conv2d(4, 4, 1)),
    nn.Conv2d(4, 6, (1, 3), groups=2), nn.SiLU(), nn.InstanceNorm2d(6, affine=True), nn.PReLU(6), nn.AvgPool2d(3, 2, 1, count_include_pad=False),
    Apply(lambda x: x[:, ::2, 1:].amax((2, 3))), nn.Linear(3, 3)), (3, 9, 8), 14, batch=2)
export("mlp", nn.Sequential(nn.Linear(16, 8), nn.LayerNorm(8), nn.GELU(), nn.Linear(8, 8, bias=False), nn.ELU(), nn.SELU(), nn.Softplus(), nn.Linear(8, 3)),
       (1, 4, 4), 17, view=lambda x: x.flatten(1))
export("binary", nn.Sequential(nn.Conv1d(5, 3, 3), nn.MaxPool1d(2), nn.Flatten(), nn.Linear(6, 1), nn.Sigmoid()), (1, 5, 6), 11,
       view=lambda x: x[:, 0], reference=lambda p: torch.cat([1 - p, p], 1).log() - torch.max(p, 1 - p).log())

# The graph that tf2onnx makes of a Keras model: channels last, with the weights in a file of their own.
w, b, d, e = torch.randn(4, 3, 3, 3), torch.randn(4), torch.randn(16, 3) / 4, torch.randn(3)
node = helper.make_node
graph = helper.make_graph([
    node("Transpose", ["x"], ["t"], perm=[0, 3, 1, 2]), node("Conv", ["t", "w", "b"], ["c"], auto_pad="SAME_UPPER", strides=[2, 2]),
    node("Relu", ["c"], ["r"]), node("MaxPool", ["r"], ["p"], kernel_shape=[2, 2], strides=[2, 2]),
    node("Transpose", ["p"], ["u"], perm=[0, 2, 3, 1]), node("Cast", ["s"], ["s64"], to=TensorProto.INT64), node("Reshape", ["u", "s64"], ["f"]),
    node("MatMul", ["f", "d"], ["m"]), node("Add", ["m", "e"], ["a"]), node("Softmax", ["a"], ["o"]), node("Identity", ["o"], ["y"]),
    node("ArgMax", ["y"], ["label"], axis=1)], "keras",
    [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 8, 10, 3])],
    [helper.make_tensor_value_info("label", TensorProto.INT64, ["n", 1]), helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", 3])],
    [numpy_helper.from_array(t.numpy(), n) for n, t in zip("wbde", (w, b, d, e))] + [helper.make_tensor("s", TensorProto.INT32, [2], [-1, 16])])
open("keras.data", "wb").close()
onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 15)]), "keras.onnx",
          save_as_external_data=True, location="keras.data", size_threshold=100)
record("keras", (3, 8, 10), lambda x: (F.max_pool2d(F.conv2d(F.pad(x, (0, 1, 0, 1)), w, b, 2).relu(), 2).permute(0, 2, 3, 1).flatten(1) @ d + e).log_softmax(1))

torch.onnx.export(nn.Sequential(nn.ConvTranspose2d(1, 1, 2), nn.Flatten()), torch.zeros(1, 1, 2, 2), "unsupported.onnx", dynamo=False)
with open("cases.json", "w") as f:
    json.dump(cases, f, separators=(",", ":"))
