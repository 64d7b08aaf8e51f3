#!/usr/bin/env python3
"""Quantizes an ONNX classifier in ONNX Runtime's three forms, and holds bfml's answers and attacks to ONNX Runtime's.

    bench/peers/quantized.py BFML MODEL.onnx IMAGES.npz

The images are bytes, as x_train and x_test [N H W C], with y_test. Needs onnx, onnxruntime and sympy. Prints Markdown.
"""

import json
import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from onnxruntime import quantization
from onnxruntime.quantization import QuantFormat, QuantType

CALIBRATION_IMAGES, ATTACKED, EPS, BUDGET = 50, "0-39", "8/255", "1000"


class Calibration(quantization.CalibrationDataReader):
    def __init__(self, name: str, images: np.ndarray) -> None:
        self.left = [{name: image[None]} for image in images]

    def get_next(self) -> dict[str, np.ndarray] | None:
        return self.left.pop() if self.left else None


def quantize(model: Path, images: np.ndarray, folder: Path) -> list[Path]:
    name = onnxruntime.InferenceSession(model).get_inputs()[0].name
    dynamic, qdq, operators = (folder / f"{form}.onnx" for form in ("dynamic", "QDQ", "QOperator"))
    quantization.quantize_dynamic(model, dynamic, weight_type=QuantType.QUInt8)
    quantization.quantize_static(model, qdq, Calibration(name, images), quant_format=QuantFormat.QDQ)
    quantization.quantize_static(model, operators, Calibration(name, images), quant_format=QuantFormat.QOperator, activation_type=QuantType.QUInt8)
    return [dynamic, qdq, operators]


def compare(program: str, model: Path, data: str, images: np.ndarray) -> list[str]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)

    def theirs(image: np.ndarray) -> np.ndarray:
        return np.asarray(session.run(None, {session.get_inputs()[0].name: image[None]})[0][0])

    def bfml(*words: str) -> Any:
        return json.loads(subprocess.run([program, *words, "--model", model, "--data", data, "--json"], stdout=subprocess.PIPE, check=True).stdout)

    want, got = np.array([theirs(image) for image in images]), np.array([result["logits"] for result in bfml("classify")["results"]], "f4")
    gaps = abs(got - want).max(1)
    cells = [model.stem, f"{(got.argmax(1) == want.argmax(1)).sum()} of {len(want)}", str((gaps < 1e-4).sum()), f"{gaps.max():.2g}"]
    for method in (["--method", "square"], ["--lf-model", str(model)]):
        runs = bfml("attack", "--images", ATTACKED, "--eps", EPS, "--budget", BUDGET, *method)["runs"]
        flips = [run for run in runs if run["success"] and run["linf"] > 0]
        confirmed = sum(theirs(np.array(run["adversarial"], "f4").reshape(images.shape[1:])).argmax() != run["label"] for run in flips)
        cells += [f"{confirmed} of {len(flips)}", f"{np.mean([run['queries_to_success'] for run in flips]):.1f}"]
    return cells


def main(program: str, model: str, data: str) -> None:
    logging.disable(logging.WARNING)
    train, test = (np.load(data)[part].transpose(0, 3, 1, 2).astype("f4") / 255 for part in ("x_train", "x_test"))
    print("| form | same top class | logits within 1e-4 | largest gap | Square's flips confirmed | mean queries | as its own surrogate: confirmed | mean queries |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for path in quantize(Path(model), train[:CALIBRATION_IMAGES], Path(folder)):
            print("|", " | ".join(compare(program, path, data, test)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
