"""Writes quantized.json: a small network in ONNX Runtime's quantized forms, each with the scores that ONNX Runtime gives.

Run it here, with onnx, onnxruntime and sympy installed.
"""

import base64
import json
import tempfile
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnxruntime import quantization
from onnxruntime.quantization import QuantFormat, QuantType
from onnxruntime.transformers.float16 import convert_float_to_float16

# operators_test.go makes the same image.
IMAGE = (np.arange(108, dtype=np.float32) * 37 % 61 / 16 - 1.9).reshape(1, 3, 6, 6)
NETWORK = """<ir_version: 10, opset_import: ["" : 20]> g (float[1,3,6,6] x) => (float[1,6] y) {
    a = Conv<pads = [1, 1, 1, 1]>(x, w1, b1) r = Relu(a)
    b = Conv<pads = [1, 1, 1, 1], group = 2>(r, w2) l = LeakyRelu<alpha = 0.2>(b) s = Add(l, r)
    m = MaxPool<kernel_shape = [2, 2], strides = [2, 2]>(s) p = AveragePool<kernel_shape = [2, 2], strides = [2, 2]>(s)
    t = Sigmoid(p) u = Mul(m, t) c = Concat<axis = 1>(u, p) g = GlobalAveragePool(c) f = Flatten(g)
    h = MatMul(f, w3) y = Gemm<transB = 1>(h, w4, b4) }"""
SHAPES = {"w1": (4, 3, 3, 3), "b1": (4,), "w2": (4, 2, 3, 3), "w3": (8, 6), "w4": (6, 6), "b4": (6,)}
rng = np.random.default_rng(1)


class Images(quantization.CalibrationDataReader):
    def __init__(self) -> None:
        self.left = [{"x": rng.permuted(IMAGE.ravel()).reshape(IMAGE.shape)} for _ in range(20)] + [{"x": IMAGE}]

    def get_next(self) -> dict[str, np.ndarray] | None:
        return self.left.pop() if self.left else None


def record(path: Path) -> dict[str, str | list[float]]:
    scores = onnxruntime.InferenceSession(path).run(None, {"x": IMAGE})[0]
    return {"model": base64.b64encode(path.read_bytes()).decode(), "scores": [float(f"{score:.7g}") for score in scores.flatten()]}


model = onnx.parser.parse_model(NETWORK)
model.graph.initializer.extend(onnx.numpy_helper.from_array(rng.normal(0, 0.3, shape).astype("f4"), name) for name, shape in SHAPES.items())
with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    onnx.save(model, source := folder / "float.onnx")
    # This converter appends the cast of the input after the nodes that read it.
    onnx.save(convert_float_to_float16(model, keep_io_types=True), folder / "float16 out of order.onnx")
    quantization.quantize_dynamic(source, folder / "dynamic.onnx", weight_type=QuantType.QUInt8)
    for name, form, kind in [("QDQ", QuantFormat.QDQ, QuantType.QInt8), ("QOperator", QuantFormat.QOperator, QuantType.QUInt8)]:
        for suffix in ("", " by channel"):
            path = folder / f"{name}{suffix}.onnx"
            quantization.quantize_static(source, path, Images(), quant_format=form, activation_type=kind, per_channel=bool(suffix))
    cases = {path.stem: record(path) for path in sorted(folder.glob("*.onnx"))}
Path("quantized.json").write_text(json.dumps(cases, separators=(",", ":")))
