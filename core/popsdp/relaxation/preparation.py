"""From a problem to its presolved form and its cliques: everything before bases are chosen."""

from functools import cache
from typing import NamedTuple

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.model.tabular import TabularProblem
from popsdp.options import Options
from popsdp.presolve.box import Box, stated_box
from popsdp.presolve.differences import Difference, find_differences, with_differences
from popsdp.presolve.elimination import eliminate
from popsdp.presolve.generators import Generators
from popsdp.presolve.presolved import Presolved
from popsdp.presolve.scaling import choose_scaling
from popsdp.presolve.substitution import Substitution
from popsdp.presolve.valid_inequalities import box_generators, is_boxed, stated_generators
from popsdp.relaxation.cliques import find_cliques
from popsdp.relaxation.orders import assign_orders, base_order
from popsdp.relaxation.products import constraint_products
from popsdp.relaxation.raised import Raised, passenger_bounds
from popsdp.relaxation.size import SizeLimit
from popsdp.sparsity.clique_tree import CliqueTree
from popsdp.sparsity.sets import Sets


class Prepared(NamedTuple):
    presolved: Presolved
    tree: CliqueTree
    orders: Ints


def presolve(problem: TabularProblem, box: Box, near: Floats | None, options: Options) -> Presolved:
    substitution = choose_scaling(problem, box, options, near)
    generators = Generators.concatenate(
        [stated_generators(problem, box, options), box_generators(box, substitution, options)]
    )
    return Presolved.build(problem, box, substitution, generators, options)


def prepare(
    problem: TabularProblem,
    box: Box,
    given: Sets | None,
    near: Floats | None,
    options: Options,
    limit: SizeLimit,
    raised: Raised | None = None,
    *,
    may_strengthen: bool = False,
) -> Prepared:
    """Unless it ``may_strengthen`` the relaxation, the bound is the one that the options define."""
    if box.is_empty:
        # The relaxation can still be exported; it is built on the box as stated.
        box = stated_box(problem)
    presolved = presolve(problem, box, near, options)
    substitution = presolved.substitution
    generators = presolved.generators.take(np.arange(1, len(presolved.generators)))
    order = base_order(presolved, options)
    tree, orders = assign_orders(
        presolved,
        find_cliques(presolved, order, given, options, limit, raised.cores if raised else None),
        order,
        options,
    )
    if options.constraint_products:
        generators = Generators.concatenate(
            [generators, constraint_products(presolved, tree.cliques, options, limit)]
        )
    differences: list[Difference] = []
    if (
        options.reduce_equalities
        and not options.equality_tolerance
        and options.equality_multipliers == "full"
    ):
        if may_strengthen and order > 1:
            differences = _differences_within(presolved, tree.cliques)
        substitution = _with_pivots(presolved, with_differences(problem, differences), tree.cliques, options)
    if raised is not None:
        generators = Generators.concatenate([generators, passenger_bounds(presolved, raised)])
    if options.constraint_products or raised or differences or substitution is not presolved.substitution:
        presolved = Presolved.build(problem, box, substitution, generators, options, differences)
    return Prepared(presolved, tree, orders)


def _differences_within(presolved: Presolved, cliques: Sets) -> list[Difference]:
    """Those that lose no multiplier: every clique that holds the replaced equality holds the other too."""
    problem, found = presolved.problem, find_differences(presolved.problem)
    if not found:
        return found
    table = problem.constraints
    own = Sets.from_monomials(len(table), table.term_owners, table.polynomials.monomials)
    inner, outer = own.restricted_to(presolved.substitution.is_kept).inside(cliques, problem.size)
    homes = list(map(set, Sets.from_pairs(len(table), inner, outer).to_lists()))
    return [d for d in found if homes[d.replaced] and homes[d.replaced] <= homes[d.subtracted]]


def _with_pivots(
    presolved: Presolved, problem: TabularProblem, cliques: Sets, options: Options
) -> Substitution:
    box, substitution = presolved.box, presolved.substitution
    if not (problem.constraints.is_equality & (problem.constraints.degrees == 1)).any():
        return substitution
    homes = cliques.transposed(problem.size)

    @cache
    def cliques_of(variable: int) -> set[int]:
        return set(homes[variable].tolist())

    # Best to lose is a variable without a box; worst, one that complementarity removes moments of.
    preference = np.where(is_boxed(box, substitution, options), 1, 2)
    preference[presolved.rules.vanishing[presolved.rules.vanishing >= 0]] = 0
    preference[box.is_integer | (homes.sizes == 0)] = -1
    if options.moment_bounds and not options.constraint_products:
        # The moments of a variable of one sign have signs too, which can be worth more than a smaller SDP.
        lower, upper = presolved.scaled_box
        preference[(lower >= 0) | (upper <= 0)] = -1
    return eliminate(problem, substitution, cliques_of, preference)
