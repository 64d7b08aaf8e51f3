"""The benchmark's two networks in PyTorch, with the weights that bfml runs."""

import json
import math
import struct

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn


def read_safetensors(path):
    content = path.read_bytes()
    start = 8 + struct.unpack_from("<Q", content)[0]
    header = json.loads(content[8:start])
    header.pop("__metadata__", None)
    tensors = {}
    for name, info in header.items():
        kind = {"F32": np.float32, "F16": np.float16}[info["dtype"]]
        values = np.frombuffer(content, kind, math.prod(info["shape"]), start + info["data_offsets"][0])
        tensors[name] = torch.from_numpy(values.astype(np.float32).reshape(info["shape"]))
    return tensors


def write_idx(path, images):
    path.write_bytes(struct.pack(">4I", 0x803, *images.shape) + images.numpy().tobytes())


def group(**children):
    module = nn.Module()
    for name, child in children.items():
        module.add_module(name, child)
    return module


class CNN(nn.Module):
    def __init__(self, path):
        super().__init__()
        self.conv1, self.conv2 = nn.Conv2d(1, 32, 5, padding=2), nn.Conv2d(32, 64, 5, padding=2)
        self.fc1, self.fc2 = nn.Linear(3136, 1024), nn.Linear(1024, 10)
        self.load_state_dict(read_safetensors(path))
        self.eval()

    def forward(self, pixels):
        x = F.max_pool2d(F.relu(self.conv1((pixels - 0.1307) / 0.3081)), 2)
        x = F.max_pool2d(F.relu(self.conv2(x)), 2)
        return self.fc2(F.relu(self.fc1(x.flatten(1))))

    @staticmethod
    def flops(_batch, _evaluations):
        """Of one image in bfml (Winograd, and about 4% of fc1), and by the definition."""
        conv1, conv2, fc1 = 784 * 25 * 32, 196 * 800 * 64, 3136 * 1024
        return 2 * (conv1 + 0.36 * conv2 + 0.04 * fc1), 2 * (conv1 + conv2 + fc1)


WIDTH, HIDDEN, HEADS, LAYERS = 768, 3072, 12, 6


def norm():
    return nn.LayerNorm(WIDTH, eps=1e-12)


class Layer(nn.Module):
    def __init__(self):
        super().__init__()
        self.attention = group(**{f"{part}_lin": nn.Linear(WIDTH, WIDTH) for part in ("q", "k", "v", "out")})
        self.ffn = group(lin1=nn.Linear(WIDTH, HIDDEN), lin2=nn.Linear(HIDDEN, WIDTH))
        self.sa_layer_norm, self.output_layer_norm = norm(), norm()

    def forward(self, x):
        a, (texts, tokens, _) = self.attention, x.shape
        q, k, v = (f(x).view(texts, tokens, HEADS, WIDTH // HEADS).transpose(1, 2) for f in (a.q_lin, a.k_lin, a.v_lin))
        weights = (q @ k.transpose(2, 3) / math.sqrt(WIDTH // HEADS)).softmax(-1)
        x = self.sa_layer_norm(a.out_lin((weights @ v).transpose(1, 2).reshape(texts, tokens, WIDTH)) + x)
        return self.output_layer_norm(self.ffn.lin2(F.gelu(self.ffn.lin1(x))) + x)


class DistilBERT(nn.Module):
    """Takes token ids. Every text has the same length, so there is no mask."""

    def __init__(self, path):
        super().__init__()
        self.distilbert = group(
            embeddings=group(word_embeddings=nn.Embedding(30522, WIDTH), position_embeddings=nn.Embedding(512, WIDTH), LayerNorm=norm()),
            transformer=group(layer=nn.ModuleList(Layer() for _ in range(LAYERS))),
        )
        self.pre_classifier, self.classifier = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, 2)
        self.load_state_dict(read_safetensors(path))
        self.eval()

    def forward(self, ids):
        e = self.distilbert.embeddings
        x = e.LayerNorm(e.word_embeddings(ids) + e.position_embeddings.weight[: ids.shape[1]])
        for layer in self.distilbert.transformer.layer:
            x = layer(x)
        return self.classifier(F.relu(self.pre_classifier(x[:, 0])))

    @staticmethod
    def flops(batch, evaluations):
        """Of one evaluation in bfml (no last layer, no first queries, keys and values), and by the definition."""
        rows, projections = batch.numel() / evaluations, 3 * WIDTH * WIDTH
        layer = projections + WIDTH * WIDTH + 2 * WIDTH * HIDDEN + 2 * WIDTH * batch.shape[1]
        return 2 * rows * ((LAYERS - 1) * layer - projections), 2 * rows * LAYERS * layer
