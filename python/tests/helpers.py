import numpy as np


def bowl(x):
    return float(np.sum((np.asarray(x) - np.arange(1, len(x) + 1)) ** 2))


class Recorder:
    """Keeps the points that a function is given, and raises at a chosen call."""

    def __init__(self, fun, raises=None, at=None):
        self.fun, self.raises, self.at, self.points = fun, raises, at, []

    def __call__(self, x, *args):
        if len(self.points) == self.at:
            raise self.raises
        self.points.append(x.tolist() if isinstance(x, np.ndarray) else x)
        return self.fun(x, *args)
