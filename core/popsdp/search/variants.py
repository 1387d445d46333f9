"""The relaxations that ``order="auto"`` may try at one order, each with a description."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsdp.options import Multipliers, Options
from popsdp.presolve.presolved import Presolved
from popsdp.relaxation.cliques import variables_of_generators
from popsdp.relaxation.compiled import Compiled
from popsdp.search.settings import SEARCH
from popsdp.sparsity.clique_tree import CliqueTree
from popsdp.sparsity.merging import merge_up_to

Variant = tuple[str, Options]

_LONG_CONSTRAINTS = (8, 20)


def mixed(lowest: int, options: Options) -> Iterator[Variant]:
    """Below the lowest order that is valid on every clique: lower orders wherever they do."""
    for base in range(1, lowest) if options.cliques is None else ():
        yield f"orders {base} to {lowest}", replace(options, order=base, mixed_orders=True)


def lighter(order: int, presolved: Presolved, options: Options) -> Iterator[Variant]:
    """Cheaper than the standard relaxation, for when that would take long. Roughly the weakest first."""
    if order == 1:
        # With one block and few rows, the SDP is small once its sides are exchanged.
        lean = replace(options, moment_bounds=False)
        if options.moment_bounds:
            yield "order 1, no moment bounds", lean
        if options.cliques is None:
            yield "order 1, dense, no moment bounds", replace(lean, sparsity="dense")
        return
    lengths = variables_of_generators(presolved).sizes
    variants = [(f"order {order}", options)]
    for longest in _LONG_CONSTRAINTS if options.long_constraint is None else ():
        if lengths.max() > longest:
            label = f"order {order}, scalar multipliers beyond {longest} variables"
            variants.insert(-1, (label, replace(options, long_constraint=longest)))
    for label, variant in variants:
        if options.sparsity == "correlative":
            yield f"{label}, term sparsity", replace(variant, sparsity="term")
            yield from _more_terms(f"{label}, term sparsity", replace(variant, sparsity="term"))
        if variant is not options:
            yield label, variant


def wider(order: int, options: Options) -> Variant:
    multipliers: Multipliers = "union" if options.multipliers == "union" else "every_clique"
    return f"order {order}, wider multipliers", replace(
        options, multipliers=multipliers, constraint_products=True
    )


def stronger(order: int, standard: Compiled, options: Options) -> Iterator[Variant]:
    """Wider multipliers and products of constraints, then larger and larger cliques."""
    if options.sparsity == "term":
        yield from _more_terms(f"order {order}, term sparsity", options)
        return
    description, products = wider(order, options)
    yield description, products
    plain = replace(products, constraint_products=options.constraint_products)
    presolved = standard.presolved
    is_linear = presolved.problem.constraints.degrees == 1
    has_bounds = np.isfinite([presolved.box.lower, presolved.box.upper]).any(axis=0) & ~presolved.box.is_spin
    # At order 1 larger cliques gain only through the linear constraints that they come to hold.
    if (
        options.cliques is not None
        or len(standard.orders) <= 1
        or not (order > 1 or is_linear.any() or has_bounds.any())
    ):
        return
    size, free = int(standard.tree.cliques.sizes.max()), int((~presolved.substitution.is_fixed).sum())
    # Each further variable multiplies the work above order 1, and the first merges often gain the most.
    size = _grown(size) if order == 1 else _merging_size(standard.tree, size, size + 1)
    while size < free:
        yield (
            f"order {order}, cliques of up to {size}",
            replace(products if order == 1 else plain, clique_size=size),
        )
        size = _grown(size) if order == 1 else _merging_size(standard.tree, size, _grown(size))
    if order > 1:
        yield f"order {order}, dense", replace(plain, sparsity="dense")
    yield f"order {order}, dense with products", replace(products, sparsity="dense")


def _grown(size: int) -> int:
    return max(size + 2, size * 3 // 2)


def _merging_size(tree: CliqueTree, last: int, least: int) -> int:
    """From ``least`` on, the first size that merges enough cliques not to repeat the last relaxation."""
    most = SEARCH.first_merge * len(merge_up_to(tree, last).cliques)
    sizes = range(least, _grown(least))
    return next((size for size in sizes if len(merge_up_to(tree, size).cliques) <= most), sizes.stop)


def has_hub(standard: Compiled) -> bool:
    """Whether terms of degree three or more tie many variables to a few that are in every clique."""
    cliques = standard.tree.cliques
    shared = np.count_nonzero(np.bincount(cliques.members) == len(cliques))
    is_curved = 2 < standard.presolved.problem.degree <= SEARCH.most_divisor_degree
    return bool(is_curved and len(cliques) > 2 and 2 * shared >= cliques.sizes.max())


def _more_terms(label: str, options: Options) -> Iterator[Variant]:
    steps = options.term_steps + 1
    if options.term_closure == "chordal":
        yield f"{label}, {steps} steps", replace(options, term_steps=steps)
    for count in (steps, steps + 2):
        yield (
            f"{label}, {count} steps with block closure",
            replace(options, term_steps=count, term_closure="block"),
        )
