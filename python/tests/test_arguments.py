"""SciPy's arguments and bfml's own for slopes, seeds, choices, stopping and what is known."""

import inspect
import logging

import numpy as np
import pytest
from helpers import Recorder, bowl
from scipy import optimize
from scipy.optimize import OptimizeWarning, rosen, rosen_der

import bfml

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-0.7 * T) + np.random.default_rng(1).normal(0, 0.1, T.size)


def residuals(p):
    return p[0] * np.exp(-p[1] * T) - Y


def slopes(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)])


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


def test_a_jacobian_replaces_differences():
    plain, fit = bfml.least_squares(residuals, [1, 1]), bfml.least_squares(residuals, [1, 1], slopes)
    assert fit.x == pytest.approx(plain.x, rel=1e-5) and fit.njev > 0 and fit.nfev < 0.6 * plain.nfev
    assert fit.jac == pytest.approx(slopes(fit.x), abs=1e-4)
    with pytest.raises(ValueError, match="jac returned shape"):
        bfml.least_squares(residuals, [1, 1], lambda p: slopes(p).T)


@pytest.mark.parametrize("constraint", [{}, {"jac": lambda x: -2 * x}])
def test_a_gradient_may_come_with_the_value(constraint):
    both, disc = Recorder(lambda x: (rosen(x), rosen_der(x))), {"type": "ineq", "fun": lambda x: 3 - x @ x} | constraint
    call = {"x0": np.zeros(8), "method": "SLSQP", "constraints": disc}
    ours, theirs = bfml.minimize(both, jac=True, **call), optimize.minimize(rosen, jac=rosen_der, **call, tol=1e-12)
    assert ours.x == pytest.approx(theirs.x, abs=1e-3) and len(both.points) == ours.nfev < 4 * theirs.nfev


def test_the_twins_own_slopes_are_used():
    twin = {"lf": lambda p: 1.1 * residuals(p) + 0.1, "lf_cost": 0.05}
    plain = bfml.least_squares(residuals, [1, 1], **twin)
    fit = bfml.least_squares(residuals, [1, 1], lf_jac=lambda p: 1.1 * slopes(p), lf_jac_cost=0.05, **twin)
    assert fit.x == pytest.approx(plain.x, rel=1e-4) and fit.lf_gradients > 0 and fit.lf_evals < plain.lf_evals


def test_a_resume_with_a_tighter_rule_goes_on(tmp_path):
    fun = Recorder(rosen)
    call = {"x0": [-1.2, 1], "out": tmp_path, "resume": True}
    loose, again, tight = (bfml.minimize(fun, **call, tol=tol) for tol in (1e-2, 1e-2, 1e-7))
    assert loose.success and tight.success and tight.fun < 1e-5 < loose.fun
    assert loose.nfev == again.nfev < tight.nfev == len(fun.points)


def test_within_ends_a_fit_early_and_verbose_names_its_stages(caplog):
    whole = bfml.least_squares(residuals, [1, 1])
    assert not caplog.text
    with caplog.at_level(logging.WARNING):
        early = bfml.least_squares(residuals, [1, 1], within=0.2, verbose=1)
    assert early.success and early.nfev < whole.nfev
    assert np.abs((early.x - whole.x) / whole.standard_errors).max() < 0.4
    assert caplog.text.count("stage ") == len(early.stages) > 0


def test_scipys_default_tolerance_keeps_all_digits_with_a_twin():
    exact = optimize.least_squares(residuals, [1, 1], slopes, ftol=1e-15, xtol=1e-15, gtol=1e-15)
    fit = bfml.least_squares(
        residuals, [1, 1], ftol=1e-8, xtol=1e-8, lf=lambda p: residuals(p * [1.2, 0.9]), lf_cost=0.01
    )
    assert fit.success and fit.x == pytest.approx(exact.x, rel=1e-6)
