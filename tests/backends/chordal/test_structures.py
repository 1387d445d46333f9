"""SDPs of awkward shapes, each built around a known optimum."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from popsdp.plugins import SolverSettings
from popsdp.sdp import CONSTANT, SDP, SDPStatus, residuals
from popsdp.sdp.triangles import pack, upper_pairs
from popsdp_backends.chordal import Chordal


def planted(variables, blocks=(), G=None, E=None, *, density=0.5, seed=0):
    """An SDP with the given (order, variables) blocks and rows, and its optimal value.

    Slacks and multipliers are complementary by construction, and the costs and constants follow from them.
    """
    random = np.random.default_rng(seed)
    G, E = (sparse.csr_array((0, variables) if rows is None else rows) for rows in (G, E))
    y, active = random.uniform(-1, 1, variables), random.random(G.shape[0]) < 0.5
    cost = G.T @ (active * random.uniform(1, 2, G.shape[0])) + E.T @ random.normal(size=E.shape[0])
    entries = [np.zeros((5, 0))]
    for block, (order, members) in enumerate(blocks):
        members, (row, column) = np.asarray(members, dtype=int), upper_pairs(order)
        basis, in_slack = np.linalg.qr(random.normal(size=(order, order))).Q, np.arange(order) < order // 2
        slack, gram = (pack(basis * part @ basis.T) for part in (in_slack, ~in_slack))
        values = random.normal(size=(len(members), len(row)))
        values *= (random.random(values.shape) < density) | (
            np.arange(len(row)) == members[:, None] % len(row)
        )
        cost[members] += values @ (np.where(row == column, 1, 2) * gram)
        values = np.vstack([slack - y[members] @ values, values])
        names = np.append(CONSTANT, members)[:, None]
        entries.append(np.reshape(np.broadcast_arrays(block, row, column, names, values), (5, -1)))
    orders = [order for order, _ in blocks]
    sdp = SDP.build(cost, orders, tuple(np.hstack(entries)), G=G, h=~active - G @ y, E=E, f=E @ y)
    return sdp, cost @ y


def chain(count, order=4, step=3, width=6, shared=()):
    return [(order, [*range(step * k, step * k + width), *shared]) for k in range(count)]


def rows_on(supports, variables, seed=1):
    columns = np.concatenate(supports)
    owners = np.repeat(np.arange(len(supports)), [len(support) for support in supports])
    values = np.random.default_rng(seed).uniform(0.5, 1.5, len(columns))
    return sparse.csr_array((values, (owners, columns)), shape=(len(supports), variables))


def box(variables):
    return sparse.vstack([sparse.eye_array(variables), -sparse.eye_array(variables)])


def many_orders():
    random = np.random.default_rng(2)
    blocks = [(2 + k % 29, random.choice(150, 4 + k % 17, replace=False)) for k in range(70)]
    return planted(150, [*blocks, (70, range(150)), (3, [])], density=0.1)


def mesh(side=24):
    cell = np.array([0, 1, side, side + 1])
    return planted(side**2, [(3, i * side + j + cell) for i in range(side - 1) for j in range(side - 1)])


def dependent_equalities():
    E = rows_on([range(3 * k, 3 * k + 4) for k in range(100)], 303)
    return planted(303, chain(100), E=sparse.vstack([E, 2 * E[:50], E[:-1] - E[1:], 0 * E[:1]]))


SHAPES = {
    "chain": lambda: planted(903, chain(300)),
    "equal patterns": lambda: planted(63, chain(20, order=7), density=1.0),
    "arrow": lambda: planted(1206, chain(400, shared=(1203, 1204, 1205))),
    "mesh": mesh,
    "many orders": many_orders,
    "wide fronts": lambda: planted(1000, [(40, range(700)), (40, range(300, 1000))], density=0.01),
    "one large sparse block": lambda: planted(120, [(160, range(120))], density=0.001),
    "bounds": lambda: planted(1000, chain(300), G=box(1000)),
    "long rows": lambda: planted(
        1203, chain(400), G=rows_on([range(1203)] * 4, 1203), E=rows_on([range(1203), range(600)], 1203, 5)
    ),
    "variables in equalities alone": lambda: planted(
        403, chain(100), E=rows_on([[3 * k, 3 * k + 4, 303 + k] for k in range(100)], 403)
    ),
    "variable in a long row alone": lambda: planted(304, chain(100), E=rows_on([range(304)], 304)),
    "equalities share a variable": lambda: planted(
        2404, chain(800), E=rows_on([[3 * k, 3 * k + 1, 2403] for k in range(800)], 2404)
    ),
    "dependent equalities": dependent_equalities,
    "equalities alone": lambda: planted(5, E=np.random.default_rng(3).normal(size=(3, 5))),
    "dense linear program": lambda: planted(100, G=np.random.default_rng(4).normal(size=(300, 100))),
}
SPARSE = ("chain", "arrow", "bounds", "long rows", "equalities share a variable")


@pytest.mark.parametrize("shape", SHAPES)
def test_reaches_the_planted_optimum(shape):
    sdp, optimum = SHAPES[shape]()
    solution = Chordal().solve(sdp, SolverSettings(tolerance=1e-9))
    assert solution.status is SDPStatus.OPTIMAL
    assert solution.sos_objective == pytest.approx(optimum, rel=1e-8, abs=1e-8)
    assert residuals(solution).worst < 1e-8
    assert (solution.u > 0).all()
    for block in range(len(sdp.block_sizes)):
        np.linalg.cholesky(solution.gram_matrix(block))
    if shape in SPARSE:
        assert solution.info["factor_entries"] < 20 * len(sdp.c)


@pytest.mark.parametrize("shape", SHAPES)
def test_fill_is_foreseen(shape):
    from popsdp_backends.chordal.elements import Elements
    from popsdp_backends.chordal.fill import Fill, foresee_fill
    from popsdp_backends.chordal.symbolic import analyse

    elements = Elements.of(SHAPES[shape]()[0])
    analysis = analyse(elements)
    actual = Fill.of(analysis.widths.astype(float), analysis.heights.astype(float))
    assert actual.entries / 3 < foresee_fill(elements).entries < 3 * actual.entries + 1e4


def tree(depth=8):
    """A block for each edge of a binary tree with three variables at each vertex."""
    edges = [(child, (child - 1) // 2) for child in range(1, 2**depth - 1)]
    return planted(
        3 * (2**depth - 1), [(4, [3 * end + k for end in edge for k in range(3)]) for edge in edges]
    )


@pytest.mark.parametrize(
    ("make", "branches"),
    [
        (SHAPES["chain"], 2),
        (SHAPES["arrow"], 2),
        (SHAPES["bounds"], 2),
        (SHAPES["long rows"], 2),
        (SHAPES["dependent equalities"], 2),
        (tree, 4),
        (lambda: planted(1200, [(4, range(6 * k, 6 * k + 6)) for k in range(200)]), 16),
    ],
)
def test_branches_on_threads_reach_the_planted_optimum(make, branches, monkeypatch):
    from popsdp_backends.chordal.elements import Elements
    from popsdp_backends.chordal.symbolic import analyse

    monkeypatch.setattr("popsdp_backends.chordal.branches._LEAST_ENTRIES", 10)
    monkeypatch.setattr("popsdp_backends.chordal.workers._LEAST_SHARE", 1e-6)
    monkeypatch.setattr("popsdp_backends.native.available_cores", lambda: 3)
    sdp, optimum = make()
    analysis = analyse(Elements.of(sdp))
    assert len(analysis.branches) >= branches
    assert np.diff(analysis.cuts).max() < 0.7 * len(analysis.signs)
    shared = Chordal().solve(sdp, SolverSettings(tolerance=1e-9))
    assert shared.status is SDPStatus.OPTIMAL
    assert shared.sos_objective == pytest.approx(optimum, rel=1e-8, abs=1e-8)
    # Refinement would hide a lost update from the answer, though not from the count.
    monkeypatch.setattr("popsdp_backends.chordal.branches._COUNTS", ())
    whole = Chordal().solve(sdp, SolverSettings(tolerance=1e-9, threads=1))
    assert shared.iterations <= whole.iterations + 1
    assert shared.info["refinements"] <= 1.5 * whole.info["refinements"] + 3


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_highs_on_linear_programs(seed):
    random = np.random.default_rng(seed)
    variables = random.integers(2, 9)
    G = random.integers(-2, 3, (random.integers(1, 14), variables)).astype(float)
    G[0] = 1.0
    E = random.integers(-2, 3, (random.integers(0, 3), variables)).astype(float)
    cost, h, f = (random.integers(-1, 4, len(part)).astype(float) for part in (G.T, G, E))
    rows = {"A_ub": -G, "b_ub": h, "A_eq": E, "b_eq": f, "bounds": (None, None)}
    rows["options"] = {"presolve": False}  # in SciPy 1.13 it can crash or hang on such a program
    solution = Chordal().solve(SDP.build(cost, G=G, h=h, E=E, f=f), SolverSettings())
    assert residuals(solution).worst < 1e-7
    if optimize.linprog(0 * cost, **rows).status == 2:
        # Both sides may be infeasible, and then either ray is right.
        assert solution.status in (SDPStatus.INFEASIBLE, SDPStatus.UNBOUNDED)
    elif (answer := optimize.linprog(cost, **rows)).success:
        assert solution.status is SDPStatus.OPTIMAL
        assert solution.moment_objective == pytest.approx(answer.fun, rel=1e-6, abs=1e-6)
    else:
        assert solution.status is SDPStatus.UNBOUNDED


@pytest.mark.parametrize("seed", range(30))
def test_singular_and_badly_scaled_systems(seed):
    """Directions that no constraint sees, and equalities that agree only to rounding."""
    random = np.random.default_rng(seed)
    variables = random.integers(10, 40)

    def supports(count, size):
        return [random.choice(variables, size, replace=False) for _ in range(count)]

    E = rows_on([*supports(random.integers(variables), 3), range(variables)], variables, seed)
    E = sparse.vstack([E, sparse.csr_array(random.normal(size=(3, E.shape[0]))) @ E])
    E = E * 10 ** random.uniform(-2, 2, (E.shape[0], 1))
    blocks = [(3, members) for members in supports(random.integers(4), 8)]
    sdp, optimum = planted(variables, blocks, rows_on(supports(5, 3), variables), E, seed=seed)
    solution = Chordal().solve(sdp, SolverSettings())
    assert solution.status is SDPStatus.OPTIMAL
    assert solution.sos_objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)


def test_right_sides_may_be_integers():
    sdp = SDP.build([1, 2], G=np.eye(2), h=[0, 0], E=[[1, 1]], f=[3])
    solution = Chordal().solve(replace(sdp, f=np.array([3])), SolverSettings())
    assert solution.sos_objective == pytest.approx(3)


def test_contradictory_equalities_give_a_ray():
    sdp, _ = dependent_equalities()
    f = sdp.f.copy()
    f[120] += 1
    contradictory = SDP.build(sdp.c, sdp.block_sizes, sdp.entries, E=sdp.E, f=f)
    solution = Chordal().solve(contradictory, SolverSettings())
    assert solution.status is SDPStatus.INFEASIBLE
    assert residuals(solution).worst < 1e-8
