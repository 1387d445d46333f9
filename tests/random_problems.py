"""Small seeded problems with a known feasible point, and the value of their relaxations."""

from itertools import combinations_with_replacement
from math import prod

import numpy as np

import popsdp as ps


def random_polynomial(rng, variables, degree, terms=4, even=False):
    monomials = [m for d in range(1, degree + 1) for m in combinations_with_replacement(variables, d)]
    if even:
        monomials = [m for m in monomials if len(m) % 2 == 0]
    chosen = rng.permutation(len(monomials))[:terms]
    return sum(float(rng.integers(1, 17) * rng.choice([-1, 1])) / 8 * prod(monomials[k]) for k in chosen)


def chain_problem(seed, size=5, degree=3, kinds=("inequality", "equality", "linear"), mixed=False):
    """A boxed problem along a chain of triples, and a point that satisfies it exactly."""
    rng = np.random.default_rng(seed)
    point = rng.integers(-6, 7, size) / 4
    lower, upper = point - rng.integers(0, 5, size) / 2, point + rng.integers(1, 5, size) / 2
    domains = rng.choice(["real", "real", "binary", "spin", "integer"] if mixed else ["real"], size)
    x = []
    for i, domain in enumerate(domains):
        if domain in ("binary", "spin"):
            point[i] = rng.choice([0 if domain == "binary" else -1, 1])
            x.append(ps.variable(f"x{i}", domain=str(domain)))
        elif domain == "integer":
            point[i] = round(point[i])
            x.append(ps.variable(f"x{i}", lower=point[i] - 1, upper=point[i] + 2, domain="integer"))
        else:
            x.append(ps.variable(f"x{i}", lower=lower[i], upper=upper[i]))
    at = dict(zip(x, point, strict=True))
    objective = sum(random_polynomial(rng, x[i : i + 2], degree) for i in range(size - 1)) + sum(x) / 8
    constraints = []
    for kind in kinds:
        start = int(rng.integers(size - 2))
        g = random_polynomial(rng, x[start : start + 3], 1 if kind == "linear" else 2, 3)
        g = g - g.evaluate(at)
        if kind == "matrix":
            constraints.append(ps.psd([[1 + x[start] ** 2, g], [g, 0.5 + 0 * g]]))
        else:
            constraints.append(g + 0.25 >= 0 if kind == "inequality" else g == 0)
    return ps.Problem(objective, constraints, variables=x), point


def value_at(problem, point):
    return problem.objective.evaluate(dict(zip(problem.variables, point, strict=True)))


def relaxed_value(problem, **options):
    """The optimal value of the relaxation, from Clarabel alone."""
    relaxation = ps.relax(problem, **options)
    solution = ps.solve_sdp(relaxation.sdp, backend="clarabel", tolerance=1e-9)
    if solution.status == "unbounded":
        return -np.inf
    assert abs(solution.moment_objective - solution.sos_objective) < 1e-4, solution
    return relaxation.objective_scale * solution.moment_objective


def swing_up(steps, start=0.2):
    """A pendulum whose angle and rate are points on circles, tied by many curved equalities."""
    c, s, dc, ds = (ps.variables(name, steps + 1, lower=-1, upper=1) for name in ("c", "s", "dc", "ds"))
    torque = ps.variables("torque", steps, lower=-1, upper=1)
    constraints = [
        *(c[0] == np.cos(start), s[0] == np.sin(start), dc[0] == 1, ds[0] == 0, dc >= 0.5),
        c[1:] == c[:-1] * dc[:-1] - s[:-1] * ds[:-1],
        s[1:] == s[:-1] * dc[:-1] + c[:-1] * ds[:-1],
        ds[1:] == ds[:-1] + 0.06 * torque - 0.1 * s[1:],
        c[1:] ** 2 + s[1:] ** 2 == 1,
        dc[1:] ** 2 + ds[1:] ** 2 == 1,
    ]
    return ps.minimize(np.sum(c - dc) + torque @ torque / 2, constraints)
