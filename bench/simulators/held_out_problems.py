"""Fits and designs that played no part in designing the method. Whoever tunes on one must replace it."""

import functools
from collections.abc import Callable

import numpy as np
from problem import Design, Fit, Vector, residuals, vector


def film() -> Fit:
    """refnx: three layers on silicon from 200 neutron reflectivities. The twin omits the instrument's resolution."""
    from refnx.reflect import reflectivity

    q = np.geomspace(0.008, 0.25, 200)

    def reflect(resolution: Vector | float, x: Vector) -> Vector:
        thickness, density, roughness, (scale, background) = x[:3], x[3:5], x[5:9], x[9:]
        densities = vector(2.07, 3.47, density, 6.36)  # silicon, its oxide, two polymers and heavy water
        slabs = np.column_stack([vector(0, thickness, 0), densities, np.zeros(5), vector(0, roughness)])
        return reflectivity(q, slabs, scale=scale, bkg=background * 1e-6, dq=resolution, threads=1)

    fine, coarse = functools.partial(reflect, 0.05 * q), functools.partial(reflect, 0.0)
    clean = fine(vector([18, 212, 64, 1.1, 4.2, 4, 5, 11, 7, 0.97, 0.6]))
    return Fit(
        hf=residuals(fine, clean, 0.02 * clean),
        lf=residuals(coarse, clean, 0.02 * clean),
        lf_cost=0.07,
        x0=vector([15, 200, 55, 1.4, 3.8, 3, 3, 8, 5, 1, 1]),
        lower=vector([5, 150, 30, 0, 2.5, 1, 1, 1, 1, 0.8, 0.05]),
        upper=vector([30, 250, 100, 2.5, 5.5, 10, 10, 20, 20, 1.2, 3]),
        best=142.19,
    )


def planets() -> Fit:
    """REBOUND: two resonant planets from 100 radial velocities. IAS15, and WHFast with 20 steps to the inner orbit."""
    import rebound

    days = np.sort(np.random.default_rng(3).uniform(0, 700, 100))
    jupiter, metres_a_second = 9.546e-4, 1.7315e6  # in solar masses, and for one AU a day

    def velocities(integrator: str, x: Vector) -> Vector:
        system = rebound.Simulation()
        system.G, system.integrator, system.dt = 2.959e-4, integrator, 1.5
        system.add(m=0.33)
        for mass, period, h, k, longitude in x.reshape(2, 5):
            system.add(m=mass * jupiter, P=period, e=np.hypot(h, k), pomega=np.arctan2(h, k), l=longitude)
        system.move_to_com()
        star, seen = system.particles[0], []
        for day in days:
            system.integrate(day)
            seen.append(star.vx * metres_a_second)
        return vector(seen)

    fine, coarse = functools.partial(velocities, "ias15"), functools.partial(velocities, "whfast")
    clean = fine(vector([0.71, 30.09, 0.19, 0.17, 5.99], [2.27, 61.12, 0.025, 0.021, 0.28]))
    return Fit(
        hf=residuals(fine, clean, 3.0),
        lf=residuals(coarse, clean, 3.0),
        lf_cost=0.09,
        x0=vector([0.6, 30.2, 0.14, 0.14, 5.9], [2.1, 61.0, 0.04, 0.04, 0.35]),
        lower=vector([0.3, 29.6, -0.1, -0.1, 5.2], [1.5, 60.0, -0.1, -0.1, -0.4]),
        upper=vector([1.2, 30.8, 0.3, 0.3, 6.6], [3.0, 62.0, 0.15, 0.15, 1.0]),
        best=67.592,
    )


def grid() -> Design:
    """PYPOWER: the cheapest dispatch of 30 buses, by 5 powers and 6 voltages. AC power flow, and DC as the twin.

    The twin has no losses, and ignores the voltages.
    """
    from pypower import idx_brch, idx_bus, idx_gen
    from pypower.case30 import case30
    from pypower.ppoption import ppoption
    from pypower.runpf import runpf
    from pypower.totcost import totcost

    case = case30()

    def dispatch(is_dc: bool, x: Vector) -> Vector:
        case["gen"][1:, idx_gen.PG], case["gen"][:, idx_gen.VG] = x[:5], x[5:]
        solved, converged = runpf(case, ppoption(PF_DC=is_dc, VERBOSE=0, OUT_ALL=0))
        lines, buses, power = solved["branch"], solved["bus"], solved["gen"][:, idx_gen.PG]
        outputs = vector(
            totcost(case["gencost"], power).sum() / 100,
            np.hypot(lines[:, idx_brch.PF], lines[:, idx_brch.QF]) / lines[:, idx_brch.RATE_A] - 1,
            buses[:, idx_bus.VM] / buses[:, idx_bus.VMAX] - 1,
            1 - buses[:, idx_bus.VM] / buses[:, idx_bus.VMIN],
            power[0] / 80 - 1,
            -power[0] / 80,
        )
        return outputs if converged else np.full(outputs.size, np.nan)

    return Design(
        hf=functools.partial(dispatch, False),
        lf=functools.partial(dispatch, True),
        lf_cost=0.21,
        x0=vector([60, 25, 46.5, 15, 25], [1.02, 1.02, 1.03, 1.068, 1.04, 1.04]),
        lower=vector([0] * 5, [0.95] * 6),
        upper=vector(case["gen"][1:, idx_gen.PMAX], 1.05, [1.1] * 5),
        best=5.7689,
        constraints=103,
    )


def grating() -> Design:
    """grcwa: the light that four ridges fail to bend into the first order, with 41 and with 11 Fourier orders.

    The variables are the ridges' widths and shifts, as shares of their cells, and their height in wavelengths.
    """
    import grcwa

    pixels, period = 512, 1.8
    centres = (np.arange(pixels) + 0.5) / pixels * 4

    def loss(orders: int, x: Vector) -> Vector:
        distances = abs((centres[:, None] - (np.arange(4) + 0.5 + x[4:8]) + 2) % 4 - 2)
        # An edge is spread over a few pixels, so that the loss is smooth in the widths.
        filled = 1 - np.prod(0.5 - 0.5 * np.tanh((x[:4] / 2 - distances) * pixels / 8), axis=1)
        stack = grcwa.obj(orders + 1, [period, 0], [0, 1e-3], 1, 0, 0, verbose=0)
        stack.Add_LayerUniform(1, 1.45**2)
        stack.Add_LayerGrid(x[8], pixels, 1)
        stack.Add_LayerUniform(1, 1)
        stack.Init_Setup()
        stack.MakeExcitationPlanewave(0, 0, 1, 0)
        stack.GridLayer_geteps(1 + (2.3**2 - 1) * filled)
        _, transmitted = stack.RT_Solve(normalize=1, byorder=1)
        return vector(1 - np.real(transmitted[stack.G[:, 0] == 1]))

    return Design(
        hf=functools.partial(loss, 41),
        lf=functools.partial(loss, 11),
        lf_cost=0.15,
        x0=vector([0.1, 0.2, 0.35, 0.6], [0] * 4, 0.8),
        lower=vector([0.05] * 4, [-0.2] * 4, 0.5),
        upper=vector([0.8] * 4, [0.2] * 4, 1.1),
        best=0.063207,
    )


HELD_OUT_FITS: dict[str, Callable[[], Fit]] = {"film": film, "planets": planets}
HELD_OUT_DESIGNS: dict[str, Callable[[], Design]] = {"grid": grid, "grating": grating}
