"""Where the time of a whole solve goes on large problems, and what each lossless reduction gains.

python benchmarks/solving.py
"""

import numpy as np

import popsdp as ps
from popsdp import families

LARGE = {
    "Broyden tridiagonal 10,000": (lambda: families.broyden_tridiagonal(10_000), {}),
    "chained Wood 10,000": (lambda: families.chained_wood(10_000), {}),
    "Rosenbrock 5,000": (lambda: families.rosenbrock(5000), {}),
    "chained singular 2,000": (lambda: families.chained_singular(2000), {}),
    "control (39), M = 10,000": (lambda: families.quadratic_control(10_000), {}),
    "control (38), M = 12": (lambda: families.bilinear_control(12), {}),
    "control (38), M = 30, 300 s allowed": (lambda: families.bilinear_control(30), {"time_limit": 300}),
    "max-cut 1,000": (lambda: families.max_cut(1000), {}),
    "Rosenbrock on balls 1,000, order 2, term sparsity": (
        lambda: families.rosenbrock_on_balls(1000),
        {"order": 2, "sparsity": "term"},
    ),
}


def balanced(low: float) -> ps.Problem:
    """A random quartic in 9 variables with 4 dense linear equalities."""
    rng = np.random.default_rng(0)
    x = ps.variables("x", 9, lower=low, upper=1)
    rows = rng.normal(size=(4, 9))
    objective = (x**2) @ rng.normal(size=(9, 9)) @ (x**2) + x @ rng.normal(size=(9, 9)) @ x
    return ps.minimize(objective, [rows @ x == rows @ np.full(9, 0.3)])


def flows() -> ps.Problem:
    """A chain of overlapping linear equalities, in which no variable can be eliminated."""
    x = ps.variables("x", 300, lower=0, upper=1)
    balances = [sum(x[i : i + 6]) == 2 for i in range(0, 295, 3)]
    return ps.minimize(sum(x[:-1] ** 2 * x[1:]) - x @ x, balances)


REDUCTIONS = [
    ("reduce_equalities", "dense equalities, x in [-1, 1]", lambda: balanced(-1)),
    ("reduce_equalities", "dense equalities, x in [0, 1]", lambda: balanced(0)),
    ("reduce_equalities", "a chain of equalities", flows),
    ("symmetry", "max-cut 300", lambda: families.max_cut(300)),
    ("reduce_discrete", "max-cut 300", lambda: families.max_cut(300)),
    ("reduce_basis", "chained Wood 10,000", lambda: families.chained_wood(10_000)),
]


def number(value: float | None) -> str:
    return "none" if value is None else f"{value:.9g}"


def main() -> None:
    ps.solve(families.broyden_tridiagonal(50), backend="chordal")  # loads the solver outside the timings
    print("| Problem | Status | Verified bound | Value | Largest block | Compile | Solve | Recover |")
    print("|---" * 8 + "|")
    for label, (make, options) in LARGE.items():
        result = ps.solve(make(), **options)
        cells = [label, result.status, number(result.verified_bound), number(result.value)]
        cells.append(str(result.to_dict()["sdp"]["largest_block"]))
        cells += [f"{result.seconds[phase]:.2f}" for phase in ("compile", "solve", "recover")]
        print("| " + " | ".join(cells) + " |", flush=True)
    print("\n| Option | Problem, at order 2 | Bound, off | Bound, on | Solve, off | Solve, on |")
    print("|---" * 6 + "|")
    for option, label, make in REDUCTIONS:
        results = [ps.solve(make(), order=2, **{option: is_on}) for is_on in (False, True)]
        cells = [number(result.bound) for result in results] + [f"{r.seconds['solve']:.2f}" for r in results]
        print(f"| `{option}` | {label} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
