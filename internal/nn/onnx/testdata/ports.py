"""Writes ports.json: models with unusual inputs and outputs, each with the logits that it means by ONNX Runtime's answer.

Run it here, with onnx and onnxruntime installed.
"""

import base64
import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

# ports_test.go has the same pixels.
LEVELS = np.array([0, 51, 255, 102]).reshape(1, 1, 2, 2)
LOGITS = "f = Flatten(x) n = Constant<value = float {3}>() z = Mul(f, n) "
ONE, TWO = "i = Constant<value = int64 {1}>() ", "i = Constant<value_ints = [1]>() j = Constant<value_ints = [2]>() "
ROUNDED = "s = Constant<value = float {0.00001526}>() o = Constant<value = uint16 {0}>() q = QuantizeLinear(p, s, o) y = DequantizeLinear(q, s, o)"
# The input's type, what the output is, and the nodes.
CASES = {
    "uint8": ("uint8", "logits", "c = Cast<to = 1>(x) y = Flatten(c)"),
    "int8": ("int8", "logits", "c = Cast<to = 1>(x) y = Flatten(c)"),
    "gathered probability": ("float", "probability", LOGITS + ONE + "p = Softmax(z) y = Gather<axis = 1>(p, i)"),
    "sliced probability": ("float", "probability", LOGITS + TWO + "p = Softmax(z) y = Slice(p, i, j, i)"),
    "split probability": ("float", "probability", LOGITS + "p = Softmax(z) a, y, b, c = Split<axis = 1, num_outputs = 4>(p)"),
    "gathered sigmoid": ("float", "probability", LOGITS + ONE + "p = Sigmoid(z) y = Gather<axis = 1>(p, i)"),
    "gathered log-probability": ("float", "log-probability", LOGITS + ONE + "p = LogSoftmax(z) y = Gather<axis = 1>(p, i)"),
    "some probabilities": ("float", "probabilities", LOGITS + "i = Constant<value_ints = [3, 1]>() p = Softmax(z) y = Gather<axis = 1>(p, i)"),
    "quantized probabilities": ("float", "probabilities", LOGITS + "p = Softmax(z) " + ROUNDED),
}


def record(kind: str, meaning: str, nodes: str) -> dict[str, str | list[float]]:
    text = f'<ir_version: 10, opset_import: ["" : 21]> g ({kind}[1,1,2,2] x) => (float[] y) {{ {nodes} }}'
    model = onnx.parser.parse_model(text).SerializeToString()
    image = {"uint8": LEVELS.astype("u1"), "int8": (LEVELS - 128).astype("i1"), "float": (LEVELS / 255).astype("f4")}[kind]
    y = onnxruntime.InferenceSession(model).run(None, {"x": image})[0].ravel()
    if meaning == "log-probability":
        y = np.exp(y)
    if meaning.endswith("probability"):
        y = np.array([1 - y[0], y[0]]) / max(1 - y[0], y[0])
    return {"model": base64.b64encode(model).decode(), "scores": [float(f"{score:.6g}") for score in (y if meaning == "logits" else np.log(y))]}


Path("ports.json").write_text(json.dumps({name: record(*case) for name, case in CASES.items()}, separators=(",", ":")))
