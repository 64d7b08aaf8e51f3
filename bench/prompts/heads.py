"""Other ways to make a classifier of the samples and validation texts of a run of bfml prompt."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, f1_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from transformers import AutoModel, AutoTokenizer


def read(run: Path, *parts: str) -> tuple[list[str], list[str]]:
    rows = [json.loads(line) for part in parts for line in (run / f"{part}.jsonl").read_text().split("\n") if line]
    return [row["text"] for row in rows], [row["label"] for row in rows]


def run_setfit(name: str, run: Path, steps: int, threads: int) -> tuple[float, float]:
    """Return the held-out accuracy, and the processor time from loading the model to the last prediction."""
    from datasets import Dataset  # type: ignore[attr-defined]  # mypy finds the Go package of that name
    from setfit import SetFitModel, Trainer, TrainingArguments

    torch.set_num_threads(threads)
    (texts, labels), (heldout, truth), start = read(run, "samples", "validation-texts"), read(run, "heldout-texts"), time.process_time()
    model = SetFitModel.from_pretrained(name)
    with tempfile.TemporaryDirectory() as scratch, torch.enable_grad():
        settings = TrainingArguments(output_dir=scratch, max_steps=steps, save_strategy="no", report_to="none", show_progress_bar=False)
        Trainer(model=model, args=settings, train_dataset=Dataset.from_dict({"text": texts, "label": labels})).train()
    return accuracy_score(truth, model.predict(heldout)), time.process_time() - start


@torch.no_grad()
def weighted_regressions(run: Path) -> dict[float, float]:
    """Return the held-out macro F1 of class-weighted logistic regressions on the features of bfml's head, standardized, for each C."""
    saved = json.loads(next((run / "kept").glob("*.json")).read_text())
    tokenizer, model = AutoTokenizer.from_pretrained(saved["base_model"]), AutoModel.from_pretrained(saved["base_model"])
    template = saved.get("template", "{text}").replace("[MASK]", tokenizer.mask_token)

    def features(text: str) -> np.ndarray:
        ids = tokenizer.encode(template.replace("{text}", text), truncation=True, max_length=saved["max_tokens"])
        states = [rows[0] for rows in model(torch.tensor([ids]), output_hidden_states=True).hidden_states]
        if "template" not in saved:
            return torch.nn.functional.normalize(states[-1].mean(0), dim=0).numpy()
        at = ids.index(tokenizer.mask_token_id)
        return torch.cat([states[-1][at], states[2 * (len(states) - 1) // 3][at], states[-2].mean(0)]).numpy()

    (texts, labels), (heldout, truth) = read(run, "samples", "validation-texts"), read(run, "heldout-texts")
    x, unseen = np.array([features(text) for text in texts]), np.array([features(text) for text in heldout])
    fits = {c: make_pipeline(StandardScaler(), LogisticRegression(C=c, class_weight="balanced", max_iter=1000)).fit(x, labels) for c in (0.01, 1)}
    return {c: f1_score(truth, fit.predict(unseen), average="macro") for c, fit in fits.items()}
