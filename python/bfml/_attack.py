from __future__ import annotations

import base64
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._images import Layout, Network, Pixels, read_images
from ._link import GRADIENT, MODEL, Array, Ended, Json, Link, encode, in_python_terms, leave_result, raise_failure
from ._numbers import as_numbers
from ._options import RunOptions, common_request, given
from ._progress import Progress
from ._table import Table, TableModel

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
    learn: bool
    batch: int
    rate: float
    retries: int
    timeout: float
    layout: Literal["chw", "hwc", "hw", "flat"]
    output: str


@dataclass(frozen=True, repr=False)
class AttackResult:
    """The arrays have an entry for each image. Printing it gives the command's table."""

    adversarial: Any
    """In the layout of the images, or the form of the table. Where there is no success it is the original."""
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
    curve: list[Json] = field(default_factory=list)
    """For each radius: eps, robust_accuracy, and the ends low and high of its 95% interval."""

    def __repr__(self) -> str:
        return self._text


def attack(
    model: Callable[..., Any] | Name,
    images: ArrayLike,
    labels: ArrayLike | None = None,
    eps: ArrayLike | Mapping[Any, float] | None = None,
    *,
    surrogate: Callable[..., Any] | Name | Sequence[Name] | None = None,
    surrogate_gradient: Callable[[Pixels, Pixels], Any] | None = None,
    channels_last: bool | None = None,
    method: str | None = None,
    table: bool = False,
    integers: ArrayLike | None = None,
    bounds: tuple[Any, Any] | None = None,
    **more: Unpack[AttackOptions],
) -> AttackResult:
    """Find for each image a small perturbation that changes a classifier's answer.

    model maps a batch of images, laid out as yours are and with pixels in [0, 1], to scores or labels.
    labels default to the model's own answers. eps is the radius of the ball, such as 8 / 255; without it the
    whole budget goes to the smallest perturbation, and a list of radii gives a curve.
    budget is in queries for each image.
    surrogate is the LF: a similar classifier, as a function, a PyTorch module, an ONNX file or a Hub name.
    surrogate_gradient(images, weights) gives the gradient of `sum(weights * logits)` for a function.
    The other keywords are the flags of `bfml attack`.

    With table=True, images is a 2-D array or a DataFrame of rows in their own units, and eps has a radius for
    each column, where 0 fixes it. integers names the columns of whole numbers, and bounds is (lower, upper).
    For a DataFrame, eps and the bounds may map names to values, and columns of an integer type stay whole.

    An exception passes through, with the result so far as its `bfml_result`.
    """
    radii = [] if table or eps is None else _read_radii(eps)
    largest = eps if radii and np.isscalar(eps) else max(radii, default=None)
    options = given({"eps": largest, "method": method, **more}, _Known, "attack")
    server = _take_server_options(options, model)
    if options.get("answers") not in (None, "scores", "labels"):
        raise ValueError(f"answers must be 'scores' or 'labels', not {options['answers']!r}")
    if table:
        others = {"surrogate": surrogate, "surrogate_gradient": surrogate_gradient, "channels_last": channels_last}
        return _attack_table(model, Table(images, eps, integers, bounds), labels, options, others)
    if integers is not None or bounds is not None:
        raise ValueError("integers and bounds need table=True")
    if callable(surrogate) and options.keys() & {"lf_mean", "lf_std", "lf_input_scale"}:
        raise ValueError("lf_mean, lf_std and lf_input_scale are for ONNX files: normalize within the surrogate")
    if surrogate is not None and "distill_queries" in options:
        raise ValueError("give a surrogate or distill_queries, not both")
    pixels = read_images(images, single=labels is not None and np.ndim(labels) == 0)
    session = _Session(pixels, Layout(pixels.shape[1:], channels_last))
    job: Json = {name: options.get(name) for name in _PASSED_ON} | {
        "smaller_eps": radii[:-1],
        "server": server,
        "shape": session.layout.shape,
        "pixels": encode(session.layout.to_program(pixels), "<f4"),
        "labels": _read_labels(labels, len(pixels)),
        "surrogate": session.take_surrogate(surrogate, surrogate_gradient, images) | _normalization(options, "lf_"),
    }
    job["model"] = session.take_model(model, images) | _normalization(options, "")
    job["labels_only"] = options.get("answers") == "labels" or job["model"].get("classes") == 0
    if job["labels_only"] and options.get("answers") == "scores":
        raise ValueError("the model returns labels, so answers cannot be 'scores'")
    request = common_request("attack", options | ({"eps": ",".join(map(str, radii))} if radii[1:] else {}))
    return _run(request | {"attack": job}, options, session.answer, session.adversarial, len(pixels))


def _attack_table(model: Any, table: Table, labels: ArrayLike | None, options: Json, others: Json) -> AttackResult:
    for name, value in (options | others).items():
        if value is not None and name not in _FOR_TABLES and (name, value) != ("method", "auto"):
            raise ValueError(f"{name} is for images, and does not go with table=True")
    classifier = TableModel(model, table)
    job = {
        "table": table.request(),
        "labels": _read_labels(labels, len(table.rows), "rows"),
        "model": {"name": classifier.name},
        "labels_only": options.get("answers") == "labels",
        "target": options.get("target"),
        "repeats": options.get("repeats"),
    }
    request = common_request("attack", options) | {"attack": job}
    return _run(request, options, classifier.answer, table.adversarial, len(table.rows))


class _Known(AttackOptions, total=False):
    eps: float
    method: str


_PASSED_ON = ("eps", "norm", "loss", "target", "repeats", "square_p", "lf_cost", "distill_queries", "learn")
_FOR_TABLES = ("target", "answers", "repeats", "budget", "seed", "out", "resume", "overwrite", "progress")


def _take_server_options(options: Json, model: object) -> Json:
    """Those that cannot change the answers leave the options, so that a resume need not repeat them."""
    server: Json = {name: options.pop(name) for name in ("batch", "rate", "retries", "timeout") if name in options}
    server |= {name: options[name] for name in ("layout", "output") if name in options}
    if server and not (isinstance(model, str) and model.lower().startswith(("http://", "https://"))):
        raise ValueError(f"{next(iter(server))} needs a URL as the model")
    return server


def _read_radii(eps: object) -> list[float]:
    """Return them in rising order."""
    radii = np.empty(0) if isinstance(eps, Mapping) else np.unique(np.asarray(eps, float))
    if not radii.size or not (np.isfinite(radii) & (radii > 0)).all():
        raise ValueError(f"eps must be positive and finite, not {eps}; a radius for each column needs table=True")
    return [float(radius) for radius in radii]


def _normalization(options: Json, prefix: str) -> Json:
    lists = {name: np.ravel(options[prefix + name]) for name in ("mean", "std") if prefix + name in options}
    return {"input_scale": options.get(prefix + "input_scale"), **lists}


def _read_labels(labels: ArrayLike | None, count: int, cases: str = "images") -> list[int] | None:
    if labels is None:
        return None
    numbers = as_numbers(labels, "reading labels").ravel()
    if numbers.size != count or not ((numbers >= 0) & (numbers == numbers.round())).all():
        raise ValueError(f"labels must be a class, counted from 0, for each of the {count} {cases}")
    return [int(number) for number in numbers]


class _Session:
    """Answers the program's queries."""

    def __init__(self, pixels: Pixels, layout: Layout) -> None:
        self._pixels, self.layout = pixels, layout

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

    def answer(self, kind: bytes, count: int, payload: bytearray) -> Array:
        pixels, weights = np.split(np.frombuffer(payload, "<f4"), [count * math.prod(self.layout.shape)])
        images = self.layout.to_caller(pixels)
        if kind == MODEL:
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

    def adversarial(self, found: Json) -> Pixels:
        images = self._pixels.copy()
        for run, pixels in zip(found["document"]["runs"] or [], found["pixels"] or [], strict=True):
            if run["success"] and pixels:
                images[run["image"]] = self.layout.to_caller(np.frombuffer(base64.b64decode(pixels), "<f4"))[0]
        return images


def _run(
    request: Json,
    options: Json,
    answer: Callable[[bytes, int, bytearray], Array],
    adversarial: Callable[[Json], object],
    count: int,
) -> AttackResult:
    link, progress, queries = Link(request), Progress(options.get("progress")), 0
    is_table = "table" in request["attack"]

    def status() -> str:
        return f"{queries} queries about {count} {'rows' if is_table else 'images'}"

    try:
        try:
            while frame := link.receive():
                queries += 1 if is_table else frame[1] * (frame[0] == MODEL)
                link.answer(0, answer(*frame))
                if progress.due():
                    progress.show(status())
        except Ended:
            pass
        raise_failure(link.close())
    except BaseException as error:
        if found := link.close().get("attack"):
            leave_result(error, _result(found, adversarial(found), count), "the attacks so far are", options.get("out"))
        raise
    finally:
        progress.close(status())
    found = link.close()["attack"]
    return _result(found, adversarial(found), count)


def _result(found: Json, adversarial: object, count: int) -> AttackResult:
    runs = found["document"]["runs"] or []

    def column(value: Callable[[Json], object], missing: object) -> Any:
        values = np.full(count, missing)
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
        curve=found["document"].get("curve", []),
    )
