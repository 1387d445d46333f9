"""`solve`: the main job."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, Never

import numpy as np

from popsdp.api.workers import WorkerPool
from popsdp.arrays import Floats
from popsdp.blas import blas_threads
from popsdp.errors import ModelError, OptionError
from popsdp.machine import available_cores
from popsdp.model.complexes import in_real_parts
from popsdp.model.parameters import assigned
from popsdp.model.polynomial import Polynomial, Variable
from popsdp.model.problem import Problem
from popsdp.option_help import lists_options
from popsdp.options import (
    Closure,
    EqualityMultipliers,
    Extension,
    Keywords,
    Links,
    Multipliers,
    Options,
    Order,
    Scaling,
    Sparsity,
    Start,
)
from popsdp.plugins.choice import require_backend
from popsdp.results.result import Result, result_of
from popsdp.search import driver
from popsdp.search.limits import Limits, catching_interrupt
from popsdp.search.settings import SEARCH
from popsdp.search.tree.dispatch import Workers


# The options are spelt out so that an editor shows their defaults. A test holds them to those of `Options`.
@lists_options(Keywords)
def solve(
    problem: Problem,
    *,
    time_limit: float | None = None,
    gap_tolerance: float = 1e-4,
    order: Order = "auto",
    start: Start = None,
    require_proof: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    feasibility_tolerance: float = 1e-6,
    max_minimizers: int = 16,
    branching: bool = True,
    node_limit: int | None = None,
    verify: bool = True,
    refine: bool = True,
    progress: Callable[[str], None] | None = None,
    seed: int = 0,
    backend: str = "auto",
    backend_options: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    verbose: bool = False,
    sparsity: Sparsity = "correlative",
    cliques: Sequence[Sequence[Variable]] | None = None,
    mixed_orders: bool = False,
    chordal_extension: Extension = "auto",
    constraint_links: Links = "auto",
    long_constraint: int | None = None,
    merge_cliques: bool | None = None,
    clique_size: int | None = None,
    term_closure: Closure = "chordal",
    term_steps: int = 1,
    multipliers: Multipliers = "clique",
    equality_multipliers: EqualityMultipliers = "full",
    equality_tolerance: float = 0.0,
    bound_products: bool = True,
    constraint_products: bool = False,
    moment_bounds: bool = True,
    complementarity: bool = True,
    perturbation: float = 0.0,
    tighten_bounds: bool = True,
    remove_fixed: bool = True,
    scaling: Scaling = "box",
    reduce_basis: bool = True,
    reduce_discrete: bool = True,
    reduce_equalities: bool = True,
    symmetry: bool = True,
    **misspelt: Never,
) -> Result:
    """Bound the problem's global optimum, and look for points that attain it.

    By default (``order="auto"``) the search goes on until the gap closes or about a minute has passed. With
    a number for ``order``, that one relaxation is solved. Ctrl-C returns the best bound and point so far.
    The nodes of branch and bound run on all cores, or on ``executor``, which may be a Dask client.
    """
    given = {name: value for name, value in locals().items() if name in Keywords.__annotations__}
    check_problem(problem)
    chosen, is_automatic = solve_options(given | misspelt)
    point = start_point(problem, chosen.start)
    with limits_for(chosen, is_automatic=is_automatic) as limits, workers_for(chosen, executor) as workers:
        return result_of(driver.solve(problem, chosen, is_automatic, point, limits, workers), limits)


@contextmanager
def workers_for(options: Options, executor: Any = None) -> Iterator[Workers]:
    """Processes of our own are started only once a tree asks for them."""
    if executor is None:
        count = min(options.threads or available_cores(), available_cores())
        with ExitStack() as stack:
            yield Workers(count, cache(lambda: stack.enter_context(WorkerPool(count - 1))))
    elif hasattr(client := getattr(executor, "_client", executor), "get_executor"):
        yield Workers(max(1, sum(client.nthreads().values())), client.get_executor, is_local=False)
    elif isinstance(executor, Executor):
        count = options.threads or getattr(executor, "_max_workers", None) or available_cores()
        yield Workers(count, lambda: executor, is_local=False)
    else:
        raise OptionError(f"executor must be an Executor or a Dask client, not {executor!r}")


def solve_options(options: Mapping[str, Any]) -> tuple[Options, bool]:
    """The options, checked, and whether the search is automatic."""
    merges = options.get("merge_cliques")
    chosen = Options(order="auto").updated({**options, "merge_cliques": merges or False}, Keywords)
    require_backend(chosen.backend)
    if isinstance(chosen.order, str):
        return replace(chosen, order=None, merge_cliques=merges is None or chosen.merge_cliques), True
    return chosen, False


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        kind = "polynomial" if isinstance(problem, Polynomial) else type(problem).__name__
        raise ModelError(f"expected a Problem, not a {kind}; see minimize, maximize and read")
    problem.require_numbers()


@contextmanager
def limits_for(options: Options, *, is_automatic: bool = False) -> Iterator[Limits]:
    seconds = options.time_limit or (SEARCH.default_seconds if is_automatic else None)
    with catching_interrupt() as interrupt, blas_threads(1):
        yield Limits.after(seconds, interrupt=interrupt, progress=options.progress)


def start_point(problem: Problem, start: Any) -> Floats | None:
    """In the order of the variables, with NaN for those that have none. By default, its file's."""
    if (start := problem._start if start is None else start) is None:
        return None
    try:
        if not isinstance(start, Mapping):
            if np.shape(start) != (len(problem.variables),):
                raise ModelError(
                    f"it needs {len(problem.variables)} numbers, or a mapping from variables or their names"
                )
            start = dict(zip(problem.variables, start, strict=True))
        values = assigned(problem.variables, in_real_parts(start, problem.variables), "variable")
    except ValueError as error:
        raise OptionError(f"start: {error}") from None
    return np.array([float(values.get(variable, np.nan)) for variable in problem.variables + problem.atoms])
