#!/usr/bin/env python3
"""Times bfml's real runs against the bare forward passes of ONNX Runtime and PyTorch.

Needs Go, and from PyPI onnxruntime, onnxscript, torch and torchvision. Prints Markdown; see docs/figures.md.
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ORT, TORCH, GRADIENT = "ONNX Runtime", "PyTorch", "with the gradient"

# The batch, and the flags of a method that asks in such batches.
CNN_CASES = {
    "cnn-50": (50, ["--method", "bf-ssd", "--subspace", 50, "--budget", 15000]),
    "cnn-1": (1, ["--method", "square", "--budget", 10000]),
}
# Tokens, the subspace of bfml's one iteration, and the evaluations in one call of a peer.
# bfml runs an iteration's probes together, so the last case lets the peers do the same.
DISTILBERT_CASES = {"bert-11": (11, 50, 1), "bert-128": (128, 10, 1), "bert-11-batched": (11, 50, 10)}
IMAGE_CASES = ["resnet20", "resnet18", "resnet50", "mobilenet", "efficientnet", "vit"]
CASES = [*IMAGE_CASES, *CNN_CASES, *DISTILBERT_CASES]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES, help="the cases to time")
    parser.add_argument("--rounds", type=int, default=5, help="times to go round all the contestants")
    parser.add_argument("--seconds", type=float, default=1, help="length of one timing of a peer")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--work", type=Path, help="keep the binaries and models here (2 GB)")
    parser.add_argument("--kernel", default="", help="the kernel path of bfml, such as avx2 (default: the fastest)")
    parser.add_argument("--check", action="store_true", help="time nothing: compare the image models' logits with ONNX Runtime's, on every kernel path")
    return parser.parse_args()


def output(*command, **environment):
    done = subprocess.run([str(part) for part in command], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def import_torch(threads):
    os.environ |= {"OPENBLAS_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
    import torch

    torch.set_num_threads(threads)
    torch.set_grad_enabled(False)
    torch.manual_seed(1)
    return torch


@dataclass
class Case:
    name: str
    flops: tuple  # of one evaluation: as bfml computes it, and by the definition
    timers: dict = field(default_factory=dict)  # contestant -> function that returns evaluations per second
    rates: dict = field(default_factory=dict)


class Bench:
    def __init__(self, arguments, work):
        self.arguments, self.work = arguments, work
        output("go", "build", "-o", f"{work}/", "./cmd/bfml", "./bench/peak", "./bench/forward")
        self.environment = {"BFML_OFFLINE": "1", "BFML_KERNEL": arguments.kernel, "GOMAXPROCS": str(arguments.threads)}
        self.path = output(work / "peak", **self.environment).split()[0]
        self.peak = max(float(output(work / "peak", BFML_KERNEL="").split()[1]) for _ in range(3))
        self.torch = import_torch(arguments.threads)
        import peers

        self.ort = peers.OnnxRuntime(work, arguments.threads)

    def bfml(self, *arguments, **environment):
        return json.loads(output(self.work / "bfml", *arguments, "--json", **self.environment | environment))

    def evaluations_per_second(self, command):
        runs = self.bfml(*command, "--threads", self.arguments.threads)["runs"]
        return sum(run["hf_evals"] for run in runs) / sum(run["seconds"] for run in runs)

    def peer_timers(self, network, model, batch, evaluations):
        """A peer's call on batch counts as that many HF evaluations."""
        import peers

        seconds = self.arguments.seconds
        timers = {ORT: self.ort.timer(model, batch, network(batch), seconds), TORCH: peers.pytorch_timer(network, batch, seconds)}
        return {peer: lambda timer=timer: evaluations * timer() for peer, timer in timers.items()}

    def case(self, name, command, network, batch, evaluations):
        import peers

        model = peers.export(network, batch, self.work / ("x".join(map(str, batch.shape)) + ".onnx"))
        timers = {"bfml": lambda: self.evaluations_per_second(command)} | self.peer_timers(network, model, batch, evaluations)
        return Case(name, network.flops(batch, evaluations), timers)

    def noise(self, side):
        """Returns an image, and the flags that name it."""
        import numpy as np

        pixels = self.torch.randint(256, (1, 3, side, side), dtype=self.torch.uint8)
        np.save(self.work / "noise.npy", pixels.permute(0, 2, 3, 1).numpy())
        return pixels / 255, ["--data", self.work / "noise.npy", "--image", 0]

    def compare_logits(self, model, image, flags, path):
        ours = self.torch.tensor(self.bfml("classify", "--model", model, *flags, BFML_KERNEL=path)["results"][0]["logits"])
        theirs = self.ort.open(model, image)
        error = float((ours - theirs).abs().max() / theirs.abs().max())
        print(f"{model.stem}, {path}: logits differ from {ORT}'s by {error:.1e} of the largest", file=sys.stderr)
        if not error <= 1e-4:
            raise SystemExit("that is over 1e-4")

    def check(self, names):
        import image_models

        for name in names:
            _, model = image_models.prepare(name, self.work)
            image, flags = self.noise(image_models.MODELS[name][1])
            for path in dict.fromkeys([self.path, *["avx2"] * (self.path == "avx512"), "portable"]):
                self.compare_logits(model, image, flags, path)

    def image_cases(self, names):
        import image_models

        for name in names:
            title, side, _ = image_models.MODELS[name]
            network, model = image_models.prepare(name, self.work)
            image, flags = self.noise(side)
            self.compare_logits(model, image, flags, self.path)
            flops = image_models.flops(network, side)
            with subprocess.Popen([self.work / "forward", model], env=os.environ | self.environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as forward:
                for size in (1, 16):
                    def rate(word="", size=size):
                        print(size, self.arguments.seconds, word, file=forward.stdin, flush=True)
                        return float(forward.stdout.readline())

                    timers = {"bfml": rate} | self.peer_timers(network, model, self.torch.rand(size, 3, side, side), size)
                    if size == 1:
                        timers[GRADIENT] = lambda: rate("gradient")
                    yield Case(f"{title}, batch {size}", flops, timers)

    def check_same_network(self, logits, *classify):
        ours = self.bfml("classify", *classify)["results"][0]
        self.torch.testing.assert_close(logits(ours)[0], self.torch.tensor(ours["logits"]), atol=1e-3, rtol=0)

    def cnn_cases(self, wanted):
        import networks

        network = networks.CNN(ROOT / "weights" / "mnist-hf.safetensors")
        pixels = self.torch.randint(256, (1, 1, 28, 28), dtype=self.torch.uint8)
        networks.write_idx(self.work / "noise-images-idx3-ubyte", pixels[0])
        self.check_same_network(lambda _: network(pixels / 255), "--data", self.work / "noise-images-idx3-ubyte", "--image", 0)
        # The radius is too small for a flip, so each method runs for its whole budget.
        for size, flags in wanted:
            command = ["attack", "--image", 0, "--eps", 0.02, *flags]
            yield self.case(f"HF CNN, batch {size}", command, network, self.torch.rand(size, 1, 28, 28), size)

    def distilbert_cases(self, wanted):
        import networks

        folder = self.work / "distilbert"
        if not (folder / "texts.tsv").exists():
            output("go", "run", "./bench/checkpoint", "-out", folder)
        network = networks.DistilBERT(folder / "model.safetensors")
        self.check_same_network(lambda ours: network(self.torch.tensor([ours["ids"]])), "--model", folder, "--text", "w10 w200 w3000")
        for tokens, subspace, evaluations in wanted:
            command = ["prompt", "--model", folder, "--data", folder / "texts.tsv", "--samples", 10, "--max-tokens", tokens - 1, "--heldout", 0,
                       "--method", "bf-ssd", "--subspace", subspace, "--budget", subspace + 3]
            name = f"DistilBERT, 10 texts of {tokens} tokens" + f" (peers: {10 * evaluations} a call)" * (evaluations > 1)
            yield self.case(name, command, network, self.torch.randint(5, 30522, (10 * evaluations, tokens)), evaluations)

    def race(self, case):
        for number in range(self.arguments.rounds):
            print(f"{case.name}: round {number + 1}", file=sys.stderr)
            for contestant, timer in case.timers.items():
                time.sleep(0.3)  # the last contestant's threads stop spinning
                case.rates.setdefault(contestant, []).append(timer())

    def report(self, cases):
        print(f"{platform.machine()}, {self.arguments.threads} threads, bfml on {self.path}, {ORT} {self.ort.version}, {TORCH} {self.torch.__version__}, "
              f"load {os.getloadavg()[0]:.1f}. Peak GFLOPS per thread: {self.peak or 'not measured'}.\n")
        print(f"| per second: median (range) | bfml | {ORT} | {TORCH} | bfml ÷ {ORT} | share of peak: bfml, {ORT} | backward ÷ forward |")
        print("|---" * 7 + "|")
        for case in cases:
            median = {name: statistics.median(rates) for name, rates in case.rates.items()}
            cell = {name: f"{figure(median[name])} ({figure(min(rates))}–{figure(max(rates))})" for name, rates in case.rates.items()}
            shares = [f"{median[name] * case.flops[name == ORT] / (1e9 * self.peak * self.arguments.threads):.0%}" for name in ("bfml", ORT) if self.peak]
            backward = f"{median['bfml'] / median[GRADIENT] - 1:.1f}" if GRADIENT in median else ""
            print("|", " | ".join([case.name, cell["bfml"], cell[ORT], cell[TORCH], f"{median['bfml'] / median[ORT]:.2f}", ", ".join(shares), backward]), "|")


def figure(rate):
    return f"{float(f'{rate:.3g}'):,g}"


def main():
    sys.dont_write_bytecode = True
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        bench, cases = Bench(arguments, work), []
        if arguments.check:
            bench.check([name for name in arguments.only if name in IMAGE_CASES])
            return bench.ort.close()
        for known, make_cases in (({name: name for name in IMAGE_CASES}, bench.image_cases), (CNN_CASES, bench.cnn_cases), (DISTILBERT_CASES, bench.distilbert_cases)):
            wanted = [known[name] for name in arguments.only if name in known]
            for case in make_cases(wanted) if wanted else ():
                bench.race(case)
                cases.append(case)
        bench.ort.close()
        bench.report(cases)


if __name__ == "__main__":
    main()
