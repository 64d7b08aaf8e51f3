"""Image models of the kind that users bring, with random weights, and their ONNX exports."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path

import torch
from torch import nn
from torchvision import models


class HalvingShortcut(nn.Module):
    """The shortcut without weights of He et al.'s CIFAR networks."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return nn.functional.pad(x[:, :, ::2, ::2], (0, 0, 0, 0, x.shape[1] // 2, x.shape[1] // 2))


def cifar_resnet20() -> nn.Module:
    layers: list[nn.Module] = [nn.Conv2d(3, 16, 3, padding=1, bias=False), nn.BatchNorm2d(16), nn.ReLU()]
    for width in (16, 32, 64):
        first = models.resnet.BasicBlock(16, 16) if width == 16 else models.resnet.BasicBlock(width // 2, width, 2, HalvingShortcut())
        layers += [first, models.resnet.BasicBlock(width, width), models.resnet.BasicBlock(width, width)]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(64, 10))


# The title, the side of an image, and the constructor.
MODELS: dict[str, tuple[str, int, Callable[[], nn.Module]]] = {
    "resnet20": ("CIFAR ResNet-20", 32, cifar_resnet20),
    "resnet18": ("ResNet-18", 224, models.resnet18),
    "resnet50": ("ResNet-50", 224, models.resnet50),
    "mobilenet": ("MobileNetV3-Large", 224, models.mobilenet_v3_large),
    "efficientnet": ("EfficientNet-B0", 224, models.efficientnet_b0),
    "vit": ("ViT-B/16", 224, models.vit_b_16),
}


def prepare(name: str, folder: Path) -> tuple[nn.Module, Path]:
    """Returns the network, and its export in folder, which is made unless it is there."""
    _, side, construct = MODELS[name]
    torch.manual_seed(1)
    network, images = construct(), torch.rand(2, 3, side, side)
    with torch.no_grad():
        for layer in network.modules():
            if isinstance(layer, nn.Linear) and not layer.weight.any():
                layer.weight.normal_(std=0.02)
            # Statistics of one batch keep the activations of random weights from vanishing or overflowing.
            if isinstance(layer, nn.BatchNorm2d):
                layer.momentum = 1.0
        network.train()(images)
    network.eval()
    path = folder / f"{name}.onnx"
    if not path.exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(network, (images,), path, dynamic_shapes=({0: "batch"},), verbose=False)
    return network, path


def export_trained(name: str, folder: Path) -> Path:
    """Exports one of timm's networks with its normalization, unless that is in folder."""
    path = folder / f"{name.replace('/', '--')}.onnx"
    if not path.exists():
        import timm

        network = timm.create_model(f"hf-hub:{name}", pretrained=True)
        settings = network.pretrained_cfg
        normalize = nn.BatchNorm2d(3, eps=1e-12)
        normalize.running_mean, normalize.running_var = torch.tensor(settings["mean"]), torch.tensor(settings["std"]) ** 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(nn.Sequential(normalize, network).eval(), (torch.rand(1, *settings["input_size"]),), path, dynamo=False)
    return path


def flops(network: nn.Module, side: int) -> tuple[float, float]:
    """Of one image's products: in bfml, which takes most 3×3 convolutions by Winograd's method, and by the definition."""
    products, saved = 0, 0

    def count(layer: nn.Module, inputs: tuple[torch.Tensor, ...], output: torch.Tensor) -> None:
        nonlocal products, saved
        if isinstance(layer, nn.MultiheadAttention):
            _, tokens, width = inputs[0].shape
            products += tokens * width * (4 * width + 2 * tokens)
        if isinstance(layer, nn.Conv2d | nn.Linear):
            products += (direct := output.numel() * layer.weight[0].numel())
        if isinstance(layer, nn.Conv2d) and (layer.kernel_size, layer.stride, layer.groups, layer.in_channels % 16) == ((3, 3), (1, 1), 1, 0):
            saved += direct - math.ceil(output.shape[2] / 2) ** 2 * 16 * layer.in_channels * layer.out_channels

    hooks = [layer.register_forward_hook(count) for layer in network.modules()]
    network(torch.rand(1, 3, side, side))
    for hook in hooks:
        hook.remove()
    return 2 * (products - saved), 2 * products
