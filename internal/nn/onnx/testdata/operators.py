"""Writes operators.json: small graphs over one image, each with the output that ONNX Runtime or ONNX's reference gives.

Run it here, with onnx and onnxruntime installed.
"""

import base64
import json
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx.reference import ReferenceEvaluator

# operators_test.go makes the same image.
IMAGE = (np.arange(60, dtype=np.float32) * 37 % 61 / 16 - 1.9).reshape(1, 3, 4, 5)


def ints(name: str, *values: int) -> str:
    return f"{name} = Constant<value_ints = {list(values)}>()\n"


def floats(name: str, *shape: int) -> str:
    values = ", ".join(f"{np.sin(1 + 3 * i):.2f}" for i in range(int(np.prod(shape))))
    return f"{name} = Constant<value = float{list(shape)} {{{values}}}>()\n"


def number(name: str, value: float, kind: str = "float") -> str:
    return f"{name} = Constant<value = {kind} {{{value}}}>()\n"


def resize(attributes: str, *sizes: int) -> str:
    return ints("n", 1, 3, *sizes) + f"y = Resize<{attributes}>(x, , , n)"


def branches(condition: str) -> str:
    return condition + "y = If<then_branch = a () => (float[1,3,4,5] u) { u = Relu(x) }, else_branch = b () => (float[1,3,4,5] v) { w = Neg(x) v = Exp(w) }>(c)"


HALF, PAIRS = number("h", 0.5), "i = Constant<value = int64[2,3] {0, 2, 1, 0, 0, -1}>()\n"
UNARY = "Abs Neg Exp Erf Sin Cos Tanh Sigmoid Relu LeakyRelu Elu Selu Softplus Softsign Mish HardSwish HardSigmoid Gelu Reciprocal Round Sign Floor Ceil"
REDUCTIONS = "Sum Mean Max Min Prod L1 L2 SumSquare"
CASES = {
    **{op: f"y = {op}(x)" for op in UNARY.split()},
    **{f"Reduce{op}": ints("a", 1, 3) + f"y = Reduce{op}<keepdims = 0>(x, a)" for op in REDUCTIONS.split()},
    **{op: floats("k", 4, 1) + f"s = Sin(x) t = {op}(k, s) y = {op}(t, x)" for op in ["Add", "Sub", "Mul", "Max", "Min"]},
    **{op: HALF + f"r = Round(x) t = Mul(r, h) c = {op}(t, h) n = Neg(x) y = Where(c, x, n)" for op in ["Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual"]},
    **{op: HALF + f"s = Cos(x) a = Less(x, h) b = Less(s, h) n = Not(b) c = {op}(a, n) y = Cast<to = 1>(c)" for op in ["And", "Or", "Xor"]},
    "Div": "e = Exp(x) y = Div(x, e)",
    "Pow": number("p", 3) + HALF + "e = Exp(x) a = Pow(e, h) b = Pow(x, p) c = Log(e) d = Sqrt(e) y = Sum(a, b, c, d)",
    "PRelu": floats("k", 3, 1, 1) + "y = PRelu(x, k)",
    "Clip": HALF + "y = Clip(x, , h)",
    "Gelu tanh": 'y = Gelu<approximate = "tanh">(x)',
    "Gelu spelled out": HALF + number("r", 2**0.5) + number("o", 1) + "d = Div(x, r) e = Erf(d) a = Add(e, o) m = Mul(x, a) y = Mul(m, h)",
    "Gelu half first": HALF + number("r", 0.5**0.5) + number("o", 1) + "d = Mul(r, x) e = Erf(d) a = Add(o, e) m = Mul(h, x) y = Mul(m, a)",
    "gates": "s = Sigmoid(x) a = Mul(s, x) h = HardSigmoid(a) y = Mul(a, h)",
    "IsNaN": HALF + "r = Sqrt(x) c = IsNaN(r) y = Where(c, h, x)",
    "IsInf": HALF + "r = Round(x) q = Div(h, r) c = IsInf<detect_negative = 0>(q) y = Where(c, h, x)",
    "Cast to bool": "r = Round(x) c = Cast<to = 9>(r) y = Cast<to = 1>(c)",
    "Mod": number("m", 0.75) + "y = Mod<fmod = 1>(x, m)",
    "Mod of a Range": number("a", -7, "int64") + number("b", 7, "int64") + number("m", 3, "int64")
    + "r = Range(a, b, m) q = Div(r, m) s = Add(r, q) i = Mod(s, m) y = Gather<axis = 3>(x, i)",
    "Split": ints("n", 2, 3) + "a, b = Split<axis = -1>(x, n) c, d = Split<axis = 1, num_outputs = 2>(b) y = Mul(c, d)",
    "Slice backward": ints("s", -1, 1) + ints("e", -99, 4) + ints("a", 3, 2) + ints("t", -2, 2) + "y = Slice(x, s, e, a, t)",
    **{f"Pad {mode}": ints("p", 0, 0, 1, 2, 0, 0, 0, 1) + f'y = Pad<mode = "{mode}">(x, p)' for mode in ["reflect", "edge", "wrap"]},
    "Pad and crop": HALF + ints("p", 0, 1, -1, 2, 0, 0, 0, -2) + "y = Pad(x, p, h)",
    **{f"Pad {mode} after a crop": ints("p", 0, 0, -1, 2, 0, 0, 1, -2) + f'y = Pad<mode = "{mode}">(x, p)' for mode in ["reflect", "wrap"]},
    "Gather": ints("a", 2, 1, 0) + ints("b", 0, -1, 0) + ints("c", 3, 3) + "r = Gather<axis = 1>(x, a) s = Gather<axis = 2>(r, b) y = Gather<axis = 3>(s, c)",
    "Tile": ints("n", 1, 1, 2, 1) + "y = Tile(x, n)",
    "GatherND": PAIRS + "y = GatherND(x, i)",
    "ScatterND": PAIRS + "g = GatherND(x, i) u = Exp(g) y = ScatterND(x, i, u)",
    "shuffle": ints("n", 3, 2, 2, 5) + "r = Reshape(x, n) t = Transpose<perm = [2, 0, 3, 1]>(r) y = Concat<axis = 2>(t, t)",
    "Softmax": "s = Softmax<axis = 1>(x) y = Mul(s, x)",
    "Log of Softmax": "s = Softmax<axis = 2>(x) y = Log(s)",
    "LayerNormalization": floats("g", 4, 5) + floats("b", 5) + "y = LayerNormalization<axis = 2>(x, g, b)",
    "InstanceNormalization": floats("g", 3) + "y = InstanceNormalization(x, g, g)",
    "LRN": "y = LRN<size = 3, alpha = 0.5>(x)",
    "MaxPool": "y = MaxPool<kernel_shape = [3, 2], strides = [2, 1], pads = [1, 0, 1, 1], ceil_mode = 1>(x)",
    "AveragePool": "y = AveragePool<kernel_shape = [3, 3], strides = [1, 2], pads = [1, 1, 1, 1]>(x)",
    "Conv by the image": ints("n", 5, 3, 2, 2) + "w = Reshape(x, n) y = Conv<pads = [1, 0, 0, 1], strides = [2, 2]>(x, w)",
    "MatMul": floats("k", 2, 4) + floats("v", 5) + "m = MatMul(k, x) y = MatMul(m, v)",
    "attention": "k = Transpose<perm = [0, 1, 3, 2]>(x) s = MatMul(x, k) p = Softmax(s) y = MatMul(p, x)",
    "Attention": floats("m", 4, 4) + "y = Attention(x, x, x, m)",
    "Attention causal": "y = Attention<is_causal = 1>(x, x, x)",
    "Attention window": floats("m", 4, 4) + "y = Attention<left_window_size = 1, right_window_size = 0>(x, x, x, m)",
    "Attention grouped": ints("n", 1, 2, 6, 5) + "k = Reshape(x, n) q = Concat<axis = 1>(k, k) y = Attention(q, k, k)",
    "Attention hidden row": "m = Constant<value = bool[4,4] {1,0,1,1, 0,0,0,0, 1,1,1,1, 0,1,0,0}>() y = Attention(x, x, x, m)",
    "Gemm of a stack": floats("k", 2, 4) + floats("b", 2) + "y = Gemm<transA = 1, transB = 1, alpha = 2.0>(x, k, b)",
    "Gemm of a vector": ints("n", 60) + floats("k", 60, 2) + "v = Reshape(x, n) y = Gemm(v, k)",
    "Resize 10": "s = Constant<value = float[4] {1, 1, 1.5, 0.7}>() y = Resize(x, s)",
    "Einsum": 's = Sin(x) y = Einsum<equation = "bhid,bhjd->bjih">(x, s)',
    "Einsum implicit": floats("k", 2, 5) + 'y = Einsum<equation = "...ji, ai">(x, k)',
    "Einsum of three": floats("k", 3, 2) + 'y = Einsum<equation = "bchw,ck,bchv->kw">(x, k, x)',
    "Resize nearest": resize('mode = "nearest"', 3, 7),
    "Resize as PyTorch's nearest": 's = Constant<value = float[4] {1, 1, 1.5, 2}>() y = Resize<coordinate_transformation_mode = "asymmetric", nearest_mode = "floor">(x, , s)',
    "Resize linear": resize('mode = "linear"', 6, 3),
    "Resize corners": resize('mode = "linear", coordinate_transformation_mode = "align_corners"', 3, 7),
    "Resize cubic": resize('mode = "cubic", coordinate_transformation_mode = "pytorch_half_pixel"', 5, 4),
    "Resize antialias": resize('mode = "linear", antialias = 1', 2, 3),
    "Resize as PIL's bicubic": resize('mode = "cubic", antialias = 1, exclude_outside = 1, cubic_coeff_a = -0.5', 3, 2),
    "If by shape": branches(number("n", 60, "int64") + "s = Size(x) c = Greater(s, n)\n"),
    "If by image": branches(HALF + "m = ReduceMax<keepdims = 0>(x) c = Greater(m, h)\n"),
}


def record(name: str, nodes: str) -> dict[str, str | list[float]]:
    opset = {"Attention window": 25, "Resize 10": 10}.get(name) or {"Attention": 23, "Gemm": 29}.get(name.split()[0], 20)
    text = f'<ir_version: 10, opset_import: ["" : {opset}]> g (float[1,3,4,5] x) => (float[1,n] z) {{ {nodes} z = Flatten<axis = 0>(y) }}'
    model = onnx.parser.parse_model(text).SerializeToString()
    # ONNX Runtime lacks the newest forms, and pads before it crops.
    runner: Any = ReferenceEvaluator if opset > 23 or "after a crop" in name else onnxruntime.InferenceSession
    scores = runner(model).run(None, {"x": IMAGE})[0]
    return {"model": base64.b64encode(model).decode(), "scores": [float(f"{score:.5g}") for score in scores.flatten()]}


with open("operators.json", "w") as file:
    json.dump({name: record(name, nodes) for name, nodes in CASES.items()}, file, separators=(",", ":"))
