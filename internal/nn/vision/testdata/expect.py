"""Writes what PyTorch gives for image models, for vision_test.go.

    python expect.py FOLDER [HUB_NAME ...]

Each case is a folder with a model and expected.safetensors. The tiny cases that are kept
beside this file come from running it on this folder, without names.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import timm
import torch
import transformers
from huggingface_hub import snapshot_download
from PIL import Image
from safetensors.torch import save_file

Network = Callable[[torch.Tensor], torch.Tensor]
FILES = ["config.json", "model.safetensors", "preprocessor_config.json"]


def draw(width: int, height: int) -> Image.Image:
    """Waves with sharp edges and noise, on which a wrong resize shows."""
    y, x = np.mgrid[:height, :width]
    waves = np.stack([np.sin(x / 7 + y / 19), np.cos(y / 5) * np.sign(np.sin(x / 11)), np.sin(x * y / 900)], -1)
    noise = np.random.default_rng(1).normal(0, 12, waves.shape)
    return Image.fromarray((128 + 110 * waves + noise).clip(0, 255).astype(np.uint8))


def expect(case: Path, network: Network, normalized: torch.Tensor, mean: list[float], std: list[float]) -> None:
    centre, spread = torch.tensor(mean).view(3, 1, 1), torch.tensor(std).view(3, 1, 1)
    pixels = (((normalized * spread + centre) * 255).round() / 255).requires_grad_()
    logits = network(((pixels - centre) / spread)[None])[0]
    weights = torch.randn_like(logits)
    (gradient,) = torch.autograd.grad(logits @ weights, pixels)
    tensors = {"pixels": pixels, "logits": logits, "weights": weights, "gradient": gradient}
    save_file({name: t.detach().contiguous() for name, t in tensors.items()}, case / "expected.safetensors")


def expect_timm(case: Path, model: torch.nn.Module, picture: Image.Image) -> None:
    settings = timm.data.resolve_data_config(json.loads((case / "config.json").read_text())["pretrained_cfg"])
    expect(case, model.eval(), timm.data.create_transform(**settings)(picture), settings["mean"], settings["std"])


def expect_transformers(case: Path, picture: Image.Image) -> None:
    model = transformers.AutoModelForImageClassification.from_pretrained(case).eval()
    processor = transformers.AutoImageProcessor.from_pretrained(case, backend="pil")
    normalized = processor(picture, return_tensors="pt").pixel_values[0]
    expect(case, lambda x: model(x).logits, normalized, processor.image_mean, processor.image_std)


def randomize(model: torch.nn.Module) -> None:
    """Fresh networks have layers that are zero or the identity, which would hide mistakes."""
    for tensor in model.state_dict().values():
        if tensor.is_floating_point() and tensor.dim() == 1:
            tensor.copy_(0.5 + torch.rand_like(tensor) if tensor.min() > 0 else 0.3 * torch.randn_like(tensor))
        elif tensor.is_floating_point():
            tensor.normal_(0, tensor[0].numel() ** -0.5)


def tiny_cases(folder: Path, picture: Image.Image) -> None:
    resnet = timm.models.resnet
    networks = {
        "resnet10": resnet.ResNet(resnet.BasicBlock, (1, 1, 1, 1), 5, channels=(4, 4, 8, 8), stem_type="deep", stem_width=2),
        "resnext14d_2x32d": resnet.ResNet(
            resnet.Bottleneck, (1, 2, 1, 1), 5, channels=(2, 4, 4, 4), cardinality=2, base_width=32, avg_down=True, stem_type="deep", stem_width=2
        ),
    }
    for name, network in networks.items():
        (case := folder / name).mkdir(exist_ok=True)
        randomize(network)
        save_file(network.state_dict(), case / "model.safetensors")
        settings = {"input_size": [3, 36, 36], "interpolation": "bicubic", "crop_pct": 0.9, "mean": [0.4, 0.5, 0.6], "std": [0.2, 0.3, 0.25]}
        (case / "config.json").write_text(json.dumps({"architecture": name, "pretrained_cfg": settings}))
        expect_timm(case, network, picture)
    pairs = {
        "resnet": (
            transformers.ResNetConfig(embedding_size=4, hidden_sizes=[8, 16], depths=[1, 2], downsample_in_bottleneck=True, num_labels=3),
            transformers.ConvNextImageProcessor(size={"shortest_edge": 24}),
        ),
        "vit": (
            transformers.ViTConfig(hidden_size=12, num_hidden_layers=2, num_attention_heads=3, intermediate_size=16, image_size=16, patch_size=4, num_labels=3),
            transformers.ViTImageProcessor(size={"height": 16, "width": 16}),
        ),
    }
    for name, (config, processor) in pairs.items():
        model = transformers.AutoModelForImageClassification.from_config(config)
        randomize(model)
        model.save_pretrained(folder / name)
        processor.save_pretrained(folder / name)
        expect_transformers(folder / name, picture)


def main(folder: Path, names: list[str]) -> None:
    torch.manual_seed(1)
    picture = draw(333, 290) if names else draw(75, 52)
    picture.save(folder / "picture.png")
    tiny_cases(folder, picture)
    for name in names:
        (case := folder / name.replace("/", "--")).mkdir()
        for file in Path(snapshot_download(name, allow_patterns=FILES)).iterdir():
            (case / file.name).symlink_to(file)
        if name.startswith("timm/"):
            expect_timm(case, timm.create_model(f"hf-hub:{name}", pretrained=True), picture)
        else:
            expect_transformers(case, picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
