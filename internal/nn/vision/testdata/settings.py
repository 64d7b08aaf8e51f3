"""Writes settings.json: the tiny models here under other settings, each with the logits that its library gives for picture.png.

Run it here, after expect.py.
"""

import json
import shutil
import tempfile
from pathlib import Path

import timm
import torch
import transformers
from PIL import Image

SHAPE = {"layers": [1, 1, 1, 1], "channels": [4, 4, 8, 8], "stem_type": "deep", "stem_width": 2}
INPUT = json.loads(Path("resnet10/config.json").read_text())["pretrained_cfg"] | {"num_classes": 5}
NAMES = ["e", "d", "c", "b", "a"]


def timm_config(pool: str = "avg", **more: object) -> dict[str, object]:
    return {"architecture": "resnet18", "model_args": SHAPE | {"global_pool": pool}, "pretrained_cfg": INPUT} | more


CONFIGS = {
    "max pool": timm_config("max"),
    "fast pool": timm_config("fast", global_pool="fast"),
    "names within": timm_config(pretrained_cfg=INPUT | {"label_names": NAMES}),
    "names by number": timm_config(label_names=dict(enumerate(NAMES))),
    "flat": {"architecture": "resnet18", "labels": NAMES} | INPUT,
}
PROCESSORS = {
    "one mean": ("vit", {"image_processor_type": "ViTImageProcessor", "size": [16, 16], "image_mean": 0.3, "image_std": 0.2}),
    "ViT with a crop": ("vit", {"image_processor_type": "ViTImageProcessorFast", "size": {"shortest_edge": 20}, "do_center_crop": True, "crop_size": 16}),
    "DeiT": ("vit", {"feature_extractor_type": "DeiTFeatureExtractor", "size": 20, "crop_size": 16}),
    "BiT": ("vit", {"image_processor_type": "BitImageProcessor", "size": 20, "crop_size": 16}),
    "ConvNext's defaults": ("resnet", {"image_processor_type": "ConvNextImageProcessor"}),
    "raw levels": ("resnet", {"image_processor_type": "ConvNextImageProcessor", "size": 24, "do_normalize": False, "do_rescale": False}),
}


def with_timm(folder: Path, picture: Image.Image) -> dict[str, object]:
    network = timm.create_model(f"local-dir:{folder}", pretrained=True, **({} if "model_args" in (folder / "config.json").read_text() else SHAPE)).eval()
    pixels = timm.data.create_transform(**timm.data.resolve_data_config(network.pretrained_cfg))(picture)
    names = network.pretrained_cfg.get("label_names")
    return {"logits": network(pixels[None])[0].tolist(), "names": list(names.values()) if isinstance(names, dict) else names}


def with_transformers(folder: Path, picture: Image.Image) -> dict[str, object]:
    pixels = transformers.AutoImageProcessor.from_pretrained(folder, backend="pil")(picture, return_tensors="pt").pixel_values
    return {"logits": transformers.AutoModelForImageClassification.from_pretrained(folder).eval()(pixels.float()).logits[0].tolist()}


def record(model: str, file: str, content: object) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as temporary, torch.no_grad():
        folder = Path(shutil.copytree(model, Path(temporary) / model, ignore=shutil.ignore_patterns("expected*")))
        (folder / file).write_text(json.dumps(content))
        run = with_timm if file == "config.json" else with_transformers
        return {"model": model, "file": file, "content": content} | run(folder, Image.open("picture.png"))


cases = {name: record("resnet10", "config.json", config) for name, config in CONFIGS.items()}
cases |= {name: record(model, "preprocessor_config.json", content) for name, (model, content) in PROCESSORS.items()}
Path("settings.json").write_text(json.dumps(cases, separators=(",", ":")))
