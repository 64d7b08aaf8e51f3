"""Measure bfml prompt on the real models, beside its peers, and print the figures of docs/figures.md.

It needs torch, transformers, scikit-learn and cma, and for one part setfit. A finished run in --out is not made again.
"""

import argparse
import csv
import json
import os
import subprocess
from collections import defaultdict
from pathlib import Path
from statistics import mean

TASKS = {
    "ag-news": ("distilbert/distilbert-base-uncased", "user-files/ag-news.csv", "[MASK] news: {text}", "business,sports,technology,world"),
    "sst-2": ("FacebookAI/roberta-base", "user-files/sst2-dev.tsv", "{text} it was [MASK] .", "bad,good"),
}
# The defaults were chosen on the other rows.
ROWS = {"ag-news": slice(0, 1400), "sst-2": slice(340, None)}
MANY = 256
EMBEDDER = "sentence-transformers/all-MiniLM-L6-v2"
CAUSAL = ["openai-community/gpt2", "HuggingFaceTB/SmolLM2-135M-Instruct"]
Fields = dict[str, float]
Rows = dict[str, list[float]]


def prompt(args: argparse.Namespace, name: str, draw: int, *flags: str) -> tuple[Path, Fields, Fields]:
    """Return the folder, the problem and the run, with the processor time of the whole command."""
    out = args.out / f"{name}-{draw}"
    if not (out / "cpu").exists():
        before = os.times()
        command = [args.bfml, "prompt", "--out", out, "--overwrite", "--sample-seed", str(draw), "--threads", str(args.threads), *flags]
        subprocess.run(command, check=True, capture_output=True)
        (out / "cpu").write_text(str(sum(os.times()[2:4]) - sum(before[2:4])))
    result = json.loads((out / "result.json").read_text())
    run = result["runs"][0]
    heads = [candidate["heldout_accuracy"] for candidate in run["candidates"] if candidate["kind"] == "head"]
    return out, result["problem"], run | {"head": heads[0] if heads else float("nan"), "cpu": float((out / "cpu").read_text())}


def template_flags(args: argparse.Namespace, task: str, samples: int) -> list[str]:
    model, data, template, words = TASKS[task]
    header, *lines = (args.data / data).read_bytes().splitlines(keepends=True)
    texts = args.out / Path(data).name
    args.out.mkdir(parents=True, exist_ok=True)
    texts.write_bytes(b"".join([header, *lines[ROWS[task]]]))
    return ["--model", model, "--data", str(texts), "--template", template, "--words", words, "--samples", str(samples)]


def record(rows: Rows, prefix: str, problem: Fields, run: Fields) -> None:
    rows[prefix + "no prompt, %"].append(100 * problem["heldout_accuracy_no_prompt"])
    rows[prefix + "after tuning, %"].append(100 * run["heldout_accuracy_after"])
    rows[prefix + "head alone, %"].append(100 * run["head"])
    rows[prefix + "kept, %"].append(100 * run["heldout_accuracy_kept"])
    rows[prefix + "kept, macro F1"].append(100 * run["heldout_f1_kept"])
    rows[prefix + "processor seconds"].append(run["cpu"])


def paper(args: argparse.Namespace, rows: Rows) -> None:
    # The default model is named, since only a named one never falls back to a stand-in.
    flags = ["--model", "distilbert/distilbert-base-uncased-finetuned-sst-2-english", "--data", str(args.data / "aclImdb_v1.tar.gz")]
    for draw in args.draws:
        record(rows, "paper: ", *prompt(args, "paper", draw, *flags, "--heldout", "400")[1:])


def few(args: argparse.Namespace, rows: Rows) -> None:
    for task in args.tasks:
        for draw in args.draws:
            record(rows, f"{task}, 32: ", *prompt(args, f"{task}-32", draw, *template_flags(args, task, 32))[1:])


def many(args: argparse.Namespace, rows: Rows) -> None:
    task = "ag-news"  # SST-2's rows are too few
    flags = template_flags(args, task, MANY)
    for draw in args.draws:
        record(rows, f"{task}, {MANY}: ", *prompt(args, f"{task}-{MANY}", draw, *flags)[1:])


def lf(args: argparse.Namespace, rows: Rows) -> None:
    """Tune at half the budget, and without an LF."""
    flags = template_flags(args, "ag-news", MANY)
    for draw in args.draws:
        for name, change in (("half", ["--budget", "500"]), ("no-lf", ["--lf", str(MANY)])):
            record(rows, f"ag-news, {MANY}, {name}: ", *prompt(args, f"ag-news-{MANY}-{name}", draw, *flags, *change)[1:])


def data_flags(args: argparse.Namespace, task: str) -> list[str]:
    return template_flags(args, task, 32)[2:4]


def causal(args: argparse.Namespace, rows: Rows) -> None:
    for model in CAUSAL:
        flags = ["--model", model, *data_flags(args, "sst-2"), "--template", "{text} It was [MASK]", "--words", "bad,good"]
        for draw in args.draws:
            record(rows, f"sst-2, {Path(model).name}: ", *prompt(args, Path(model).name, draw, *flags)[1:])


def unaided(args: argparse.Namespace, rows: Rows) -> None:
    """Leave the template and the words to bfml. The default model is named, so that it cannot fall back."""
    for task in args.tasks:
        flags = ["--model", "FacebookAI/roberta-base", *data_flags(args, task), "--samples", "32"]
        for draw in args.draws:
            record(rows, f"{task}, unaided: ", *prompt(args, f"{task}-unaided", draw, *flags)[1:])


def embedder(args: argparse.Namespace, rows: Rows) -> None:
    for draw in args.draws:
        record(rows, "MiniLM: ", *prompt(args, "minilm", draw, "--model", EMBEDDER, *data_flags(args, "ag-news"), "--samples", "32")[1:])


def setfit(args: argparse.Namespace, rows: Rows) -> None:
    """Run SetFit on the texts of the part embedder."""
    from heads import run_setfit

    for draw in args.draws:
        accuracy, seconds = run_setfit(EMBEDDER, args.out / f"minilm-{draw}", args.setfit_steps, args.threads)
        rows["SetFit, %"].append(100 * accuracy)
        rows["SetFit, processor seconds"].append(seconds)


def rare(args: argparse.Namespace, rows: Rows) -> None:
    """Keep 100 texts on sports among about 1,050 others."""
    from heads import weighted_regressions

    with open(data_flags(args, "ag-news")[1]) as file:
        news = list(csv.DictReader(file))
    sports = [(row["text"], "sports") for row in news if row["label"] == "sports"][:100]
    data = args.out / "rare.csv"
    with data.open("w") as file:
        csv.writer(file).writerows([("text", "label"), *sports, *((row["text"], "world") for row in news if row["label"] != "sports")])
    model, _, template, _ = TASKS["ag-news"]
    for name, flags in (("minilm", ["--model", EMBEDDER]), ("distilbert", ["--model", model, "--template", template])):
        for draw in args.draws:
            out, problem, run = prompt(args, f"rare-{name}", draw, "--data", str(data), "--samples", "32", *flags)
            record(rows, f"rare, {name}: ", problem, run)
            for c, f1 in weighted_regressions(out).items():
                rows[f"rare, {name}: logistic regression at C = {c}, macro F1"].append(100 * f1)


def peers(args: argparse.Namespace, rows: Rows) -> None:
    """Run the peers on the texts of each run with a template that --out holds."""
    import torch
    from peers import Peers

    torch.set_grad_enabled(False)
    torch.set_num_threads(args.threads)
    for task in args.tasks:
        rivals = None
        for samples, draw in ((samples, draw) for samples in (32, MANY) for draw in args.draws):
            out = args.out / f"{task}-{samples}-{draw}"
            if not (out / "cpu").exists():
                continue
            rivals, prefix = rivals or Peers(out), f"{task}, {samples}: "
            rows[prefix + "linear head on the mask, %"].append(100 * rivals.linear_head(out, "at_mask"))
            rows[prefix + "linear head on the mean, %"].append(100 * rivals.linear_head(out, "mean"))
            if samples == 32:
                budget = int(json.loads((out / "result.json").read_text())["runs"][0]["budget"])
                rows[prefix + "CMA-ES at the mask, %"].append(100 * rivals.cma_at_mask(out, budget, args.sigma, draw))
            if samples == 32 and args.bbt_evaluations:
                rows[prefix + "BBT, %"].append(100 * rivals.bbt(out, args.bbt_evaluations, args.bbt_tokens, draw))


def main() -> None:
    parts = {part.__name__: part for part in (paper, few, many, lf, causal, unaided, embedder, setfit, rare, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bfml", default="bfml")
    parser.add_argument("--data", type=Path, default=os.environ.get("BFML_TESTDATA"), required="BFML_TESTDATA" not in os.environ)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--draws", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--sigma", type=float, default=0.3, help="first step of CMA-ES at the mask")
    parser.add_argument("--bbt-evaluations", type=int, default=100, help="BBT's paper spends 8,000")
    parser.add_argument("--bbt-tokens", type=int, default=10, help="BBT's paper has 50")
    parser.add_argument("--setfit-steps", type=int, default=-1, help="in place of SetFit's one epoch over all pairs")
    args = parser.parse_args()
    print("| what | mean | draws |\n|---|---|---|")
    for name in args.parts:
        rows: Rows = defaultdict(list)
        parts[name](args, rows)
        for what, values in rows.items():
            print(f"| {what} | {mean(values):.1f} | {', '.join(f'{v:.1f}' for v in values)} |", flush=True)


if __name__ == "__main__":
    main()
