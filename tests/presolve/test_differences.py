import copy
from fractions import Fraction

import numpy as np
import pytest

import popsdp as ps
from popsdp import families
from popsdp.presolve.differences import find_differences, with_differences


def epidemic(steps, **bounds):
    """Infections leave the susceptible, and three quarters of them fall ill. The rate is to be steered."""
    s, i, rate = (ps.variables(name, steps, **bounds) for name in ("s", "i", "rate"))
    rules = [s[0] == 0.75, i[0] == 0.25]
    for k in range(steps - 1):
        infections = rate[k] * s[k] + s[k] * i[k] / 3
        rules += [s[k + 1] == s[k] - infections, i[k + 1] == i[k] / 2 + 0.75 * infections]
    return ps.minimize(np.sum((i - 0.5) ** 4 - s * i + rate**4 + s**4), rules)


def test_only_exact_proportions_count():
    x, y, u, v = ps.variables("x", 4)
    curved = x * y - Fraction(1, 3) * x**3
    rules = [
        curved == u,
        curved >= v,
        x * y - Fraction(333333333333333333, 10**18) * x**3 == v,
        -7 * curved == v + 1,
        x * y == 0,
        x * y == u,
        curved / 10 == u + v,
    ]
    problem = ps.minimize(x, rules)
    found = find_differences(problem.tabular)
    assert sorted(found) == [(0, 3, Fraction(-1, 7)), (6, 3, Fraction(-1, 70))]
    stated, new = (
        problem.polynomials(tabular.constraints.polynomials)
        for tabular in (problem.tabular, with_differences(problem.tabular, found))
    )
    assert [k for k in range(7) if list(new[k].terms()) != list(stated[k].terms())] == [0, 6]
    assert not list((7 * new[0] + 7 * u + v + 1).terms())


def test_the_search_is_stronger_than_the_same_order_and_proves_it():
    problem = families.bilinear_control(30, controls=1, states=2, mu=1)
    fixed, result = ps.solve(problem, order=2), ps.solve(problem, branching=False, gap_tolerance=1e-6)
    assert (fixed.status, result.status, result.order) == ("optimal", "optimal", 2)
    assert fixed.bound + 5e-6 < result.bound <= fixed.value
    assert len(result.certificate.to_dict()["identity"]["differences"]) > 20
    assert ps.verify(problem, result.certificate).bound == result.bound


@pytest.mark.parametrize("bounds", [{}, {"lower": -1, "upper": 1}])
def test_the_bound_agrees_with_the_one_without_differences(bounds):
    problem = epidemic(4, **bounds)
    result, plain = (ps.solve(problem, branching=False, reduce_equalities=flag) for flag in (True, False))
    assert (result.status, plain.status) == ("optimal", "optimal")
    assert plain.value - 1e-4 <= result.bound <= plain.value + 1e-9
    assert result.certificate.to_dict()["identity"]["differences"]
    assert "differences" not in plain.certificate.to_dict()["identity"]
    assert ps.verify(problem, result.certificate)
    assert "where" in str(result.certificate)


def test_multipliers_are_those_of_the_constraints_as_written():
    x, y, u, v, w = ps.variables("x", 5)
    rules = [
        u == x * y + x,
        3 * v == y - 2 * x * y + 1,
        w + 5 == x * y / 2 + u,
        ps.psd([[4 - u**2, v], [v, 2]]),
    ]
    problem = ps.maximize(x * v * w - x**4 - y**4 - u**4 - v**4 - w**4 / 100, rules)
    result = ps.solve(problem, branching=False, tighten_bounds=False, moment_bounds=False)
    identity = result.certificate.to_dict()["identity"]
    assert (len(identity["differences"]), len(identity["pivots"])) == (2, 2)
    total = sum(result.multiplier(rule) * rule.polynomial for rule in rules[:3])
    total += (result.multiplier(3) * np.array(rules[3].matrix)).sum()
    for clique in range(len(result.cliques)):
        basis = np.array(result.gram_basis(clique))
        total += basis @ result.gram_matrix(clique) @ basis
    rest = result.bound - problem.objective - total
    # The constant holds what the proof took off the solver's bound.
    spare = rest.evaluate(dict.fromkeys(problem.variables, 0))
    assert 0 <= spare < 1e-4
    assert max(abs(value) for _, value in (rest - spare).terms()) < 1e-6


def test_a_forged_difference_is_rejected(fixtures):
    problem = ps.read(fixtures / "certificates" / "differences.json")
    document = ps.solve(problem, branching=False).certificate.to_dict()
    ((replaced, subtracted, ratio),) = document["identity"]["differences"]
    inequality = next(k for k, rule in enumerate(problem.constraints) if not rule.is_equality)
    for forged, reason in [
        ([replaced, inequality, ratio], "needs two equalities"),
        ([inequality, subtracted, ratio], "needs two equalities"),
        ([replaced, subtracted, 0.25], "needs a linear equality"),
        ([replaced, 99, ratio], "must be an index"),
        ([replaced, subtracted], "must have length 3"),
    ]:
        altered = copy.deepcopy(document)
        altered["identity"]["differences"] = [forged]
        assert reason in ps.verify(problem, altered).reason
