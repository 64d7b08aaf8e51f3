"""The designs on which the method was designed, and mf2's pairs of test functions."""

import functools
import random
from collections.abc import Callable

import numpy as np
from problem import Design, Simulator, Vector, vector
from scipy import sparse, special
from scipy.sparse.linalg import splu
from scipy.stats import qmc


def airfoil() -> Design:
    """NeuralFoil: least drag at three lifts, by 17 shape weights and 3 angles. Its largest and smallest networks."""
    import aerosandbox
    import neuralfoil

    lifts, reynolds = np.array([0.4, 0.7, 1.0]), np.array([1.5e6, 1.1e6, 0.9e6])
    stations, least = np.array([0.05, 0.15, 0.33, 0.6, 0.9]), np.array([0.05, 0.09, 0.115, 0.075, 0.015])
    k, s = np.arange(8), stations[:, None]
    thickness = np.sqrt(s) * (1 - s) * special.comb(7, k) * s**k * (1 - s) ** (7 - k)

    def simulate(size: str, x: Vector) -> Vector:
        shape = {"upper_weights": x[:8], "lower_weights": x[8:16], "leading_edge_weight": x[16], "TE_thickness": 0.0}
        aero = neuralfoil.get_aero_from_kulfan_parameters(shape, x[17:], reynolds, model_size=size)
        return vector(
            100 * aero["CD"].mean(),
            1 - aero["CL"] / lifts,
            aero["CM"] / -0.1 - 1,
            1 - aero["analysis_confidence"] / 0.9,
            1 - thickness @ (x[:8] - x[8:16]) / least,
        )

    start = aerosandbox.KulfanAirfoil("naca2412")
    return Design(
        hf=functools.partial(simulate, "xxxlarge"),
        lf=functools.partial(simulate, "xxsmall"),
        lf_cost=0.2,
        x0=vector(start.upper_weights, start.lower_weights, start.leading_edge_weight, 2, 4.5, 7.5),
        lower=vector([0.02] * 8, [-0.4] * 8, -0.5, [-3] * 3),
        upper=vector([0.5] * 8, [0.25] * 8, 0.5, [12] * 3),
        best=0.49233,
        constraints=14,
    )


def bracket(coarse: int = 2, lf_cost: float = 0.09) -> Design:
    """scikit-fem: the lightest L-bracket of 48 patches, within a stress for each and a sag. Fine and coarse meshes."""
    from skfem import Basis, ElementQuad1, ElementVector, MeshQuad
    from skfem.models.elasticity import linear_elasticity

    lam, mu = 0.3 / (1 - 0.3**2), 1 / 2.6  # plane stress
    patches = [(i, j) for i in range(8) for j in range(8) if i < 4 or j < 4]

    def meshed(n: int) -> Simulator:
        """A patch has n by n elements."""
        ticks = np.linspace(0, 8, 8 * n + 1)
        mesh = MeshQuad.init_tensor(ticks, ticks)
        mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (p[0] > 4) & (p[1] > 4)))
        basis = Basis(mesh, ElementVector(ElementQuad1()), intorder=2)
        patch = np.array([patches.index((int(a), int(b))) for a, b in mesh.p[:, mesh.t].mean(1).T])
        free = basis.complement_dofs(basis.get_dofs(lambda p: p[1] > 8 - 1e-9))
        pieces = linear_elasticity(lam, mu).elemental(basis)
        edge = np.flatnonzero((mesh.p[0] > 8 - 1e-9) & (mesh.p[1] > 3 - 1e-9))
        load = np.zeros(basis.N)
        load[basis.nodal_dofs[1, edge]] = np.where(mesh.p[1, edge] % 1 == 0, -0.5, -1) / n
        place = np.full(basis.N, -1)
        place[free] = np.arange(free.size)
        rows, columns = place[pieces.indices]
        kept = (rows >= 0) & (columns >= 0)
        owner = np.tile(patch, pieces.data.size // patch.size)[kept]
        data, where = pieces.data[kept], (rows[kept], columns[kept])
        slopes = np.array([function[0].grad for function in basis.basis])

        def simulate(thickness: Vector) -> Vector:
            u = np.zeros(basis.N)
            stiffness = sparse.csc_matrix((data * thickness[owner], where))
            u[free] = splu(stiffness, permc_spec="MMD_AT_PLUS_A").solve(load[free])
            (a, b), (c, d) = np.einsum("fe,fijeq->ijeq", u[basis.element_dofs], slopes)
            sx, sy, shear = lam * (a + d) + 2 * mu * a, lam * (a + d) + 2 * mu * d, mu * (b + c)
            mises2 = sx**2 - sx * sy + sy**2 + 3 * shear**2
            stress = (np.bincount(patch, (mises2**4).mean(1)) / n**2) ** (1 / 8)
            return vector(thickness.mean(), stress / 4 - 1, load @ u / 75 - 1)

        return simulate

    return Design(
        hf=meshed(6),
        lf=meshed(coarse),
        lf_cost=lf_cost,
        x0=np.full(48, 1.5),
        lower=np.full(48, 0.1),
        upper=np.full(48, 3.0),
        best=0.46033,
        constraints=49,
        budget=1500,
    )


def coating() -> Design:
    """tmm: the mean reflectance in percent of 8 layers from 420 to 700 nm, at 57 and at 5 wavelengths."""
    import tmm

    indices = [1] + [1.38, 2.1] * 4 + [1.52]

    def reflectance(count: int, depths: Vector) -> Vector:
        lengths = 420 + 280 * (np.arange(count) + 0.5) / count
        return vector(100 * np.mean([tmm.coh_tmm("s", indices, [np.inf, *depths, np.inf], 0, w)["R"] for w in lengths]))

    return Design(
        hf=functools.partial(reflectance, 57),
        lf=functools.partial(reflectance, 5),
        lf_cost=0.08,
        x0=vector([100, 60, 30, 40, 40, 20, 60, 10]),
        lower=np.full(8, 2.0),
        upper=np.full(8, 250.0),
        best=0.075357,
    )


def network() -> Design:
    """SimOpt's SAN-1: a project's mean duration plus its price, from 200 and from 10 fresh runs."""
    from simopt.models.san import SAN

    model, stream = SAN(), random.Random(0)
    model.before_replicate([stream])
    draws = -np.log(qmc.Sobol(13, seed=1).random(2**14)).T

    def simulate(count: int, means: Vector) -> Vector:
        model.factors["arc_means"] = tuple(means)
        return vector(np.mean([model.replicate()[0]["longest_path_length"] for _ in range(count)]) + np.sum(1 / means))

    def mean(means: Vector) -> Vector:
        reached = np.zeros((10, draws.shape[1]))
        for (a, b), duration in zip(model.factors["arcs"], means[:, None] * draws, strict=True):
            reached[b] = np.maximum(reached[b], reached[a] + duration)
        return vector(reached[9].mean() + np.sum(1 / means))

    return Design(
        hf=functools.partial(simulate, 200),
        lf=functools.partial(simulate, 10),
        lf_cost=0.05,
        x0=np.full(13, 8.0),
        lower=np.full(13, 0.01),
        upper=np.full(13, 20.0),
        best=18.052,
        budget=500,
        mean=mean,
        reseed=stream.seed,
    )


def mf2_pair(name: str) -> Design:
    """These are formulas, so their price is given and not measured."""
    import mf2

    f, sign = getattr(mf2, name), -1 if name == "currin" else 1
    return Design(
        hf=lambda x: vector(sign * f.high(x)),
        lf=lambda x: vector(sign * f.low(x)),
        lf_cost=0.1,
        x0=f.l_bound + np.resize([0.8, 0.35, 0.6, 0.25], f.ndim) * (f.u_bound - f.l_bound),
        lower=vector(f.l_bound),
        upper=vector(f.u_bound),
        best=sign * f.high(f.x_opt).item(),
        marks=(10, 30, 50),
        scatter=1,
    )


DESIGNS: dict[str, Callable[[], Design]] = {
    "airfoil": airfoil,
    "bracket": bracket,
    "bracket_rough": lambda: bracket(1, 0.034),
    "coating": coating,
    "network": network,
}
MF2: dict[str, Callable[[], Design]] = {
    name: functools.partial(mf2_pair, name)
    for name in ("bohachevsky", "booth", "branin", "currin", "himmelblau", "six_hump_camelback")
    + ("park91a", "park91b", "hartmann6", "borehole")
}
