"""Hyperparameter searches. Each is a loss on validation rows, and a twin that trains on fewer rows, trees or epochs.

They are small, so that all peers can be run on them within minutes. BFML_TESTDATA names the folder of public data.
"""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn import datasets, ensemble, linear_model, neural_network, svm
from sklearn.feature_extraction.text import TfidfVectorizer

Array = NDArray[Any]
Settings = dict[str, Any]


@dataclass(frozen=True)
class Range:
    start: float
    lower: float
    upper: float
    log: bool = False
    whole: bool = False


# A tuple lists choices, with the default first.
Space = dict[str, Range | tuple[str, ...]]


@dataclass(frozen=True)
class Task:
    space: Space
    loss: Callable[[Settings, bool], float]
    """Takes the settings, and whether to run the twin."""
    held_out: bool

    @property
    def start(self) -> Settings:
        return {name: v.start if isinstance(v, Range) else v[0] for name, v in self.space.items()}


@functools.cache
def table(name: str) -> tuple[Array, Array]:
    folder = Path(os.environ["BFML_TESTDATA"])
    if name == "digits":
        x, y = datasets.load_digits(return_X_y=True)
        x = x / 16
    elif name == "reviews":
        rows = [line.rsplit("\t", 1) for line in (folder / "user-files/sst2-dev.tsv").read_text().splitlines()[1:]]
        rows += [line.rsplit("\t", 1) for line in (folder / "user-files/imdb_labelled.txt").read_text().split("\n")]
        texts, labels = zip(*(row for row in rows if len(row) == 2), strict=True)
        x = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 5), min_df=3).fit_transform(texts)
        y = np.array(labels, dtype=int)
    else:
        path = {"california": "california/sklearn.csv", "wine": "user-files/winequality-red.csv"}[name]
        values = pd.read_csv(folder / path, sep=None, engine="python").to_numpy(float)
        x, y = values[:, :-1], values[:, -1]
        x = np.clip((x - x.mean(0)) / x.std(0), -5, 5)
    order = np.random.default_rng(0).permutation(len(y))
    return x[order], y[order]


def split(name: str, training: int, validation: int) -> tuple[Array, Array, Array, Array]:
    x, y = table(name)
    return x[:training], y[:training], x[-validation:], y[-validation:]


def rmse(predicted: Array, y: Array) -> float:
    return float(np.sqrt(np.mean((predicted - y) ** 2)))


def log_loss(chances: Array, y: Array) -> float:
    return float(-np.mean(np.log(np.maximum(chances[np.arange(len(y)), y], 1e-9))))


def svr_california(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("california", *((250, 400) if twin else (1000, 1000)))
    return rmse(svm.SVR(max_iter=5 * len(y), **settings).fit(x, y).predict(xv), yv)


def boosted(settings: Settings, x: Array, y: Array, trees: int, xv: Array) -> Array:
    fixed = {"verbose": -1, "num_threads": 1, "bagging_freq": 1, "force_col_wise": True, "max_bin": 63}
    return np.asarray(lightgbm.train(fixed | settings, lightgbm.Dataset(x, y), trees).predict(xv, num_threads=1))


def lightgbm_california(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("california", *((1000, 1000) if twin else (6000, 3000)))
    return rmse(boosted(settings, x, y, 25 if twin else 60, xv), yv)


def network(kind: type, settings: Settings, epochs: int) -> Any:
    rest = dict(settings)
    layers = (rest.pop("width"),) * rest.pop("depth", 1)
    return kind(hidden_layer_sizes=layers, max_iter=epochs, n_iter_no_change=epochs, random_state=0, **rest)


def network_digits(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("digits", 600 if twin else 1200, 597)
    model = network(neural_network.MLPClassifier, settings, 3 if twin else 15)
    return log_loss(model.fit(x, y).predict_proba(xv), yv)


def sgd_reviews(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("reviews", 650 if twin else 1300, 550)
    model = linear_model.SGDClassifier(max_iter=4 if twin else 30, tol=None, random_state=0, **settings)
    return float(np.mean((model.fit(x, y).predict_proba(xv)[:, 1] - yv) ** 2))


def svc_wine(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("wine", 250 if twin else 1100, 499)
    scores = svm.SVC(max_iter=10 * len(y), **settings).fit(x, y > 5).decision_function(xv)
    return float(np.mean(scores[yv > 5, None] <= scores[yv <= 5]))


def lightgbm_digits(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("digits", 400 if twin else 1200, 597)
    chances = boosted(settings | {"objective": "binary"}, x, y % 2, 20 if twin else 80, xv)
    return log_loss(np.column_stack([1 - chances, chances]), yv % 2)


def network_california(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("california", 400 if twin else 3000, 1500)
    return rmse(network(neural_network.MLPRegressor, settings, 6).fit(x, y).predict(xv), yv)


def forest_california(settings: Settings, twin: bool) -> float:
    x, y, xv, yv = split("california", 600 if twin else 1500, 1500)
    rest = dict(settings)
    kind = {"random": ensemble.RandomForestRegressor, "extra": ensemble.ExtraTreesRegressor}[rest.pop("kind")]
    return rmse(kind(4 if twin else 16, bootstrap=True, random_state=0, **rest).fit(x, y).predict(xv), yv)


TREES: Space = {
    "learning_rate": Range(0.1, 0.01, 1, log=True),
    "num_leaves": Range(31, 4, 128, log=True, whole=True),
    "min_data_in_leaf": Range(20, 2, 100, log=True, whole=True),
    "feature_fraction": Range(1, 0.2, 1),
    "bagging_fraction": Range(1, 0.4, 1),
    "lambda_l1": Range(1e-3, 1e-3, 10, log=True),
    "lambda_l2": Range(1e-3, 1e-3, 100, log=True),
    "extra_trees": ("false", "true"),
}
NETWORK: Space = {
    "learning_rate_init": Range(1e-3, 1e-4, 0.3, log=True),
    "alpha": Range(1e-4, 1e-6, 1, log=True),
    "width": Range(32, 8, 96, log=True, whole=True),
    "batch_size": Range(200, 32, 256, log=True, whole=True),
    "activation": ("relu", "tanh", "logistic"),
}
MARGIN: Space = {"C": Range(1, 0.01, 1000, log=True), "gamma": Range(0.1, 1e-4, 10, log=True)}

TASKS = {
    task.loss.__name__: task
    for task in (
        Task(MARGIN | {"epsilon": Range(0.1, 0.01, 1, log=True)}, svr_california, held_out=False),
        Task(TREES | {"objective": ("l2", "huber", "fair")}, lightgbm_california, held_out=False),
        Task(NETWORK | {"beta_1": Range(0.9, 0.5, 0.99)}, network_digits, held_out=False),
        Task(
            {
                "alpha": Range(1e-4, 1e-7, 0.1, log=True),
                "eta0": Range(0.01, 1e-3, 10, log=True),
                "loss": ("log_loss", "modified_huber"),
                "learning_rate": ("constant", "invscaling", "optimal"),
                "power_t": Range(0.5, 0.05, 0.8),
            },
            sgd_reviews,
            held_out=False,
        ),
        Task(MARGIN | {"kernel": ("rbf", "poly", "sigmoid"), "coef0": Range(0, -1, 2)}, svc_wine, held_out=True),
        Task(
            TREES
            | {
                "max_depth": Range(12, 2, 12, whole=True),
                "min_gain_to_split": Range(1e-4, 1e-4, 1, log=True),
                "min_sum_hessian_in_leaf": Range(1e-3, 1e-5, 10, log=True),
                "feature_fraction_bynode": Range(1, 0.2, 1),
            },
            lightgbm_digits,
            held_out=True,
        ),
        Task(
            NETWORK | {"depth": Range(1, 1, 3, whole=True), "solver": ("adam", "sgd")},
            network_california,
            held_out=True,
        ),
        Task(
            {
                "kind": ("random", "extra"),
                "max_features": Range(1, 0.15, 1),
                "min_samples_leaf": Range(1, 1, 30, log=True, whole=True),
                "max_depth": Range(8, 3, 30, log=True, whole=True),
                "max_samples": Range(0.5, 0.1, 1),
            },
            forest_california,
            held_out=True,
        ),
    )
}
