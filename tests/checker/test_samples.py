"""Certificates of version 1, as once written, must verify for ever; and none may survive a false claim."""

import copy
import json
import math
import random
import subprocess
import sys
from pathlib import Path

import pytest

import popsdp as ps

SAMPLES = Path(__file__).resolve().parents[2] / "fixtures" / "certificates"
NAMES = sorted(path.name.split(".")[0] for path in SAMPLES.glob("*.certificate.json"))
JUNK = [None, True, -1, 0, 1, 2, 10**400, 0.5, -1e308, 5e-324, math.nan, math.inf]
JUNK += ["", "1/0", "-1/3", "spin", [], [[]], {}]


def matrix_problem():
    """No problem format holds a matrix inequality."""
    x, y = ps.variable("x"), ps.variable("y")
    return ps.minimize(-x * x - y * y + x, [ps.psd([[1 - 4 * x * y, x], [x, 4 - x * x - y * y]])])


def load(name):
    problem = matrix_problem() if name == "matrix" else ps.read(SAMPLES / f"{name}.json")
    return problem, json.loads((SAMPLES / f"{name}.certificate.json").read_text())


def places(node):
    """Every container in a document, with each of its keys."""
    for key in range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ():
        yield node, key
        yield from places(node[key])


BOUNDS = [name for name in NAMES if load(name)[1]["claim"] == "bound"]


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_certificate_still_verifies(name):
    problem, document = load(name)
    verification = ps.verify(problem, SAMPLES / f"{name}.certificate.json")
    assert verification, verification.reason
    assert (verification.claim, verification.bound) == (document["claim"], document["bound"])


def test_the_samples_use_every_feature():
    entries = [(key, node[key]) for name in NAMES for node, key in places(load(name)[1])]
    kinds = {value for key, value in entries if key == "kind"}
    assert kinds == {"constraint", "above", "below", "lower", "upper", "gap", "binary", "spin"}
    used = {key for key, value in entries if value}
    assert used >= {"fixed", "pivots", "binary", "spin", "vanishing", "multiples", "splits", "diagonal"}
    assert used >= {"rounded_from", "differences"}
    for entry in [
        ("identity", None),
        ("constraint", None),
        ("variable", None),
        ("sign", -1),
        ("sense", "max"),
    ]:
        assert entry in entries
    assert any(key == "weight" and isinstance(value, str) for key, value in entries)
    assert any(key == "components" and any(value) for key, value in entries)


@pytest.mark.parametrize("name", BOUNDS)
def test_a_raised_bound_is_rejected_and_a_lowered_one_holds(name):
    problem, document = load(name)
    step = problem.tabular.sign * 1e-6
    rejection = ps.verify(problem, {**document, "bound": document["bound"] + step})
    assert not rejection
    assert rejection.bound is None
    assert ps.verify(problem, {**document, "bound": document["bound"] - step})


@pytest.mark.parametrize("name", [name for name in BOUNDS if load(name)[1]["identity"]])
def test_an_altered_factor_is_rejected(name):
    problem, document = load(name)
    column = next(s["factor"][0] for s in document["identity"]["squares"] if s["factor"])
    column[0] = 100.0
    assert "remainder" in ps.verify(problem, document).reason


def test_another_problem_is_rejected_even_under_its_own_fingerprint():
    document = load("quartic")[1]
    other = ps.parse_problem("x^4 - 3.0001*x*y + y^4")
    assert ps.verify(other, document).reason == "the certificate was made for another problem"
    assert not ps.verify(other, {**document, "problem": other.tabular.fingerprint()})
    assert ps.verify(ps.parse_problem("a^4 + b^4 - 3*b*a"), document)


@pytest.mark.parametrize("name", BOUNDS)
def test_no_mutation_proves_a_false_claim_or_crashes(name):
    problem, document = load(name)
    rng = random.Random(name)
    # Every sample has feasible points within 5 of its bound.
    false_claims = [
        {"bound": document["bound"] + 5 * problem.tabular.sign},
        {"claim": "infeasible", "bound": None},
    ]
    for _ in range(150):
        proof = copy.deepcopy({key: document[key] for key in ("deductions", "identity")})
        for _ in range(rng.randint(1, 3)):
            found = list(places(proof))
            (node, key), (other, other_key) = rng.choice(found), rng.choice(found)
            node[key] = copy.deepcopy(rng.choice([rng.choice(JUNK), other[other_key], rng.uniform(-3, 3)]))
        assert not ps.verify(problem, {**document, **proof, **rng.choice(false_claims)})


def test_the_checker_loads_no_compiler_and_no_solver():
    code = "import sys, popsdp.checker; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "popsdp.checker" in loaded
    banned = ("popsdp.presolve", "popsdp.relaxation", "popsdp.results", "popsdp_backends", "clarabel")
    assert not [module for module in loaded if module.startswith(banned)]
