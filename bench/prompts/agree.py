"""Compare bfml's text models with transformers and PEFT. The arguments are the bfml program, and any models.

The model "tiny" stands for small random ones, with the settings that no downloaded one has.
"""

import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
import transformers
from huggingface_hub import snapshot_download
from peft import PeftModel, PromptTuningConfig, get_peft_model
from transformers import AutoModel, AutoModelForCausalLM, AutoModelForMaskedLM, AutoModelForSequenceClassification

CHAT_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
MODELS = ["distilbert/distilbert-base-uncased", "FacebookAI/roberta-base", "sentence-transformers/all-MiniLM-L6-v2", "distilbert/distilgpt2", "tiny"]
TOKENIZER_FILES = ["config.json", "tokenizer*.json", "vocab.*", "merges.txt"]
FILES = [*TOKENIZER_FILES, "model.safetensors", "modules.json", "*sentence_*.json", "1_Pooling/*"]
TOLERANCE = 1e-4
TEMPLATE = "Review: {text} It was [MASK]."
PLAIN = ["A warm and funny film!", "I'd   rather\twatch paint dry; it's 2½ hours.\n\nNaïve, ÜBER-long 日本語 🙂", "Cafe\u0301:  2026 \r\n (WE'LL see"]
HOSTILE = ["So [MASK] <mask> [SEP] </s> <pad> <|endoftext|> bad", "very " * 40 + "good"]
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


def compare(what: str, got: torch.Tensor, *wanted: torch.Tensor) -> None:
    """Hold got to the last of wanted, and show how far it is from each."""
    errors = [(got - want).abs().max().item() for want in wanted]
    print(f"  {what}: logits within {', in float64 '.join(f'{error:.1e}' for error in errors)}")
    if not (got.shape == wanted[-1].shape and errors[-1] <= TOLERANCE):
        sys.exit(f"got {got}, want {wanted[-1]}")


def check_template(folder: str, causal: bool) -> None:
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = (AutoModelForCausalLM if causal else AutoModelForMaskedLM).from_pretrained(folder, dtype=torch.float32)
    flags = ["--model", folder, "--words", "bad,good,unputdownable", "--max-tokens", "60"]
    ids, got = classify(PLAIN + HOSTILE, *flags, "--template", TEMPLATE)
    filled = TEMPLATE.split(" [MASK]")[0] if causal else TEMPLATE.replace("[MASK]", tokenizer.mask_token)
    for row, want in zip(ids, tokenizer([filled.format(text=text) for text in PLAIN]).input_ids, strict=False):
        if row != want and len(want) <= 60:
            sys.exit(f"the ids are {row}, not {want}")
    words = [tokenizer.encode(word, add_special_tokens=False) for word in (" bad", " good", " unputdownable")]

    def logits() -> torch.Tensor:
        rows = [model(torch.tensor([row])).logits[0, -1 if causal else row.index(tokenizer.mask_token_id)] for row in ids]
        return torch.tensor([[row[word].mean() for word in words] for row in rows], dtype=torch.float64)

    single = logits()
    # GPT-2's logits are near -100, where the float32 of transformers is itself off by about the tolerance.
    model.double()
    compare("template", got, single, logits())
    if tokenizer.chat_template:
        ids, _ = classify(PLAIN[:1], *flags, "--template", "Rate this: {text}\nIt was [MASK]", "--chat")
        chat = tokenizer.apply_chat_template([{"role": "user", "content": "Rate this: " + PLAIN[0]}], add_generation_prompt=True, tokenize=False)
        if ids[0] != tokenizer.encode(chat + "It was", add_special_tokens=False):
            sys.exit(f"the chat is {tokenizer.decode(ids[0])!r}, not {chat!r}")


def check_manual(folder: str, scratch: Path, *flags: str) -> None:
    """Run the manual's own Python on a tuned template with its head."""
    tune(folder, scratch / "run", "--template", TEMPLATE, "--words", "bad,very good", "--budget", "60", "--samples", "8", *flags)
    manual = (Path(__file__).parents[2] / "docs/prompt.md").read_text()
    recipe = next(block for block in re.findall(r"```python slow\n(.*?)```", manual, re.DOTALL) if "cloze.json" in block)
    os.chdir(scratch)
    Path("recipe.py").write_text(recipe)
    names = runpy.run_path("recipe.py")
    saved, texts = names["saved"], PLAIN + HOSTILE
    if torch.tensor(saved["prompt"]).norm(dim=1).min() == 0:
        sys.exit("the prompt is empty")
    compare("prompt and head", classify(texts, "--prompt", "run/kept")[1], torch.stack([names["label_logits"](text) for text in texts]))
    del saved["head"]  # the run's own folder has the prompt alone
    saved.update(json.loads(Path("run/cloze.json").read_text()))
    compare("prompt", classify(texts, "--prompt", "run")[1], torch.stack([names["label_logits"](text) for text in texts]))


def check_embedder(folder: str, scratch: Path) -> None:
    tokenizer, model, texts = transformers.AutoTokenizer.from_pretrained(folder), AutoModel.from_pretrained(folder), PLAIN + HOSTILE
    tune(folder, scratch, "--samples", "32", "--max-tokens", "99")
    ids, got = classify(texts, "--prompt", scratch / "kept")
    if ids != tokenizer(texts).input_ids:
        sys.exit(f"the ids differ: {ids}")
    embeddings = torch.nn.functional.normalize(torch.cat([model(torch.tensor([row])).last_hidden_state.mean(1) for row in ids]))
    head = json.loads((scratch / "kept/head.json").read_text())["head"]
    compare("head on embeddings", got, embeddings @ torch.tensor(head["weights"]).T + torch.tensor(head["bias"]))


def check_pairs(folder: str) -> None:
    tokenizer, model = transformers.AutoTokenizer.from_pretrained(folder), AutoModelForSequenceClassification.from_pretrained(folder)
    pairs = [(PLAIN[0], PLAIN[0]), (PLAIN[1], HOSTILE[0]), (HOSTILE[1], PLAIN[0]), (PLAIN[0], HOSTILE[1])]
    ids, got = classify([text for pair in pairs for text in pair], "--model", folder, "--text-column", "a,b", "--max-tokens", "48")
    inputs = [tokenizer(*pair, truncation=True, max_length=48, return_tensors="pt") for pair in pairs]
    if ids != [one.input_ids[0].tolist() for one in inputs]:
        sys.exit(f"the ids differ: {ids}")
    compare("pairs", got, torch.cat([model(**one).logits for one in inputs]))


def write_tiny(folder: Path, kind: str, tokenizer_of: str, tokenizer_class: str, **settings: object) -> str:
    """Save a random model in several parts, with every bias and gain its own."""
    tokenizer = getattr(transformers, tokenizer_class).from_pretrained(snapshot_download(tokenizer_of, allow_patterns=TOKENIZER_FILES))
    model_class = getattr(transformers, kind)
    shape = {"hidden_size": 32, "intermediate_size": 40, "num_hidden_layers": 3, "num_attention_heads": 4, "vocab_size": len(tokenizer)}
    model = model_class(model_class.config_class(**shape, **settings))
    for parameter in model.parameters():
        parameter += 0.15 * torch.randn_like(parameter)
    model.save_pretrained(folder, max_shard_size="2MB")
    tokenizer.save_pretrained(folder)
    print(f" {kind} {settings}")
    return str(folder)


def check_tiny(scratch: Path) -> None:
    llama3 = {"rope_type": "llama3", "rope_theta": 500.0, "factor": 8.0, "low_freq_factor": 1.0, "high_freq_factor": 4.0}
    llama = {"head_dim": 12, "attention_bias": True, "mlp_bias": True, "rope_parameters": llama3 | {"original_max_position_embeddings": 64}}
    for kind, tokenizer_class, settings in (
        ("Qwen2ForCausalLM", "Qwen2Tokenizer", {"num_key_value_heads": 2}),
        ("LlamaForCausalLM", "PreTrainedTokenizerFast", llama | {"num_key_value_heads": 1, "tie_word_embeddings": True}),
    ):
        folder = write_tiny(scratch / kind / "model", kind, CHAT_MODEL, tokenizer_class, **settings)
        check_template(folder, causal=True)
        check_manual(folder, scratch / kind, "--examples", "2", "--chat")
    check_pairs(write_tiny(scratch / "bert", "BertForSequenceClassification", MODELS[0], "BertTokenizer"))
    for pad in (0, 1):
        check_pairs(write_tiny(scratch / f"roberta{pad}", "RobertaForSequenceClassification", MODELS[1], "RobertaTokenizer", pad_token_id=pad))


def check_adapters(folder: str, scratch: Path) -> None:
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)

    def check(what: str, model: torch.nn.Module, adapter: Path) -> None:
        texts = PLAIN + [HOSTILE[0].replace("<pad>", "")]  # PEFT numbers positions by embeddings, even behind no tokens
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


def check(name: str, scratch: Path) -> None:
    if name == "tiny":
        check_tiny(scratch)
        return
    folder = snapshot_download(name, allow_patterns=FILES)
    if Path(folder, "modules.json").exists():
        check_embedder(folder, scratch)
    elif transformers.AutoConfig.from_pretrained(folder).model_type in ("gpt2", "llama", "qwen2"):
        check_template(folder, causal=True)
        check_manual(folder, scratch, "--examples", "2")
    else:
        check_template(folder, causal=False)
        check_manual(folder, scratch)
        check_adapters(folder, scratch)


def main() -> None:
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    torch.set_grad_enabled(False)
    torch.manual_seed(1)
    for name in sys.argv[2:] or MODELS:
        print(name)
        try:
            snapshot_download(CHAT_MODEL if name == "tiny" else name, allow_patterns=TOKENIZER_FILES)
        except OSError as error:
            print(f"  skipped: {error}")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            check(name, Path(scratch))
            os.chdir(Path(__file__).parent)


if __name__ == "__main__":
    main()
