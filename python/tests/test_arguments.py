"""SciPy's arguments and bfml's own for slopes, seeds, choices, stopping and what is known."""

import inspect

import numpy as np
import pytest
from helpers import Recorder, bowl
from scipy import optimize
from scipy.optimize import OptimizeWarning, rosen

import bfml

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-0.7 * T) + np.random.default_rng(1).normal(0, 0.1, T.size)


def residuals(p):
    return p[0] * np.exp(-p[1] * T) - Y


@pytest.mark.parametrize("name", ["minimize", "least_squares", "curve_fit"])
def test_scipys_arguments_have_their_places(name):
    ours, theirs = (inspect.signature(getattr(module, name)).parameters for module in (bfml, optimize))
    placed = [p.name for p in theirs.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(ours)[: len(placed)] == placed
    assert {p.name for p in theirs.values() if p.kind is p.KEYWORD_ONLY} <= ours.keys()


@pytest.mark.parametrize(
    "arguments", [{"gtol": 1e-3}, {"tr_solver": "lsmr"}, {"tr_options": {"btol": 1}}, {"jac": "cs"}, {"ftol": 2}]
)
def test_what_is_not_used_draws_a_warning_at_the_call(arguments):
    with pytest.warns(OptimizeWarning) as warned:
        assert bfml.least_squares(residuals, [1, 1], **arguments).success
    assert [warning.filename for warning in warned] == [__file__]


@pytest.mark.filterwarnings("error")
def test_scipys_defaults_change_nothing():
    defaults = {name: p.default for name, p in inspect.signature(optimize.least_squares).parameters.items()}
    plain, spelt = Recorder(residuals), Recorder(residuals)
    bfml.least_squares(plain, [1, 1])
    bfml.least_squares(**defaults | {"fun": spelt, "x0": [1, 1], "method": None})
    assert plain.points == spelt.points


def test_messages_count_from_zero():
    with pytest.raises(ValueError, match=r"x\[1\] of the starting point"):
        bfml.least_squares(residuals, [1, 5], bounds=(0, 2))
    with pytest.raises(ValueError, match=r"sigma\[0\] must be positive"):
        bfml.curve_fit(lambda t, a: a * t, T, Y, sigma=T)


def test_a_callback_with_a_state_stops_by_returning_true():
    result = bfml.minimize(rosen, [0, 0], method="trust-constr", callback=lambda x, state: state.nit == 2)
    assert (result.nit, result.success) == (2, False)


@pytest.mark.parametrize("vectorized", [False, True])
def test_choices_reach_the_function_as_they_were_given(vectorized):
    def loss(v):
        penalty = {"relu": 1.0, None: 2.0, (3, 3): 0.0}.get
        return (np.array([*map(penalty, v["kind"])]) if vectorized else penalty(v["kind"])) + (v["rate"] - 2) ** 2

    start = {"kind": bfml.Variable("relu", choices=["relu", None, (3, 3)]), "rate": 0}
    assert bfml.minimize(loss, start, vectorized=vectorized).x == {"kind": (3, 3), "rate": pytest.approx(2, abs=1e-3)}
    with pytest.raises(ValueError, match="not one of the choices"):
        bfml.Variable("tanh", choices=["relu"])


def test_a_seeded_function_gets_its_seed():
    seeds = []

    def noisy(x, centre, *, seed):
        seeds.append(seed)
        return np.sum((x - centre) ** 2) + np.random.default_rng(seed).normal()

    result = bfml.minimize(noisy, [0, 0], args=(3,), seeded=True, lf=noisy, budget=200)
    assert result.x == pytest.approx([3, 3], abs=0.05) and {type(seed) for seed in seeds} == {int}
    popt, _ = bfml.curve_fit(lambda t, a, seed: a * t, T, 2 * T, seeded=True)
    assert popt == pytest.approx([2])


def test_known_evaluations_cost_nothing(tmp_path):
    first = bfml.minimize(bowl, [0, 0], budget=30, out=tmp_path)
    for known in (tmp_path, ([first.x, [5, 5]], [first.fun, bowl(np.array([5, 5]))])):
        result = bfml.minimize(Recorder(bowl, AssertionError(), at=0), [0, 0], known=known, stop_at=first.fun)
        assert result.known and result.nfev == 0 and result.x.tolist() == first.x.tolist()
    with pytest.raises(ValueError, match="2 points and 1 values"):
        bfml.minimize(bowl, [0, 0], known=([[0, 0], [1, 1]], [1]))
