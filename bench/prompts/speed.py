"""Time bfml on causal models beside ONNX Runtime, and measure the peak memory of bfml classify. It needs Linux and Go.

ONNX Runtime gets the same ids, sorted by length so that it pads little, in its best batch size. Its graph
decodes only the labels' words at the last position. Loading counts on neither side, and tokenizing only on bfml's.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download

MODELS = ["openai-community/gpt2", "HuggingFaceTB/SmolLM2-135M-Instruct"]
TEMPLATE, WORDS = "{text} It was [MASK]", ["bad", "good"]


def export(name: str, path: Path) -> None:
    import torch
    from transformers import AutoModelForCausalLM, AutoTokenizer

    class Words(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            model = AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32, attn_implementation="eager")
            ids = [AutoTokenizer.from_pretrained(name).encode(" " + word)[0] for word in WORDS]
            self.base, self.decoder = model.base_model, torch.nn.Parameter(model.lm_head.weight[ids].T.detach())

        def forward(self, ids: torch.Tensor, last: torch.Tensor) -> torch.Tensor:
            # Padding on the right needs no mask of its own.
            places = torch.arange(ids.shape[1])
            mask = torch.where(places[None, :] > places[:, None], -1e30, 0.0)[None, None]
            states = self.base(ids, attention_mask=mask, position_ids=places[None], use_cache=False).last_hidden_state
            return states[torch.arange(ids.shape[0]), last] @ self.decoder

    example = (torch.ones(2, 5, dtype=torch.long), torch.tensor([4, 3]))
    axes = {"ids": {0: "texts", 1: "tokens"}, "last": {0: "texts"}}
    torch.onnx.export(Words().eval(), example, str(path), input_names=["ids", "last"], dynamic_axes=axes, dynamo=False)


def run_bfml(args: argparse.Namespace, name: str, data: Path) -> tuple[int, list[list[int]], np.ndarray]:
    """Return the peak bytes, the ids and the logits."""
    flags = ["--model", name, "--template", TEMPLATE, "--words", ",".join(WORDS), "--no-calibration", "--label-column", "none"]
    flags += ["--threads", str(args.threads)]
    with tempfile.TemporaryDirectory() as scratch:
        # A child of this large process would inherit its peak.
        command = ["/usr/bin/time", "-o", f"{scratch}/used", "-f", "%M", args.bfml, "classify", "--json", "--data", str(data), *flags]
        results = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["results"]
        peak = int(Path(scratch, "used").read_text()) * 1024
    return peak, [r["ids"] for r in results], np.array([r["logits"] for r in results])


def time_bfml(timer: subprocess.Popen[str]) -> np.ndarray:
    """Return the wall and the processor seconds of one pass."""

    def clocks() -> np.ndarray:
        ticks = sum(map(int, Path(f"/proc/{timer.pid}/stat").read_text().split()[13:15]))
        return np.array([time.perf_counter(), ticks / os.sysconf("SC_CLK_TCK")])

    start = clocks()
    print(file=timer.stdin, flush=True)
    if not (timer.stdout and timer.stdout.readline()):
        raise SystemExit("bench/texts has failed")
    return clocks() - start


def run_peer(session: onnxruntime.InferenceSession, ids: list[list[int]], batch: int) -> tuple[np.ndarray, np.ndarray]:
    order, logits = sorted(range(len(ids)), key=lambda i: len(ids[i])), np.zeros((len(ids), len(WORDS)))
    start = np.array([time.perf_counter(), time.process_time()])
    for first in range(0, len(order), batch):
        group = order[first : first + batch]
        padded = np.array([ids[i] + [0] * (len(ids[group[-1]]) - len(ids[i])) for i in group])
        logits[group] = session.run(None, {"ids": padded, "last": np.array([len(ids[i]) - 1 for i in group])})[0]
    return np.array([time.perf_counter(), time.process_time()]) - start, logits


def measure(args: argparse.Namespace, name: str) -> None:
    path = args.out / f"{Path(name).name}.onnx"
    if not path.exists():
        export(name, path)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = args.threads
    session = onnxruntime.InferenceSession(str(path), options)
    peak, ids, logits = run_bfml(args, name, args.out / "texts.tsv")
    error = np.abs(logits - run_peer(session, ids, 16)[1]).max()
    if error > 1e-3:
        raise SystemExit(f"{name}: the logits differ by {error}")
    batch = min((4, 8, 16, 32), key=lambda size: run_peer(session, sorted(ids, key=len)[len(ids) // 2 :][:32], size)[0][1])
    folder = Path(hf_hub_download(name, "config.json")).parent
    command = [args.out / "texts", str(args.threads), folder, args.out / "texts.tsv", TEMPLATE, *WORDS]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as timer:
        time_bfml(timer)
        rounds = [(time_bfml(timer), run_peer(session, ids, batch)[0]) for _ in range(args.rounds)]
    rate, peer = len(ids) / np.min(rounds, 0)
    cells = [f"{rate[i]:.1f} / {peer[i]:.1f} = {rate[i] / peer[i]:.2f}" for i in range(2)]
    print(f"| {name} | {cells[0]} | {cells[1]} | {batch} | {peak / 1e6:.0f} MB, {peak / path.stat().st_size:.2f} of the weights |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bfml", default="bfml")
    parser.add_argument("--data", type=Path, default=os.environ.get("BFML_TESTDATA"), required="BFML_TESTDATA" not in os.environ)
    parser.add_argument("--out", type=Path, required=True, help="keeps the exported models")
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--texts", type=int, default=256)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    lines = (args.data / "user-files/sst2-dev.tsv").read_bytes().splitlines(keepends=True)
    subprocess.run(["go", "build", "-o", (args.out / "texts").resolve(), "./bench/texts"], cwd=Path(__file__).parents[2], check=True)
    (args.out / "texts.tsv").write_bytes(b"".join(lines[: args.texts + 1]))
    print("| model | texts a second, bfml / ONNX Runtime | a processor second | its batch | bfml's peak |\n|---|---|---|---|---|")
    for name in args.models:
        measure(args, name)


if __name__ == "__main__":
    main()
