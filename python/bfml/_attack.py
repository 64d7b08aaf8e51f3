from __future__ import annotations

import base64
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._images import Layout, Network, Pixels, read_images
from ._link import GRADIENT, MODEL, Array, Ended, Json, Link, encode, in_python_terms, leave_result, raise_failure
from ._numbers import as_numbers
from ._options import RunOptions, common_request, given
from ._progress import Progress

if TYPE_CHECKING:
    from typing import Unpack

Name = str | os.PathLike[str]


class AttackOptions(RunOptions, total=False):
    norm: Literal["linf", "l2"] | None
    target: int | None
    loss: Literal["ce", "margin"] | None
    answers: Literal["scores", "labels"] | None
    repeats: int
    square_p: float
    distill_queries: int
    mean: ArrayLike
    std: ArrayLike
    input_scale: float
    lf_mean: ArrayLike
    lf_std: ArrayLike
    lf_input_scale: float


@dataclass(frozen=True, repr=False)
class AttackResult:
    """The arrays have an entry for each image. Printing it gives the command's table."""

    adversarial: Pixels
    """In the layout of the images. Where there is no success it is the original."""
    success: NDArray[np.bool_]
    predicted: NDArray[np.int64]
    """The model's class for the adversarial image, or -1 where the attack was cut short before it."""
    queries: NDArray[np.int64]
    l2: Array
    linf: Array
    summary: Json
    """success_rate, clean_accuracy, robust_accuracy, median_queries and the rest of the command's summary."""
    runs: list[Json]
    """The runs of the command's JSON, without pixels."""
    _text: str = field(default="")

    def __repr__(self) -> str:
        return self._text


def attack(
    model: Callable[..., Any] | Name,
    images: ArrayLike,
    labels: ArrayLike | None = None,
    eps: float | None = None,
    *,
    surrogate: Callable[..., Any] | Name | Sequence[Name] | None = None,
    surrogate_gradient: Callable[[Pixels, Pixels], Any] | None = None,
    channels_last: bool | None = None,
    method: str | None = None,
    **more: Unpack[AttackOptions],
) -> AttackResult:
    """Find for each image a small perturbation that changes a classifier's answer.

    model maps a batch of images, laid out as yours are and with pixels in [0, 1], to scores or labels.
    labels default to the model's own answers. eps is the radius of the ball, such as 8 / 255; without it the
    whole budget goes to the smallest perturbation. budget is in queries for each image.
    surrogate is the LF: a similar classifier, as a function, a PyTorch module, an ONNX file or a Hub name.
    surrogate_gradient(images, weights) gives the gradient of `sum(weights * logits)` for a function.
    The other keywords are the flags of `bfml attack`.

    An exception passes through, with the result so far as its `bfml_result`.
    """
    options = given({"eps": eps, "method": method, **more}, _Known, "attack")
    if options.get("answers") not in (None, "scores", "labels"):
        raise ValueError(f"answers must be 'scores' or 'labels', not {options['answers']!r}")
    if callable(surrogate) and options.keys() & {"lf_mean", "lf_std", "lf_input_scale"}:
        raise ValueError("lf_mean, lf_std and lf_input_scale are for ONNX files: normalize within the surrogate")
    if surrogate is not None and "distill_queries" in options:
        raise ValueError("give a surrogate or distill_queries, not both")
    pixels = read_images(images, single=labels is not None and np.ndim(labels) == 0)
    session = _Session(pixels, Layout(pixels.shape[1:], channels_last), options)
    job: Json = {name: options.get(name) for name in _PASSED_ON} | {
        "shape": session.layout.shape,
        "pixels": encode(session.layout.to_program(pixels), "<f4"),
        "labels": _read_labels(labels, len(pixels)),
        "surrogate": session.take_surrogate(surrogate, surrogate_gradient, images) | _normalization(options, "lf_"),
    }
    job["model"] = session.take_model(model, images) | _normalization(options, "")
    job["labels_only"] = options.get("answers") == "labels" or job["model"].get("classes") == 0
    if job["labels_only"] and options.get("answers") == "scores":
        raise ValueError("the model returns labels, so answers cannot be 'scores'")
    return session.run(common_request("attack", options) | {"attack": job})


class _Known(AttackOptions, total=False):
    eps: float
    method: str


_PASSED_ON = ("eps", "norm", "loss", "target", "repeats", "square_p", "lf_cost", "distill_queries")


def _normalization(options: Json, prefix: str) -> Json:
    lists = {name: np.ravel(options[prefix + name]) for name in ("mean", "std") if prefix + name in options}
    return {"input_scale": options.get(prefix + "input_scale"), **lists}


def _read_labels(labels: ArrayLike | None, count: int) -> list[int] | None:
    if labels is None:
        return None
    numbers = as_numbers(labels, "reading labels").ravel()
    if numbers.size != count or not ((numbers >= 0) & (numbers == numbers.round())).all():
        raise ValueError(f"labels must be a class, counted from 0, for each of the {count} images")
    return [int(number) for number in numbers]


class _Session:
    """Answers the program's queries."""

    def __init__(self, pixels: Pixels, layout: Layout, options: Json) -> None:
        self._pixels, self.layout, self._options = pixels, layout, options
        self._queries = 0

    def take_model(self, model: Any, images: object) -> Json:
        if isinstance(model, str | os.PathLike):
            return {"name": os.fspath(model)}
        self._model = Network("model", model, images)
        # This shows the form of its answers, and is kept for the program's first query.
        first = self._model(self._pixels[:1].copy())
        self._first: Array | None = first
        return {"name": self._model.name, "own": True, "classes": first.shape[1] if first.ndim == 2 else 0}

    def take_surrogate(self, surrogate: Any, gradient: Callable[[Pixels, Pixels], Any] | None, images: object) -> Json:
        if surrogate is None or isinstance(surrogate, str | os.PathLike | list | tuple):
            if gradient is not None:
                raise ValueError("surrogate_gradient needs a function as the surrogate")
            names = surrogate if isinstance(surrogate, list | tuple) else [surrogate or ""]
            return {"name": ",".join(os.fspath(name) for name in names)}
        self._surrogate, self._gradient = Network("surrogate", surrogate, images), gradient
        first = self._surrogate(self._pixels[:1].copy())
        if first.ndim != 2:
            raise ValueError("the surrogate must return scores, not labels")
        self._gives_probabilities = bool(first.min() >= 0 and abs(first.sum() - 1) < 1e-3)
        gradients = gradient is not None or self._surrogate.uses_torch
        return {"name": self._surrogate.name, "own": True, "classes": first.shape[1], "gradients": gradients}

    def _answer(self, kind: bytes, count: int, payload: bytearray) -> Array:
        pixels, weights = np.split(np.frombuffer(payload, "<f4"), [count * math.prod(self.layout.shape)])
        images = self.layout.to_caller(pixels)
        if kind == MODEL:
            self._queries += count
            first, self._first = self._first, None
            return first if first is not None and np.array_equal(images, self._pixels[:1]) else self._model(images)
        if kind != GRADIENT:
            scores = self._surrogate(images)
            return np.log(scores.clip(np.finfo(np.float32).tiny)) if self._gives_probabilities else scores
        if self._gradient is None:
            slopes = self._surrogate.gradient(images, weights.reshape(count, -1), self._gives_probabilities)
        else:
            slopes = self._gradient(images, weights.reshape(count, -1))
        slopes = as_numbers(slopes, "surrogate_gradient")
        if slopes.shape != images.shape:
            raise ValueError(f"surrogate_gradient returned shape {slopes.shape} for images of shape {images.shape}")
        return self.layout.to_program(slopes)

    def run(self, request: Json) -> AttackResult:
        link, progress = Link(request), Progress(self._options.get("progress"))
        try:
            try:
                while frame := link.receive():
                    link.answer(0, self._answer(*frame))
                    if progress.due():
                        progress.show(self._status())
            except Ended:
                pass
            raise_failure(link.close())
        except BaseException as error:
            if found := link.close().get("attack"):
                leave_result(error, self._result(found), "the attacks so far are", self._options.get("out"))
            raise
        finally:
            progress.close(self._status())
        return self._result(link.close()["attack"])

    def _status(self) -> str:
        return f"{self._queries} queries about {len(self._pixels)} images"

    def _result(self, found: Json) -> AttackResult:
        runs, adversarial = found["document"]["runs"] or [], self._pixels.copy()
        for run, pixels in zip(runs, found["pixels"] or [], strict=True):
            if run["success"] and pixels:
                adversarial[run["image"]] = self.layout.to_caller(np.frombuffer(base64.b64decode(pixels), "<f4"))[0]

        def column(value: Callable[[Json], object], missing: object) -> Any:
            values = np.full(len(adversarial), missing)
            values[[run["image"] for run in runs]] = [value(run) for run in runs]
            return values

        return AttackResult(
            adversarial,
            success=column(lambda run: run["success"], False),
            predicted=column(lambda run: run["predicted" if run["success"] else "predicted_before"], -1),
            queries=column(lambda run: run["hf_evals"], 0),
            l2=column(lambda run: run["l2"] * run["success"], 0.0),
            linf=column(lambda run: run["linf"] * run["success"], 0.0),
            summary=next(iter(found["document"].get("summary") or ()), {}),
            runs=runs,
            _text=in_python_terms(found["text"]).rstrip(),
        )
