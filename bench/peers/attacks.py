#!/usr/bin/env python3
"""Times whole attacks on ResNets against ONNX Runtime's bare forward pass, in turns.

Needs Go, and from PyPI onnxruntime, onnxscript, torch, torchvision, timm and scikit-learn. Prints Markdown; see docs/figures.md.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.dont_write_bytecode = True

import image_models
import numpy as np
import peers
import torch

ROOT = Path(__file__).resolve().parents[2]
TRAINED = "resnet50-trained"
# The queries of an attack. Square's patches shrink in step with the budget, so any budget has the same mix of sizes.
BUDGETS = {"resnet20": 3000, "resnet18": 200, "resnet50": 50, TRAINED: 50}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BUDGETS, default=list(BUDGETS), help=f"{TRAINED} downloads timm/resnet50.a1_in1k")
    parser.add_argument("--methods", nargs="+", default=["square", "auto"])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine: one thread's user time, less that of loading and the first query")
    parser.add_argument("--kernel", default="", help="the kernel path of bfml, such as avx2 (default: the fastest)")
    parser.add_argument("--programs", nargs="+", type=Path, help="builds of bfml to time (default: this checkout's)")
    parser.add_argument("--work", type=Path, help="keep the binary and the models here")
    arguments = parser.parse_args()
    if arguments.cpu_time:
        arguments.threads = 1
    return arguments


def prepare(name: str, work: Path) -> tuple[str, Path, np.ndarray]:
    """Returns a title, an ONNX file and an image [H W C] of bytes: noise for random weights, and a photograph for trained ones."""
    if name == TRAINED:
        from sklearn.datasets import load_sample_image

        return "ResNet-50, trained", image_models.export_trained("timm/resnet50.a1_in1k", work), load_sample_image("china.jpg")[100:324, 100:324]
    title, side, _ = image_models.MODELS[name]
    return title, image_models.prepare(name, work)[1], np.random.default_rng(1).integers(256, size=(side, side, 3), dtype=np.uint8)


def attack(command: list[str], budget: int, kernel: str) -> tuple[int, float, float]:
    """Returns the queries, the search's seconds, and the process's user time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"BFML_OFFLINE": "1", "BFML_KERNEL": kernel}
    done = subprocess.run([*command, "--budget", str(budget), "--json", "--no-pixels"], env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    after, run = resource.getrusage(resource.RUSAGE_CHILDREN), json.loads(done.stdout)["runs"][0]
    return run["hf_evals"], run["seconds"], after.ru_utime - before.ru_utime


def attack_rate(command: list[str], budget: int, arguments: argparse.Namespace) -> float:
    queries, seconds, processor_time = attack(command, budget, arguments.kernel)
    if not arguments.cpu_time:
        return queries / seconds
    first, _, loading = attack(command, 1, arguments.kernel)
    return (queries - first) / (processor_time - loading)


def race(name: str, arguments: argparse.Namespace, work: Path, ort: peers.OnnxRuntime) -> None:
    title, model, image = prepare(name, work)
    np.save(work / "image.npy", image[None])
    logits = ort.open(model, torch.tensor(image.transpose(2, 0, 1)[None] / np.float32(255)).contiguous())
    # The radius is too small to reach the least likely class, so a method runs for its whole budget.
    flags = f"--image 0 --eps 1/255 --target {int(logits.argmin())} --threads {arguments.threads}".split()
    flags += ["--model", str(model), "--data", str(work / "image.npy")]
    theirs: list[float] = []
    ours: dict[tuple[Path, str], list[float]] = {(program, method): [] for program in arguments.programs for method in arguments.methods}
    for _ in range(arguments.rounds):
        theirs.append(ort.ask(seconds=1)["cpu_rate" if arguments.cpu_time else "rate"])
        time.sleep(0.3)  # its threads stop spinning
        for (program, method), rates in ours.items():
            rates.append(attack_rate([str(program), "attack", "--method", method, *flags], BUDGETS[name], arguments))
    for (program, method), rates in ours.items():
        ratios = [rate / peer for rate, peer in zip(rates, theirs, strict=True)]
        cells = [title, method if len(arguments.programs) == 1 else f"{method}, {program}", f"{statistics.median(rates):.1f}", f"{statistics.median(theirs):.1f}"]
        print("|", " | ".join(cells), f"| {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | {os.getloadavg()[0]:.1f} |", flush=True)


def main() -> None:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        if not arguments.programs:
            subprocess.run(["go", "build", "-o", f"{work}/", "./cmd/bfml"], cwd=ROOT, check=True)
            arguments.programs = [work / "bfml"]
        ort = peers.OnnxRuntime(work, arguments.threads)
        print("| model | method | queries a second | ONNX Runtime | ratio: median (range) | load |\n" + "|---" * 6 + "|")
        for name in arguments.only:
            race(name, arguments, work, ort)
        ort.close()


if __name__ == "__main__":
    main()
