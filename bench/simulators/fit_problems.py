"""The fits on which the method was designed. Each makes its measurements with HF, and adds noise."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from problem import Fit, Simulator, Vector, residuals, vector
from scipy.sparse.linalg import splu


def battery(twin: str = "SPM", lf_cost: float = 0.1, in_si_units: bool = False) -> Fit:
    """PyBaMM: 8 log parameters of a cell from 210 voltages. HF is DFN. The twin, SPM, ignores one parameter."""
    import pybamm

    nominal = {
        "Negative particle diffusivity [m2.s-1]": 3.3e-14,
        "Positive particle diffusivity [m2.s-1]": 4e-15,
        "Negative electrode active material volume fraction": 0.75,
        "Positive electrode active material volume fraction": 0.665,
        "Contact resistance [Ohm]": 0.005,
        "Negative rate": 6.48e-7,
        "Positive rate": 3.42e-6,
        "Cation transference number": 0.2594,
    }
    centre = np.array(list(nominal.values()))
    # Three discharge pulses of 1C, 2C and 0.5C, each followed by a rest.
    knots = vector([0, 900, 901, 1500, 1501, 1800, 1801, 2400, 2401, 3600, 3601, 4200])
    amps = vector([5, 5, 0, 0, 10, 10, 0, 0, 2.5, 2.5, 0, 0])
    times = np.arange(10, 4200, 20.0)

    def exchange(name: str) -> Callable[..., pybamm.Symbol]:
        return lambda ce, cs, top, _: pybamm.InputParameter(name) * (ce * cs * (top - cs)) ** 0.5

    def build(kind: str) -> Simulator:
        values = pybamm.ParameterValues("Chen2020")
        values.update({name: "[input]" for name in nominal if not name.endswith(" rate")})
        for side in ("Negative", "Positive"):
            values[f"{side} electrode exchange-current density [A.m-2]"] = exchange(f"{side} rate")
        values["Current function [A]"] = pybamm.Interpolant(knots, amps, pybamm.t)
        model = getattr(pybamm.lithium_ion, kind)({"contact resistance": "true"})
        solver = pybamm.IDAKLUSolver(output_variables=["Voltage [V]"])
        simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)

        def voltage(x: Vector) -> Vector:
            inputs = dict(zip(nominal, x if in_si_units else centre * np.exp(x), strict=True))
            try:
                solution = simulation.solve(knots, t_interp=times, inputs=inputs)
            except pybamm.SolverError:
                return np.full(times.size, np.nan)
            # After a cut-off the last voltage is held, so that the misfit is large and finite.
            return np.interp(times, solution.t, solution["Voltage [V]"].entries)

        return voltage

    def point(*factors: float) -> Vector:
        return centre * factors if in_si_units else np.log(factors)

    fine = build("DFN")
    clean = fine(point(0.5, 1.8, 0.93, 0.95, 1.6, 1.7, 0.6, 1.25))
    return Fit(
        hf=residuals(fine, clean, 0.001),
        lf=residuals(build(twin), clean, 0.001),
        lf_cost=lf_cost,
        x0=point(*[1] * 8),
        lower=point(0.1, 0.1, 0.75, 0.75, 0.1, 0.1, 0.1, 0.5),
        upper=point(10, 10, 1.1, 1.1, 10, 10, 10, 2),
        best=158.52,
        # DFN's adaptive time steps leave small jumps, which only wide differences average out.
        step=1e-3,
        wide_step=3e-2,
    )


def aquifer(tests: int = 5, noise: float = 0.01, has_prior: bool = True, best: float = 53.66) -> Fit:
    """scikit-fem: 36 log transmissivities from 16 wells in each pumping test. Meshes of 72 by 72, and 12 by 12."""
    import skfem
    from skfem.helpers import dot, grad

    @skfem.BilinearForm
    def flow(u: skfem.DiscreteField, v: skfem.DiscreteField, w: SimpleNamespace) -> Vector:
        return w.transmissivity * dot(grad(u), grad(v))

    pumps = np.array([[2, 3], [9, 2], [6, 6], [3, 9], [10, 9]][-tests:]).T / 12
    wells = np.array([[i, j] for i in (1, 4, 8, 11) for j in (1, 4, 7, 11)]).T / 12

    def build(cells: int) -> Simulator:
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        zone = [6, 1] @ (6 * mesh.p[:, mesh.t].mean(axis=1)).astype(int)
        free = np.flatnonzero((mesh.p[0] > 0) & (mesh.p[0] < 1))  # rivers hold the head on two sides
        sources, probes = basis.probes(pumps).toarray().T[free], basis.probes(wells).tocsr()[:, free]

        def drawdowns(logs: Vector) -> Vector:
            matrix = flow.assemble(basis, transmissivity=np.exp(logs)[zone][:, None])
            return (probes @ splu(matrix[free][:, free].tocsc()).solve(sources)).ravel() * 1e-2

        return drawdowns

    x0, fine = np.full(36, np.log(1e-3)), build(72)
    centres = np.indices((6, 6)).reshape(2, -1).T
    covariance = np.exp(-np.linalg.norm(centres[:, None] - centres, axis=2) / 2)
    clean = fine(x0 + np.linalg.cholesky(covariance) @ np.random.default_rng(4).normal(size=36))

    def misfit(model: Simulator) -> Simulator:
        of_data = residuals(model, clean, noise * (clean + 0.5))
        return (lambda x: vector(of_data(x), x - x0)) if has_prior else of_data

    lower, upper = np.full(36, np.log(1e-5)), np.full(36, np.log(1e-1))
    return Fit(hf=misfit(fine), lf=misfit(build(12)), lf_cost=0.08, x0=x0, lower=lower, upper=upper, best=best)


FITS: dict[str, Callable[[], Fit]] = {
    "battery": battery,
    "battery_spme": lambda: battery("SPMe", 0.27),
    "battery_si": lambda: battery(in_si_units=True),
    "aquifer": aquifer,
    # Many of its zones are poorly determined.
    "aquifer_bare": lambda: aquifer(tests=3, noise=0.03, has_prior=False, best=5.4),
}
