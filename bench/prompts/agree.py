"""Compare bfml's text models with transformers and PEFT. The arguments are the bfml program, and any models."""

import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from huggingface_hub import snapshot_download
from peft import PeftModel, PromptTuningConfig, get_peft_model
from transformers import AutoModelForMaskedLM, AutoModelForSequenceClassification, AutoTokenizer, logging

MODELS = ["distilbert/distilbert-base-uncased", "FacebookAI/roberta-base"]
FILES = ["config.json", "model.safetensors", "tokenizer*.json", "vocab.*", "merges.txt"]
TOLERANCE = 2e-4
TEMPLATE = "Review: {text} It was [MASK]."
PLAIN = ["A warm and funny film!", "I'd   rather\twatch paint dry; it's 2½ hours.\n\nNaïve, ÜBER-long 日本語 🙂"]
HOSTILE = ["So [MASK] <mask> [SEP] </s> bad", "very " * 40 + "good"]
BFML = sys.argv[1]


def bfml(*args: str | Path) -> str:
    done = subprocess.run([BFML, *map(str, args)], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def classify(texts: list[str], *args: str | Path) -> tuple[list[list[int]], torch.Tensor]:
    results = json.loads(bfml("classify", "--json", *args, *(f"--text={text}" for text in texts)))["results"]
    return [r["ids"] for r in results], torch.tensor([r["logits"] for r in results])


def tune(model: str, out: Path, *args: str) -> None:
    small = ["--samples", "4", "--heldout", "0", "--validation", "0", "--max-tokens", "24"]
    bfml("prompt", "--model", model, "--data", "reviews", "--out", out, *small, *args)


def compare(what: str, got: torch.Tensor, want: torch.Tensor) -> None:
    error = (got - want).abs().max().item()
    print(f"  {what}: logits within {error:.1e}")
    if not (got.shape == want.shape and error <= TOLERANCE):
        sys.exit(f"got {got}, want {want}")


def check_template(folder: str) -> None:
    tokenizer, model = AutoTokenizer.from_pretrained(folder), AutoModelForMaskedLM.from_pretrained(folder)
    ids, got = classify(PLAIN + HOSTILE, "--model", folder, "--template", TEMPLATE, "--words", "bad,good", "--max-tokens", "44")
    filled = TEMPLATE.replace("[MASK]", tokenizer.mask_token)
    if ids[: len(PLAIN)] != tokenizer([filled.format(text=text) for text in PLAIN]).input_ids:
        sys.exit(f"the ids differ: {ids}")
    words = [tokenizer.encode(word, add_special_tokens=False)[0] for word in (" bad", " good")]
    want = [model(torch.tensor([row])).logits[0, row.index(tokenizer.mask_token_id), words] for row in ids]
    compare("template", got, torch.stack(want))


def check_manual(folder: str, scratch: Path) -> None:
    """Run the manual's own Python on a tuned template."""
    tune(folder, scratch / "run", "--template", TEMPLATE, "--words", "bad,good", "--budget", "60")
    manual = (Path(__file__).parents[2] / "docs/prompt.md").read_text()
    recipe = next(block for block in re.findall(r"```python slow\n(.*?)```", manual, re.DOTALL) if "cloze.json" in block)
    os.chdir(scratch)
    Path("recipe.py").write_text(recipe)
    names = runpy.run_path("recipe.py")
    if torch.tensor(names["saved"]["prompt"]).norm(dim=1).min() == 0:
        sys.exit("the prompt is empty")
    texts = PLAIN + HOSTILE
    compare("tuned template", classify(texts, "--prompt", "run/kept")[1], torch.stack([names["label_logits"](text) for text in texts]))


def check_adapters(folder: str, scratch: Path) -> None:
    tokenizer = AutoTokenizer.from_pretrained(folder)

    def check(what: str, model: torch.nn.Module, adapter: Path) -> None:
        texts = PLAIN + HOSTILE[:1]
        ids, got = classify(texts, "--prompt", adapter, "--max-tokens", "99")
        if ids != tokenizer(texts).input_ids:
            sys.exit(f"the ids differ: {ids}")
        compare(what, got, torch.cat([model.eval()(**tokenizer(text, return_tensors="pt")).logits for text in texts]))

    ours = scratch / "ours"
    tune(folder, ours, "--head-texts", "8", "--init-words", "this film", "--budget", "6", "--subspace", "2")
    for what, adapter in (("bfml's adapter in PEFT", ours), ("its head without a prompt", ours / "kept")):
        check(what, PeftModel.from_pretrained(AutoModelForSequenceClassification.from_pretrained(folder), adapter), adapter)

    base = AutoModelForSequenceClassification.from_pretrained(folder, num_labels=3)
    head = [name for name in ("pre_classifier", "classifier") if hasattr(base, name)]
    c = base.config
    shape = {"token_dim": c.hidden_size, "num_layers": c.num_hidden_layers, "num_attention_heads": c.num_attention_heads}
    theirs = get_peft_model(base, PromptTuningConfig(task_type="SEQ_CLS", num_virtual_tokens=3, modules_to_save=head, **shape))
    theirs.save_pretrained(str(scratch / "theirs"))
    check("PEFT's adapter in bfml", theirs, scratch / "theirs")


def main() -> None:
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    torch.set_grad_enabled(False)
    torch.manual_seed(1)
    for name in sys.argv[2:] or MODELS:
        try:
            folder = snapshot_download(name, allow_patterns=FILES)
        except OSError as error:
            print(f"skip {name}: {error}")
            continue
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            check_template(folder)
            check_manual(folder, Path(scratch))
            check_adapters(folder, Path(scratch))
            os.chdir(Path(__file__).parent)


if __name__ == "__main__":
    main()
