import numpy as np
import pytest
from scipy import optimize

import bfml

T = np.linspace(0, 4, 40)
SIGMA = np.linspace(0.05, 0.2, T.size)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def rough_decay(t, height, rate, floor):
    return height * (1 + rate * t / 8) ** -8 + floor


Y = decay(T, 2.5, 1.3, 0.5) + SIGMA * np.random.default_rng(1).normal(size=T.size)
CORRELATED = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(range(T.size), range(T.size)))


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"p0": [2, 1, 0], "sigma": SIGMA},
        {"sigma": 0.1},
        {"sigma": CORRELATED},
        {"bounds": (0, [3, 1, np.inf])},
        {"ydata": np.where(T == 4, np.nan, Y), "sigma": SIGMA, "nan_policy": "omit"},
    ],
)
def test_curve_fit_agrees_with_scipy(arguments, absolute_sigma):
    arguments = {"xdata": T, "ydata": Y, "absolute_sigma": absolute_sigma} | arguments
    popt, pcov = bfml.curve_fit(decay, **arguments)
    their_popt, their_pcov = optimize.curve_fit(decay, **arguments, ftol=1e-14, xtol=1e-14)
    assert popt == pytest.approx(their_popt, rel=1e-4)
    assert pcov == pytest.approx(their_pcov, rel=1e-2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_curve_fit_with_names_and_an_lf(vectorized):
    p0 = {"floor": 0, "rate": bfml.Variable(1, scale="log"), "height": 1}
    popt, pcov, result, _, _ = bfml.curve_fit(
        decay, T, Y, p0, lf=rough_decay, lf_cost=0.01, full_output=True, vectorized=vectorized
    )
    their_popt, their_pcov = optimize.curve_fit(decay, T, Y)
    assert list(popt.values()) == pytest.approx(their_popt[::-1], rel=1e-3)
    assert pcov == pytest.approx(their_pcov[::-1, ::-1], rel=0.05)
    assert result.lf_evals > 0 and result.fvec == pytest.approx(decay(T, **popt) - Y)


def test_curve_fit_raises_where_it_does_not_converge():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as raised:
        bfml.curve_fit(decay, T, Y, maxfev=5)
    assert raised.value.bfml_result.nfev == 5


def test_a_parameter_that_the_data_do_not_determine():
    with pytest.warns(optimize.OptimizeWarning, match="Covariance"):
        _, pcov, result, _, _ = bfml.curve_fit(lambda t, a, b, c: a * t + b + c, T, Y, full_output=True)
    assert np.isfinite(np.diag(pcov)).tolist() == [True, False, False] and result.undetermined == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"ydata": Y[1:]}, "39 values"),
        ({"ydata": Y * np.nan}, "NaN"),
        ({"sigma": SIGMA[1:]}, "sigma has shape"),
        ({"sigma": 0 * SIGMA}, "must be positive"),
        ({"f": lambda t, *p: t}, "give p0"),
        ({"loss": "hinge"}, "loss"),
    ],
)
def test_bad_data_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        bfml.curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | arguments)


def test_least_squares_agrees_with_scipy():
    def residuals(p, t, *, y):
        return decay(t, *p) - y

    arguments = {"bounds": (0, [3, 1, 9]), "args": (T,), "kwargs": {"y": Y}}
    costs = []
    ours = bfml.least_squares(
        residuals, [1, 0.5, 1], callback=lambda intermediate_result: costs.append(intermediate_result.cost), **arguments
    )
    theirs = optimize.least_squares(residuals, [1, 0.5, 1], ftol=1e-14, **arguments)
    assert ours.success and ours.status > 0 and costs[-1] == ours.cost and ours.spent == ours.nfev
    for field in ("x", "cost", "fun", "jac", "active_mask", "optimality"):
        assert ours[field] == pytest.approx(theirs[field], abs=1e-3), field


def test_least_squares_leaves_constraints_out_of_the_residuals():
    result = bfml.least_squares(lambda x: x - [3, 4], [0, 0], constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    assert result.fun == pytest.approx([-2.4, -3.2], abs=1e-3)
