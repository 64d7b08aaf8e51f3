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
