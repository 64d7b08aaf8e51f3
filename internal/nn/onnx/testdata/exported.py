"""Writes tiny networks with PyTorch's current exporter, and in exported.json their logits and autograd's gradients.

Run it here, with torch, torchvision, transformers and onnxscript installed. The weights are random.
"""

import json

import onnx
import torch
import transformers
from torch import nn
from torchvision import models, ops


class Logits(nn.Module):
    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.model(x).logits


def export(name: str, net: nn.Module, side: int) -> dict[str, list[float]]:
    for weight in net.eval().parameters():
        weight.data += 0.2 * torch.randn_like(weight)
    # operators_test.go makes the same image.
    image = (torch.arange(3 * side * side) * 37 % 61 / 16 - 1.9).reshape(1, 3, side, side)
    program = torch.onnx.export(net, (image.repeat(2, 1, 1, 1),), dynamic_shapes=({0: "n"},), verbose=False)
    assert program is not None
    graph = (model := program.model_proto).graph
    for part in [graph, *graph.node, *graph.input, *graph.output, *graph.initializer]:
        part.ClearField("metadata_props")
    for node in graph.node:
        node.ClearField("name")
    graph.ClearField("value_info")
    onnx.save(model, f"{name}.onnx")
    logits = net(image.requires_grad_())
    (gradient,) = torch.autograd.grad(logits[0, 0] - 2 * logits[0, 1], image)
    return {key: [float(f"{v:.5g}") for v in values.detach().flatten()] for key, values in (("scores", logits), ("gradient", gradient))}


torch.manual_seed(1)
vit = transformers.ViTConfig(hidden_size=8, num_hidden_layers=2, num_attention_heads=2, intermediate_size=8, image_size=8, patch_size=4)
NETWORKS = {
    "vit": (Logits(transformers.ViTForImageClassification(vit)), 8),
    "swin": (models.SwinTransformer([2, 2], 4, [2, 1], [1, 2], [4, 4], mlp_ratio=1, num_classes=3), 12),
    "convnet": (nn.Sequential(
        nn.Conv2d(3, 16, 3, 1, 1), nn.ReLU(), nn.MaxPool2d(3, 2, 1), models.resnet.BasicBlock(16, 16),
        ops.Conv2dNormActivation(16, 16, 3, 2, groups=16, activation_layer=nn.Hardswish), ops.SqueezeExcitation(16, 4, nn.SiLU, nn.Hardsigmoid),
        nn.Conv2d(16, 8, 1), nn.GroupNorm(2, 8), nn.SiLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(8, 3)), 12),
}
with open("exported.json", "w") as file:
    json.dump({name: export(name, net, side) for name, (net, side) in NETWORKS.items()}, file, separators=(",", ":"))
