"""The program's result, as SciPy's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._link import Array, Json, decode, in_python_terms
from ._variables import Form

STOPPED_BY_CALLBACK = 99
_STOPS = {
    "converged": (0, "Converged."),
    "target": (0, "Reached the value given as stop_at."),
    "budget": (1, "The budget is spent."),
    "iterations": (1, "Reached maxiter."),
    "stalled": (2, "Stalled at a point that may be no minimum."),
    "flat": (2, "The function has the same value wherever it was tried."),
    "unbounded": (3, "The function seems to be unbounded."),
    "infeasible": (4, "No point met the constraints; x has the least violation."),
    "interrupted": (5, "Interrupted."),
    "error": (5, "Ended by an error."),
    "callback": (STOPPED_BY_CALLBACK, "`callback` raised `StopIteration`."),
}


class FitResult(OptimizeResult):  # type: ignore[misc]
    """An `OptimizeResult` that prints as a table of the parameters, with the findings on the fit."""

    def __repr__(self) -> str:
        return f"{self.summary}{self.message.removesuffix(self.misfit).strip()}"


def read_result(found: Json, form: Form, constrained: bool) -> Json:
    gradient, violation = decode(found["gradient"]), decode(found["violation"]).item()
    result = {name: found[name] for name in ("stop", "success", "known", "cost", "lf_evals", "failed_evals")} | {
        "x": form.present(decode(found["x"])),
        "fun": decode(found["value"]).item(),
        "jac": gradient if gradient.size else np.full(form.size, math.nan),
        "nfev": found["hf_evals"],
        "njev": found["hf_jacobians"],
        "nhev": 0,
        "lf_gradients": found["lf_gradients"],
        "constr_violation": violation,
        "message": in_python_terms(found["message"][:1].upper() + found["message"][1:]),
        "outputs": decode(found["outputs"]),
        "stages": found["stages"] or [],
    }
    if constrained:
        result |= {"maxcv": violation, "feasible": found["feasible"], "binding": found["binding"] or []}
    if "noise_error" in found:
        result["noise_error"] = decode(found["noise_error"]).item()
    if (fit := found.get("fit")) and fit["covariance"]:
        result |= {"grad": result["jac"]} | _read_fit(fit, form)
    return result


def _read_fit(fit: Json, form: Form) -> Json:
    result = {name: fit[name] for name in ("slopes", "slope_error", "freedom", "misfit")} | {
        "jac": decode(fit["jacobian"]).reshape(-1, form.size),
        "covariance": decode(fit["covariance"]).reshape(form.size, -1),
        "standard_errors": form.by_name(decode(fit["standard_errors"])),
        "undetermined": [form.names[i] if form.names else i for i in fit["undetermined"] or ()],
        "reduced_chi2": math.nan if fit["reduced_chi2"] is None else fit["reduced_chi2"],
        "p_value": fit["p_value"],
        "summary": in_python_terms(fit["summary"]),
    }
    if found := fit["uncertainty"]:
        result["uncertainty"] = {name: found[name] for name in found if not isinstance(found[name], list)}
        if "intervals" in found:
            result["intervals"] = form.by_name(_ranges(found["intervals"]))
            result |= {name: _ranges(found[name]).T for name in ("confidence_band", "prediction_band")}
    return result


def _ranges(pairs: Any) -> Array:
    """JSON has null for an open end."""
    ranges = np.array(pairs, float)
    return np.where(np.isnan(ranges), [-math.inf, math.inf], ranges)


def conclude(result: OptimizeResult) -> OptimizeResult:
    """Add the status and the whole message."""
    status, sentence = _STOPS.get(result.stop, (2, ""))
    if not result.get("feasible", True) and status < 4:
        status, sentence = _STOPS["infeasible"]
    elif result.get("success") and 0 < status < 4:
        # The end came after a minimum was confirmed.
        status, sentence = _STOPS["converged"]
    if status != STOPPED_BY_CALLBACK:
        sentence = " ".join(filter(None, (sentence, result.message, result.get("misfit"))))
    result.update(status=status, success=status == 0, message=sentence)
    return FitResult(result) if "summary" in result else result
