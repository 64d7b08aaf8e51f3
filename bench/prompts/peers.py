"""What else could be done with the labelled texts of a run of bfml prompt with a template."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cma
import numpy as np
import torch
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor
from torch.nn.functional import cross_entropy
from transformers import AutoModelForMaskedLM, AutoTokenizer

PROJECTION, POPULATION = 500, 20  # as in BBT
STAGES = (0.125, 0.25, 0.5, 0.75, 1)  # as in bfml


@dataclass
class Texts:
    ids: list[list[int]]
    classes: Tensor


@dataclass
class Encoded:
    """A text's last layer at the mask and on average, and the inputs of the last two layers."""

    at_mask: Tensor
    mean: Tensor
    inputs: Tensor
    position: int


class Peers:
    """One model and template. A text is encoded once for all draws."""

    def __init__(self, run: Path) -> None:
        self.saved = json.loads((run / "cloze.json").read_text())
        self.tokenizer = AutoTokenizer.from_pretrained(self.saved["base_model"])
        self.model = AutoModelForMaskedLM.from_pretrained(self.saved["base_model"])
        self.layers = next(m for m in self.model.modules() if isinstance(m, torch.nn.ModuleList))
        # Only the labels' words are decoded.
        words = [self.tokenizer.encode(" " + word, add_special_tokens=False)[0] for word in self.saved["words"]]
        decoder = self.model.get_output_embeddings()
        decoder.weight, decoder.bias = torch.nn.Parameter(decoder.weight[words]), torch.nn.Parameter(decoder.bias[words])
        self.cache: dict[tuple[int, ...], Encoded] = {}

    def read(self, run: Path) -> list[Texts]:
        before, after = self.saved["template"].replace("[MASK]", self.tokenizer.mask_token).split("{text}")
        head, tail = self.tokenizer.encode(before.rstrip())[:-1], self.tokenizer.encode(after)[1:]
        space, room = before[len(before.rstrip()) :], self.saved["max_tokens"] - len(head) - len(tail)
        parts = []
        for name in ("samples", "validation-texts", "heldout-texts"):
            rows = [json.loads(line) for line in (run / f"{name}.jsonl").read_text().split("\n") if line]
            ids = [head + self.tokenizer.encode(space + row["text"], add_special_tokens=False)[:room] + tail for row in rows]
            parts.append(Texts(ids, torch.tensor([self.saved["labels"].index(row["label"]) for row in rows])))
        return parts

    def batches(self, ids: list[list[int]]) -> list[tuple[list[int], dict[str, Tensor]]]:
        order = sorted(range(len(ids)), key=lambda i: len(ids[i]))
        groups = [order[first : first + 16] for first in range(0, len(order), 16)]
        return [(group, self.tokenizer.pad({"input_ids": [ids[i] for i in group]}, return_tensors="pt")) for group in groups]

    def encode(self, texts: Texts) -> list[Encoded]:
        new = [ids for ids in texts.ids if tuple(ids) not in self.cache]
        for group, batch in self.batches(new):
            states = torch.stack(self.model.base_model(**batch, output_hidden_states=True).hidden_states[-3:])
            for row, i in enumerate(group):
                own, at = states[:, row, : len(new[i])].clone(), new[i].index(self.tokenizer.mask_token_id)
                self.cache[tuple(new[i])] = Encoded(own[2, at], own[2].mean(0), own[:2], at)
        return [self.cache[tuple(ids)] for ids in texts.ids]

    def word_logits(self, rows: Tensor) -> Tensor:
        m = self.model
        if hasattr(m, "lm_head"):
            return m.lm_head(rows)
        return m.vocab_projector(m.vocab_layer_norm(m.activation(m.vocab_transform(rows))))

    def linear_head(self, run: Path, feature: str) -> float:
        """Logistic regression on the samples and the validation texts, with its penalty by cross-validation."""
        parts = self.read(run)
        x = [torch.stack([getattr(e, feature) for e in self.encode(part)]) for part in parts]
        head = make_pipeline(StandardScaler(), LogisticRegressionCV(cv=4, max_iter=1000))
        head.fit(torch.cat(x[:2]), torch.cat([part.classes for part in parts[:2]]))
        return float((head.predict(x[2]) == parts[2].classes.numpy()).mean())

    def bbt(self, run: Path, evaluations: int, tokens: int, seed: int) -> float:
        """BBT (Sun et al. 2022): soft tokens after [CLS] that start as random words, moved by a normal projection."""
        table = self.model.get_input_embeddings().weight
        torch.manual_seed(seed)
        start = table[torch.randint(1000, 6000, (tokens,))]
        projection = torch.randn(PROJECTION, start.numel()) * table.std() / PROJECTION**0.5

        def logits(texts: Texts, z: Tensor) -> Tensor:
            prompt, out = start + (z @ projection).view_as(start), torch.empty(len(texts.ids), len(self.saved["words"]))
            for group, batch in self.batches([ids[:1] * (1 + tokens) + ids[1:] for ids in texts.ids]):
                inputs = table[batch["input_ids"]]
                inputs[:, 1 : 1 + tokens] = prompt
                with torch.autocast("cpu", torch.bfloat16):
                    rows = self.model.base_model(inputs_embeds=inputs, attention_mask=batch["attention_mask"]).last_hidden_state
                out[group] = self.word_logits(rows[batch["input_ids"] == self.tokenizer.mask_token_id].float())
            return out

        return search(self.read(run), logits, evaluations, 1, 1, seed)

    def cma_at_mask(self, run: Path, evaluations: int, sigma: float, seed: int) -> float:
        """BBT's optimizer and projection on bfml's own prompt and loss."""
        parts = self.read(run)
        spreads = torch.stack([e.inputs[:, e.position] for e in self.encode(parts[0])]).std(0).median(1).values[[0, 1, 1]]
        torch.manual_seed(seed)
        projection = torch.randn(PROJECTION, 3, self.model.config.hidden_size) * spreads[:, None] / PROJECTION**0.5
        contexts = {id(part): self.context(part) for part in parts}
        return search(parts, lambda texts, z: self.at_mask(*contexts[id(texts)], torch.tensordot(z, projection, 1)), evaluations, sigma, 2, seed)

    def linears(self, layer: int) -> list[torch.nn.Module]:
        return [m for m in self.layers[layer].modules() if isinstance(m, torch.nn.Linear | torch.nn.LayerNorm)]

    def split_heads(self, x: Tensor) -> Tensor:
        return x.unflatten(-1, (self.model.config.num_attention_heads, -1)).transpose(1, 2).contiguous()

    def context(self, texts: Texts) -> tuple[Tensor, list[list[Tensor]], Tensor]:
        """The masks' rows, the keys and values of the last two layers with the mask's first, and which are padding."""
        encoded = self.encode(texts)
        inputs = torch.nn.utils.rnn.pad_sequence([e.inputs.roll(-e.position, 1).transpose(0, 1) for e in encoded], batch_first=True)
        present = torch.arange(inputs.shape[1]) < torch.tensor([len(ids) for ids in texts.ids])[:, None]
        pairs = [[self.split_heads(linear(inputs[:, :, i])) for linear in self.linears(i - 2)[1:3]] for i in range(2)]
        return inputs[:, :1, 0], pairs, present[:, None, None]

    def at_mask(self, row: Tensor, pairs: list[list[Tensor]], present: Tensor, prompt: Tensor) -> Tensor:
        for i, (keys, values) in enumerate(pairs):
            query, key, value, output, norm, expand, contract, last_norm = self.linears(i - 2)
            if i == 1:
                row = row + prompt[2]
                keys[:, :, :1], values[:, :, :1] = self.split_heads(key(row)), self.split_heads(value(row))
            found = torch.nn.functional.scaled_dot_product_attention(self.split_heads(query(row + prompt[i])), keys, values, present)
            row = norm(row + output(found.transpose(1, 2).flatten(2)))
            row = last_norm(row + contract(torch.nn.functional.gelu(expand(row))))
        return self.word_logits(row[:, 0])


def search(parts: list[Texts], logits: Callable[[Texts, Tensor], Tensor], evaluations: int, sigma: float, temperature: float, seed: int) -> float:
    """CMA-ES on the calibrated loss. The validation loss chooses among its means at five stages; return that one's held-out accuracy."""
    samples, validation, heldout = parts

    def loss(texts: Texts, z: Tensor) -> float:
        own = logits(texts, z)
        means = (own if texts is samples else logits(samples, z)).mean(0)
        return float(cross_entropy((own - means) / temperature, texts.classes))

    strategy = cma.CMAEvolutionStrategy(np.zeros(PROJECTION), sigma, {"popsize": POPULATION, "seed": seed, "verbose": -9})
    means = [torch.zeros(PROJECTION)]
    for _ in range(evaluations // POPULATION):
        points = strategy.ask()
        strategy.tell(points, [loss(samples, torch.tensor(z, dtype=torch.float32)) for z in points])
        means.append(torch.tensor(strategy.mean, dtype=torch.float32))
    stages = sorted({int(share * (len(means) - 1)) for share in (0, *STAGES)})
    kept = min((means[i] for i in stages), key=lambda z: loss(validation, z))
    return float(((logits(heldout, kept) - logits(samples, kept).mean(0)).argmax(1) == heldout.classes).float().mean())
