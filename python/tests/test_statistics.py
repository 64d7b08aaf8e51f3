"""What a fit reports beyond its point, against closed forms, SciPy and lmfit."""

import json
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy import exp
from scipy import optimize, stats

import bfml

T = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(1).normal(0, 0.1, T.size)
DESIGN = np.column_stack([T, np.ones(T.size)])


def line(t, slope, intercept):
    return slope * t + intercept


def decay(t, size, rate):
    return size * exp(-rate * t)


def rough_decay(t, size, rate):
    return 1.1 * size * (1 + rate * t / 4) ** -4 + 0.2


def full(*args, **kwargs):
    return bfml.curve_fit(*args, full_output=True, **kwargs)[2]


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize(
    "jac", [None, lambda t, size, rate: np.column_stack([exp(-rate * t), -t * decay(t, size, rate)])]
)
def test_a_robust_fit_has_scipys_point_and_covariance(loss, jac):
    y = decay(T, 2, 0.7) + NOISE + 2 * (np.arange(T.size) % 9 == 4)
    call = {"p0": [1.9, 0.8], "sigma": 0.1 + T / 40, "loss": loss, "f_scale": 1.5, "method": "trf", "jac": jac}
    popt, pcov = bfml.curve_fit(decay, T, y, **call)
    their_popt, their_pcov = optimize.curve_fit(decay, T, y, **call, ftol=1e-14, xtol=1e-14)
    assert popt == pytest.approx(their_popt, rel=1e-4)
    assert pcov == pytest.approx(their_pcov, rel=1e-2)


def test_priors_have_their_closed_form():
    y, precision = line(T, 2, 1) + NOISE, np.diag([0, 0.02**-2])
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.01 + precision)
    fit = full(line, T, y, [1, bfml.Variable(0, prior=(1.05, 0.02))], sigma=0.1, absolute_sigma=True)
    assert fit.x == pytest.approx(covariance @ (DESIGN.T @ y / 0.01 + precision @ [0, 1.05]), rel=1e-6)
    assert fit.covariance == pytest.approx(covariance, rel=1e-4)
    assert fit.freedom == T.size - 1 and fit.fun.shape == T.shape


def test_a_prior_with_errors_of_unknown_size_is_remarked_on(caplog):
    full(line, T, T + NOISE, [1, bfml.Variable(0, prior=(0, 1))])
    assert "absolute_sigma" in caplog.text


def test_the_verdict_says_when_the_model_does_not_explain_the_data(caplog):
    y = decay(T, 2, 1.5) + NOISE
    good = bfml.least_squares(lambda p: (decay(T, *p) - y) / 0.1, [1, 1], absolute_sigma=True)
    assert good.reduced_chi2 == pytest.approx(good.fun @ good.fun / 28)
    assert good.p_value == pytest.approx(stats.chi2.sf(2 * good.cost, 28))
    assert "explains the data" in str(good) and "x[1]" in str(good) and not caplog.text
    bad = full(line, T, y, sigma=0.1, absolute_sigma=True)
    assert all("does not explain the data" in text for text in (bad.message, str(bad), caplog.text))
    assert "explain" not in str(full(line, T, y, sigma=0.1))


def test_a_fit_prints_as_a_table():
    fit = full(line, T, line(T, 2, 1) + NOISE)
    text = str(pickle.loads(pickle.dumps(fit)))
    value, error = map(float, re.search(r"^slope +(\S+) +(\S+)$", text, re.MULTILINE).groups())
    assert (value, error) == pytest.approx((fit.x[0], fit.standard_errors[0]), rel=1e-2)
    assert "slope and intercept -0.859" in text and "χ²" in text


def test_a_line_has_the_textbook_intervals_and_bands():
    y = np.ma.masked_array(line(T, 2, 1) + NOISE, T == 0)
    sigma = np.where(T > 3, np.inf, 1)
    fit = full(line, T, y, sigma=sigma, intervals=0.9)
    used = (T > 0) & (T <= 3)
    best, (squares,), *_ = np.linalg.lstsq(DESIGN[used], y.data[used])
    scale = stats.t.ppf(0.95, used.sum() - 2) * np.sqrt(squares / (used.sum() - 2))
    inverse = np.linalg.inv(DESIGN[used].T @ DESIGN[used])
    assert fit.intervals - best[:, None] == pytest.approx(
        np.outer(scale * np.sqrt(np.diag(inverse)), [-1, 1]), rel=1e-2
    )
    leverage = np.where(T == 0, np.nan, np.sum(DESIGN @ inverse * DESIGN, axis=1))
    for band, variance in ((fit.confidence_band, leverage), (fit.prediction_band, 1 + leverage)):
        assert band - DESIGN @ best == pytest.approx(
            np.outer([-1, 1], scale * np.sqrt(variance)), rel=1e-2, nan_ok=True
        )


def test_intervals_on_a_twin_are_counted_saved_and_resumed(tmp_path):
    calls = []

    def model(t, size, rate):
        calls.append(size)
        return decay(t, size, rate)

    call = {"xdata": T, "ydata": decay(T, 2, 0.7) + NOISE, "p0": {"size": 1, "rate": 1}}
    on_hf = full(decay, **call, intervals=0.95)
    call |= {"lf": rough_decay, "lf_cost": 0.01, "out": tmp_path, "resume": True}
    plain = full(model, **call)
    fit, again = (full(model, **call, intervals=0.95) for _ in range(2))
    assert fit.uncertainty["reliable"] and fit.intervals == again.intervals
    assert fit.nfev == len(calls) == plain.nfev + fit.uncertainty["hf_evals"] <= plain.nfev + 2 * 2 + 10
    assert fit.intervals["rate"] == pytest.approx(on_hf.intervals["rate"], abs=1e-3)
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("95% interval", "inner band", "correlation", "why it ended"))


def test_intervals_that_the_budget_cuts_short_draw_a_warning():
    y = decay(T, 2, 0.7) + NOISE
    with pytest.warns(optimize.OptimizeWarning, match="budget"):
        fit = full(decay, T, y, intervals=0.95, restarts=0, budget=full(decay, T, y, restarts=0).spent + 12)
    assert fit.success and "intervals" not in fit


NIST = {
    "Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "BoxBOD": lambda x, a, b: a * (1 - exp(-b * x)),
    "Chwirut2": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
}


@pytest.mark.skipif(not os.environ.get("BFML_TESTDATA"), reason="needs NIST's files")
@pytest.mark.parametrize("name", NIST)
def test_profile_intervals_agree_with_lmfit(name):
    lmfit = pytest.importorskip("lmfit")
    text = Path(os.environ["BFML_TESTDATA"], "nist", f"{name}.dat").read_text()
    start = [float(second) for second in re.findall(r"b\d = +\S+ +(\S+)", text)]
    y, x = np.loadtxt(text.split("Data:")[-1].splitlines()[1:]).T
    with np.errstate(all="ignore"):
        fit = full(NIST[name], x, y, start, intervals=0.95, budget=3000)
        theirs = lmfit.Model(NIST[name]).fit(y, x=x, **dict(zip("abcd", fit.x, strict=False)))
        ends = np.array([[low, high] for (_, low), _, (_, high) in theirs.conf_interval(sigmas=[0.95]).values()])
    shares = (fit.intervals - fit.x[:, None]) / (ends - fit.x[:, None])
    print(f"{name}: {np.abs(shares - 1).max():.2%} apart, for {fit.uncertainty['hf_evals']} evaluations")
    assert shares == pytest.approx(1, abs=0.05)


def test_experiments_share_parameters_and_keep_their_errors(tmp_path):
    def warm(t, rate, size):
        return decay(t, size, rate)

    def cold(t, rate, floor):
        return decay(t, 1, rate / 2) + floor

    def joined(_, rate, size, floor):
        return np.concatenate([warm(T, rate, size), cold(T[:9], rate, floor)])

    y = {"warm": warm(T, 0.7, 2) + NOISE, "cold": cold(T[:9], 0.7, 3) + NOISE[:9] / 5}
    call = {"sigma": {"warm": 0.1, "cold": 0.02}, "absolute_sigma": True, "intervals": 0.95, "out": tmp_path}
    fit = full({"warm": warm, "cold": cold}, {"warm": T, "cold": T[:9]}, y, **call)
    sigma = np.repeat([0.1, 0.02], [30, 9])
    popt, pcov = optimize.curve_fit(joined, None, np.concatenate([*y.values()]), sigma=sigma, absolute_sigma=True)
    assert list(fit.x.values()) == pytest.approx(popt, rel=1e-4) and fit.covariance == pytest.approx(pcov, rel=1e-2)
    assert re.search(r"^cold +9 ", str(fit), re.MULTILINE) and fit.confidence_band["cold"].shape == (2, 9)
    assert json.loads((tmp_path / "result.json").read_text())["problem"]["experiments"][1] == {
        "name": "cold",
        "count": 9,
    }
    assert (tmp_path / "report.html").read_text().count("against the data") == 2


def test_one_call_of_a_model_may_serve_all_experiments():
    calls = []

    def both(t, size, rate):
        calls.append(size)
        return {"left": decay(t, size, rate), "made": size - decay(t, size, rate)}

    fit = full(both, T, both(T, 2, 0.7))
    assert fit.x == pytest.approx([2, 0.7]) and len(calls) == fit.nfev + 1
    with pytest.raises(ValueError, match="sigma has the experiments"):
        full(both, T, both(T, 2, 0.7), sigma={"left": 1})


def test_pandas_objects():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"t": T, "y": pd.array(line(T, 2, 1), "Float64")}, index=np.arange(T.size)[::-1])
    table.loc[3, "y"], table.loc[5, "t"] = pd.NA, np.nan
    for xdata, model in ((table.t, line), (table[["t"]], lambda x, a, b: a * x.t + b)):
        assert bfml.curve_fit(model, xdata, table.y, nan_policy="omit")[0] == pytest.approx([2, 1])
    with pytest.raises(ValueError, match="NaN"):
        bfml.curve_fit(line, table.t, table.y)
    assert "gain" in str(bfml.least_squares(lambda p: line(T, *p) - T - NOISE, pd.Series({"gain": 2, "bias": 0})))


@pytest.mark.parametrize("vectorized", [False, True])
def test_shapes_masks_and_complex_values(vectorized):
    def wave(t, size, rate):
        return size * exp(1j * rate * t)

    z = np.ma.masked_array(wave(T, 2, 0.7), T > 3)
    z.data[z.mask] = 99
    assert bfml.curve_fit(wave, T, z, [1, 0.6], sigma=0.1, vectorized=vectorized)[0] == pytest.approx([2, 0.7])
    grid = T.reshape(5, 6)

    def flat(t, size, rate):
        return decay(t.ravel(), size, rate)

    assert bfml.curve_fit(flat, grid, decay(grid, 2, 0.7), sigma=1 + grid, vectorized=vectorized)[0] == pytest.approx(
        [2, 0.7]
    )
    if not vectorized:
        assert bfml.least_squares(lambda p: wave(T, *p) - z, [1, 0.6]).x == pytest.approx([2, 0.7])
        with pytest.raises(ValueError, match="transposed"):
            bfml.curve_fit(decay, grid, decay(grid, 2, 0.7), lf=lambda t, *p: decay(t, *p).T, lf_cost=0.01)
