#!/usr/bin/python3
"""Times bfml's real runs against the bare forward passes of ONNX Runtime and PyTorch.

Needs Go, Node.js, npm, and Debian's python3-torch. Prints Markdown; see docs/performance.md.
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
ORT_PACKAGE = "onnxruntime-node@1.31.1"
ORT, TORCH = "ONNX Runtime", "PyTorch"

# The batch, and the flags of a method that asks in such batches.
CNN_CASES = {
    "cnn-50": (50, ["--method", "bf-ssd", "--subspace", 50, "--budget", 15000]),
    "cnn-1": (1, ["--method", "square", "--budget", 10000]),
}
# Tokens, the subspace of bfml's one iteration, and the evaluations in one call of a peer.
# bfml runs an iteration's probes together, so the last case lets the peers do the same.
DISTILBERT_CASES = {"bert-11": (11, 50, 1), "bert-128": (128, 10, 1), "bert-11-batched": (11, 50, 10)}


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*CNN_CASES, *DISTILBERT_CASES], default=[*CNN_CASES, *DISTILBERT_CASES], help="the cases to time")
    parser.add_argument("--rounds", type=int, default=5, help="times to go round all the contestants")
    parser.add_argument("--seconds", type=float, default=1, help="length of one timing of a peer")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--work", type=Path, help="keep the binary, models and npm package here (1 GB)")
    parser.add_argument("--node-modules", type=Path, help="a folder that has onnxruntime-node already")
    return parser.parse_args()


def output(*command, **environment):
    done = subprocess.run([str(part) for part in command], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def measure_peaks(work):
    """Returns the GFLOPS of one thread on each path that bfml can time here, the fastest first."""
    best = output(work / "peak", BFML_KERNEL="").split()[0]
    paths = [best] + ["avx2"] * (best == "avx512")
    return {path: float(output(work / "peak", BFML_KERNEL=path).split()[1]) for path in paths}


def import_torch(threads, has_avx512):
    # An OpenBLAS older than the processor, or one pinned by the environment, would run slow kernels.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    if has_avx512:
        os.environ["OPENBLAS_CORETYPE"] = "SkylakeX"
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
        output("go", "build", "-o", f"{work}/", "./cmd/bfml", "./bench/peak")
        self.peaks = measure_peaks(work)
        self.torch = import_torch(arguments.threads, "avx512" in self.peaks)
        import peers

        if not (arguments.node_modules or (work / "node_modules").exists()):
            output("npm", "install", "--ignore-scripts", "--prefix", work, ORT_PACKAGE)
        self.ort = peers.OnnxRuntime((arguments.node_modules or work / "node_modules").resolve(), arguments.threads)

    def bfml(self, *arguments, path=""):
        threads = str(self.arguments.threads)
        return json.loads(output(self.work / "bfml", *arguments, "--json", BFML_OFFLINE="1", BFML_KERNEL=path, GOMAXPROCS=threads))

    def evaluations_per_second(self, command, path):
        runs = self.bfml(*command, "--threads", self.arguments.threads, path=path)["runs"]
        return sum(run["hf_evals"] for run in runs) / sum(run["seconds"] for run in runs)

    def case(self, name, command, network, batch, evaluations):
        """A peer's call on batch counts as that many HF evaluations."""
        import peers

        case, seconds = Case(name, network.flops(batch, evaluations)), self.arguments.seconds
        for path in self.peaks:
            case.timers[f"bfml {path}"] = lambda path=path: self.evaluations_per_second(command, path)
        model = self.work / "model.onnx"
        for peer, timer in ((ORT, self.ort.timer(network, batch, model, seconds)), (TORCH, peers.pytorch_timer(network, batch, seconds))):
            case.timers[peer] = lambda timer=timer: evaluations * timer()
        return case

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
        peaks = ", ".join(f"{path} {peak:.0f}" for path, peak in self.peaks.items() if peak)
        print(f"{platform.machine()}, {self.arguments.threads} threads, {ORT} {self.ort.version}, {TORCH} {self.torch.__version__}, "
              f"load {os.getloadavg()[0]:.1f}. Peak GFLOPS per thread: {peaks or 'not measured'}.\n")
        contestants = list(cases[0].rates)
        ours = contestants[:-2]
        print("|", " | ".join(["HF evaluations per second: median (range)", *contestants, *(f"{name} ÷ {ORT}" for name in ours)]), "|")
        print("|---" * (1 + len(contestants) + len(ours)) + "|")
        for case in cases:
            median = {name: statistics.median(rates) for name, rates in case.rates.items()}
            cells = [f"{figure(median[name])} ({figure(min(rates))}–{figure(max(rates))})" for name, rates in case.rates.items()]
            print("|", " | ".join([case.name, *cells, *(f"{median[name] / median[ORT]:.2f}" for name in ours)]), "|")
        self.report_shares(cases)

    def report_shares(self, cases):
        peaks = {f"bfml {path}": peak for path, peak in self.peaks.items()} | {ORT: max(self.peaks.values())}
        if not all(peaks.values()):
            return
        print("\n| share of peak |", " | ".join(peaks), "|")
        print("|---" * (1 + len(peaks)) + "|")
        for case in cases:
            shares = (statistics.median(case.rates[name]) * case.flops[name == ORT] / (1e9 * peak * self.arguments.threads) for name, peak in peaks.items())
            print("|", case.name, "|", " | ".join(f"{share:.0%}" for share in shares), "|")


def figure(rate):
    return f"{float(f'{rate:.3g}'):,g}"


def main():
    sys.dont_write_bytecode = True
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary:
        work = (arguments.work or Path(temporary)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        bench, cases = Bench(arguments, work), []
        for known, make_cases in ((CNN_CASES, bench.cnn_cases), (DISTILBERT_CASES, bench.distilbert_cases)):
            wanted = [known[name] for name in arguments.only if name in known]
            for case in make_cases(wanted) if wanted else ():
                bench.race(case)
                cases.append(case)
        bench.ort.close()
        bench.report(cases)


if __name__ == "__main__":
    main()
