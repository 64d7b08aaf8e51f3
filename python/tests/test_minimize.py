import math
import sys
import types

import numpy as np
import pytest
from helpers import Recorder, bowl
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import bfml


def through_scipy(**arguments):
    return optimize.minimize(rosen, [-1.2, 1.0], method=bfml.minimize, **arguments)


def test_serves_as_scipys_method():
    result = through_scipy(tol=1e-8, options={"budget": 2000, "seed": 3})
    assert isinstance(result, optimize.OptimizeResult)
    assert result.success and result.status == 0, result.message
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.fun == rosen(result.x)
    assert 0 < result.nit < result.nfev == result.cost <= 2000


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (None, None)],
        ((-2, 0.5), (0, math.inf)),
        np.array([[-2, 0.5], [-2, 2]]),
        Bounds([-2, -2], [0.5, 2]),
        Bounds(-1, 0.5),
        [(0.5, 0.5), (None, None)],
    ],
)
def test_each_form_of_bounds(bounds):
    assert through_scipy(bounds=bounds).x == pytest.approx([0.5, 0.25], abs=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        [{"type": "ineq", "fun": lambda x, r: [r - x @ x, x[0] + 3], "args": (1,)}],
        ({"type": "eq", "fun": lambda x: x[0] - 2 * x[1]},),
        LinearConstraint([1, 1], ub=1),
        LinearConstraint(sparse.csr_array([[1.0, 2], [2, 1]]), [-np.inf, 1], [1, 1]),
        NonlinearConstraint(lambda x: x @ x, 0.25, 1),
        NonlinearConstraint(lambda x: [x @ x, x[0] - 2 * x[1]], [-np.inf, 0], [1, 0]),
        [LinearConstraint([1, 0], ub=0.6), NonlinearConstraint(np.prod, 0.3, 9), {"type": "ineq", "fun": sum}],
    ],
)
@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
def test_each_form_of_constraints_agrees_with_slsqp(constraints):
    ours = optimize.minimize(rosen, [0.5, 0.0], method=bfml.minimize, constraints=constraints)
    theirs = optimize.minimize(rosen, [0.5, 0.0], method="SLSQP", constraints=constraints, tol=1e-12)
    assert ours.success and ours.maxcv <= 1e-6, ours.message
    assert ours.x == pytest.approx(theirs.x, abs=1e-3)


def test_a_constraint_is_called_once_for_each_evaluation():
    disc = Recorder(lambda x: 1 - x @ x)
    result = bfml.minimize(bowl, [0, 0], constraints={"type": "ineq", "fun": disc}, budget=20)
    assert len(disc.points) == result.nfev


def test_constraints_among_the_outputs_join_the_others():
    def design(x):
        return [bowl(x), x[0] - 0.5, x[1] - 1]

    cap = {"type": "ineq", "fun": lambda x: 2 - x[2]}
    result = bfml.minimize(design, [0, 0, 0], inequalities=1, equalities=1, constraints=cap)
    assert result.x == pytest.approx([0.5, 1, 2], abs=1e-4)
    assert result.binding == [0, 1]


def test_an_infeasible_problem_is_no_success():
    result = bfml.minimize(bowl, [1, 1], constraints={"type": "ineq", "fun": lambda x: -1 - x @ x}, budget=100)
    assert (result.success, result.status) == (False, 4)
    assert result.maxcv == pytest.approx(1, abs=1e-2)


def test_callbacks_get_what_their_signature_asks_for():
    points, results = [], []

    def spoil(xk):
        points.append(xk.copy())
        xk[:] = math.nan

    first = through_scipy(callback=spoil)
    second = through_scipy(callback=lambda intermediate_result: results.append(intermediate_result))
    assert len(points) == first.nit == len(results) == second.nit > 3
    assert [r.fun for r in results] == [rosen(x) for x in points] == sorted(map(rosen, points), reverse=True)


def test_a_callback_or_maxiter_stops_the_run():
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    stopped, limited = through_scipy(callback=stop), through_scipy(options={"maxiter": 3})
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 3)
    assert (limited.status, limited.nit, limited.fun) == (1, 3, stopped.fun)


def test_scipys_other_arguments():
    assert bfml.minimize(lambda x, c: (x[0] - c) ** 2, 0, args=4).x == pytest.approx([4], abs=1e-4)
    assert through_scipy(options={"maxfev": 17}).nfev == 17
    with pytest.warns(optimize.OptimizeWarning, match="adaptive"):
        through_scipy(options={"adaptive": True, "maxfev": 5})
    with pytest.warns(RuntimeWarning, match="gradient"):
        assert bfml.minimize(lambda x: (bowl(x), None), [0], jac=True).x == pytest.approx([1], abs=1e-4)


def test_named_variables_keep_their_units():
    fun = Recorder(lambda v: math.log(v["c"] / 2e-9) ** 2 + (v["turns"] - 6.8) ** 2 + (v["gap"] - 3) ** 2)
    x0 = {"c": bfml.Variable(1e-6, 1e-12, 1e-3, scale="log"), "turns": bfml.Variable(6.6, 1, 20, step=1), "gap": 0}
    result = bfml.minimize(fun, x0, bounds={"gap": (None, 2)})
    assert result.x == pytest.approx({"c": 2e-9, "turns": 7, "gap": 2}, rel=1e-2, abs=0)
    assert fun.points[0] == {"c": 1e-6, "turns": 7, "gap": 0}
    assert all(point["turns"] % 1 == 0 for point in fun.points)


def test_maximize_and_stop_at():
    result = bfml.minimize(lambda x: 5 - bowl(x), [0, 0], maximize=True, stop_at=4.5)
    assert (result.stop, result.success) == ("target", True)
    assert 4.5 <= result.fun == 5 - bowl(result.x)


@pytest.mark.parametrize("lf_cost", [0.01, None])
def test_lf_calls_are_counted(lf_cost):
    hf, lf = Recorder(bowl), Recorder(lambda x: 1.1 * bowl(x))
    result = bfml.minimize(hf, np.zeros(30), lf=lf, lf_cost=lf_cost, method="bf-ssd", budget=100)
    assert result.nfev == len(hf.points) and result.lf_evals == len(lf.points) > 0
    assert result.fun < bowl(np.zeros(30)) and result.nfev < result.cost <= 100


def test_nan_is_a_failed_evaluation_and_printing_is_harmless(capfd):
    def fun(x):
        print("E" * 100_000)
        return math.nan if x[0] > 0.5 else bowl(x)

    result = bfml.minimize(fun, [0.0], budget=60)
    assert result.failed_evals > 0 and 0.3 < result.x[0] <= 0.5
    assert capfd.readouterr().out.count("\n") == result.nfev


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"fun": lambda x: None}, TypeError, "returned None"),
        ({"fun": lambda x: 1j}, TypeError, "real numbers"),
        ({"fun": lambda x: "3"}, TypeError, "real numbers"),
        ({"fun": lambda x: x}, bfml.Error, "2 numbers"),
        ({"fun": lambda x: math.nan}, bfml.Error, "starting point"),
        ({"x0": []}, ValueError, "x0"),
        ({"x0": [[1, 2]]}, ValueError, "one dimension"),
        ({"x0": [math.nan]}, ValueError, "starting point"),
        ({"x0": {"r": bfml.Variable(1, 0, 2, "log")}}, ValueError, "log scale"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "3 bounds for 2"),
        ({"bounds": (0, 1)}, ValueError, "pair"),
        ({"bounds": [(1, 0)] * 2}, ValueError, "hold no value"),
        ({"bounds": {"y": (0, 1)}}, ValueError, "'y'"),
        ({"constraints": {"type": "<"}}, ValueError, "'eq' or 'ineq'"),
        ({"budjet": 5}, TypeError, "budjet"),
        ({"budget": 0}, ValueError, "budget"),
        ({"seed": -1}, ValueError, "seed"),
        ({"method": "simplex"}, ValueError, "the methods are auto"),
        ({"method": "bf-ssd"}, ValueError, "needs lf"),
        ({"lf_cost": 0.1}, ValueError, "needs lf"),
        ({"resume": True}, ValueError, "need out"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        bfml.minimize(**{"fun": bowl, "x0": [0, 0]} | arguments)


@pytest.mark.parametrize("place", ["terminal", "notebook", "log"])
def test_progress(place, capsys, monkeypatch):
    monkeypatch.setattr(bfml._progress, "_PERIOD_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    bfml.minimize(rosen, [0, 0], budget=9)
    out, err = capsys.readouterr()
    assert ("\rbfml: cost 5 of 9, best" in out, "\rbfml: cost 5 of 9, best" in err) == (
        place == "notebook",
        place == "terminal",
    )
