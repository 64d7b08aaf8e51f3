"""Recursive co-kriging with expected improvement, as a peer for designs without constraints."""

from typing import NamedTuple

import numpy as np
from meter import Answer, Meter
from problem import Design, Vector
from scipy import linalg, special
from scipy.stats import qmc

LENGTHS = (0.15, 0.3, 0.6, 1.2, 2.4)


def matern(a: Vector, b: Vector, length: float) -> Vector:
    r = np.sqrt(5 * np.maximum((a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T, 0)) / length
    return (1 + r + r * r / 3) * np.exp(-r)


class Prediction(NamedTuple):
    mean: Vector
    spread: Vector


class Process:
    """A Matern process of one length, about a constant plus a multiple of the twin's process, if there is one."""

    def __init__(self, points: Vector, values: Vector, length: float, twin: "Process | None") -> None:
        self.points, self.length, self.twin = points, length, twin
        self.root = linalg.cholesky(matern(points, points, length) + 1e-7 * np.eye(len(points)), lower=True)
        trend, whitened = self.whiten(self.trend(points)), self.whiten(values)
        self.weights = np.linalg.lstsq(trend, whitened, rcond=None)[0]
        self.rest = whitened - trend @ self.weights
        self.variance = np.mean(self.rest**2) + 1e-30
        self.deviance = len(values) * np.log(self.variance) + 2 * np.log(np.diag(self.root)).sum()

    def whiten(self, v: Vector) -> Vector:
        return linalg.solve_triangular(self.root, v, lower=True)

    def trend(self, at: Vector) -> Vector:
        return np.column_stack([np.ones(len(at)), *([self.twin.predict(at).mean] if self.twin else [])])

    def predict(self, at: Vector) -> Prediction:
        k = self.whiten(matern(self.points, at, self.length))
        spread = np.sqrt(self.variance * np.maximum(1 - (k * k).sum(0), 1e-12))
        return Prediction(self.trend(at) @ self.weights + self.rest @ k, spread)


def likeliest(points: list[Vector], values: list[float], twin: Process | None = None) -> Process:
    processes = (Process(np.array(points), np.array(values), length, twin) for length in LENGTHS)
    return min(processes, key=lambda process: process.deviance)


def cokriging(design: Design, m: Meter) -> Answer:
    """A sample of the twin that is worth 4 calls of HF, then both at each point, until the last mark."""
    m.budget, rng, size = design.marks[-1], np.random.default_rng(m.seed), m.x0.size
    low = list(qmc.LatinHypercube(size, seed=m.seed).random(int(4 / design.lf_cost)))
    low_y = [m.lf(m.from_cube(u))[0] for u in low]
    high = [m.to_cube(m.x0), low[np.argmin(low_y)], low[np.argsort(low_y)[len(low) // 3]]]
    high_y = [m.hf(m.from_cube(u))[0] for u in high]
    while True:
        near = high[np.argmin(high_y)] + rng.normal(size=(500, size)) * 10 ** rng.uniform(-2.5, -0.5, (500, 1))
        tries = np.clip(np.vstack([rng.random((500, size)), near]), 0, 1)
        mean, spread = likeliest(high, high_y, likeliest(low, low_y)).predict(tries)
        z = (min(high_y) - mean) / spread
        u = tries[np.argmax(spread * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)))]
        high_y.append(m.hf(m.from_cube(u))[0])
        low_y.append(m.lf(m.from_cube(u))[0])
        high.append(u)
        low.append(u)
