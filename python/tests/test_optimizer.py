import numpy as np
import pytest
from helpers import Recorder, bowl
from scipy.optimize import rosen

import bfml


@pytest.mark.parametrize("caller_runs_lf", [False, True])
def test_asks_for_the_points_of_minimize(caller_runs_lf):
    settings = {"budget": 80, "seed": 4, "lf_cost": 0.1, "method": "bf-ssd"}
    expected, asked = Recorder(rosen), Recorder(rosen)
    result = bfml.minimize(expected, np.zeros(4), lf=bowl, **settings)
    with bfml.Optimizer(np.zeros(4), lf=None if caller_runs_lf else bowl, **settings) as optimizer:
        while len(points := optimizer.ask()):
            optimizer.tell(map(bowl if optimizer.wants_lf else asked, points))
    assert asked.points == expected.points
    assert (optimizer.result.fun, optimizer.result.cost) == (result.fun, result.cost)
    assert optimizer.ask().shape == (0, 4)
    with pytest.raises(RuntimeError, match="over"):
        optimizer.tell([])


def test_a_wrong_tell_can_be_mended_and_an_early_end_keeps_the_best():
    with bfml.Optimizer({"a": 0, "b": 0}, combine="squares") as optimizer:
        assert optimizer.names == ["a", "b"]
        with pytest.raises(ValueError, match="2 values for 1 points"):
            optimizer.tell([1, 2])
        with pytest.raises(TypeError, match="None"):
            optimizer.tell([None])
        optimizer.tell(optimizer.ask() - [3, 4])
        assert optimizer.result.fun == 25
    assert (optimizer.result.x, optimizer.result.stop) == ({"a": 0, "b": 0}, "interrupted")


def test_bad_settings_are_refused_at_once():
    with pytest.raises(ValueError, match="no method"):
        bfml.Optimizer([0], method="newton")


def answer_the_newest_first(limit=100, **options):
    """Return the result, the points of HF as they were answered, and the most that were out at once."""
    out, answered, most = [], [], 0
    with bfml.Optimizer([bfml.Variable(-1, -2, 2)] * 2, budget=20, lf_cost=0.1, **options) as optimizer:
        while not optimizer.done and len(answered) < limit:
            if len(points := optimizer.ask(1)) and optimizer.wants_lf:
                optimizer.tell([rosen(0.9 * points[0])], points, lf=True)
            elif len(points):
                out.append(points[0].tolist())
                most = max(most, len(out))
            elif out:
                answered.append(out.pop())
                optimizer.tell(rosen(answered[-1]), answered[-1], lf=False)
        with pytest.raises((ValueError, RuntimeError), match=r"not pending|over"):
            optimizer.tell([0], answered[:1])
    return optimizer.result, answered, most


@pytest.mark.parametrize("options", [{"batch": 3}, {"pending": 3}, {"pending": 3, "lf": lambda x: rosen(0.9 * x)}])
def test_points_are_told_in_any_order_and_resume_exactly(options, tmp_path):
    whole, expected, most = answer_the_newest_first(**options)
    assert most == 3
    assert whole.nfev == len(expected)
    assert whole.fun == min(map(rosen, expected))
    _, first, _ = answer_the_newest_first(6, out=tmp_path, **options)
    resumed, rest, _ = answer_the_newest_first(out=tmp_path, resume=True, **options)
    assert first + rest == expected
    assert (resumed.fun, resumed.cost) == (whole.fun, whole.cost)
