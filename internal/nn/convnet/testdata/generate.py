"""Writes a small PyTorch state_dict as safetensors, with PyTorch's logits and input gradient for it."""
import json
import struct

import torch
import torch.nn.functional as F
from torch import nn

torch.manual_seed(1)
net = nn.ModuleDict(dict(conv1=nn.Conv2d(3, 4, 5, padding=2), conv2=nn.Conv2d(4, 3, 3, padding=1), fc1=nn.Linear(18, 6), fc2=nn.Linear(6, 4)))
header, data = {"__metadata__": {"bfml_format": "1", "shape": "3x9x13", "mean": "0.5", "std": "0.25"}}, b""
for name, tensor in net.state_dict().items():
    raw = tensor.numpy().tobytes()
    header[name] = {"dtype": "F32", "shape": list(tensor.shape), "data_offsets": [len(data), len(data) + len(raw)]}
    data += raw
text = json.dumps(header).encode()
with open("torch.safetensors", "wb") as f:
    f.write(struct.pack("<Q", len(text)) + text + data)

pixels, weights = (torch.randint(0, 1000, (2, 3, 9, 13)) / 1000).requires_grad_(), torch.randn(2, 4)
x = (pixels - 0.5) / 0.25
for conv in net.conv1, net.conv2:
    x = F.max_pool2d(conv(x).relu(), 2)
logits = net.fc2(net.fc1(x.flatten(1)).relu())
(logits * weights).sum().backward()
with open("torch.json", "w") as f:
    tensors = dict(pixels=pixels, weights=weights, logits=logits, gradient=pixels.grad)
    json.dump({k: [float(f"{v:.6g}") for v in t.flatten().tolist()] for k, t in tensors.items()}, f, separators=(",", ":"))
