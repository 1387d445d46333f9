"""Deriving a box by LPs that multiply linear constraints by the bounds of other variables.

From d >= 0, r d = n and |r| <= 1, propagation learns nothing if n and d are sums. The products give |n| <= d.
Over open ranges an LP's rounding errors spoil its proof, so those LPs only suggest the radii. The proof is
that of the homogenized exterior, whose ranges are finite.
"""

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.certify.proof import Proof
from popsdp.certify.tree_proof import Case, TreeProof
from popsdp.linear.cuts.products import Products
from popsdp.linear.settings import LINEAR
from popsdp.presolve.propagation import tighten
from popsdp.search.exterior_problem import Shape, exterior_instance, factors_of, shape_of
from popsdp.search.instance import Instance
from popsdp.search.settings import SEARCH
from popsdp.search.tree.linear_node import LinearNode
from popsdp.search.tree.nodes import Cutoff
from popsdp.search.tree.root import ROOT, Root
from popsdp.work import Meter

_FAR = LINEAR.open_end**0.5
"""A product that is at the LP's stand-in for infinity may hold its factors to this."""


def linear_exterior(instance: Instance, level: float, meter: Meter) -> tuple[Shape, Case] | None:
    """Radii, and the proof that the objective is at least ``level`` outside them."""
    variables = _left_open(instance, level)
    if not 0 < len(variables) <= SEARCH.most_linear_ends:
        return None
    reach = _reach(_root(instance, level, meter).linear, variables, _FAR, SEARCH.tight_reach_work)
    if reach is None or not reach.any():
        return None
    radii = SEARCH.radius_margin * np.sqrt(len(variables)) * np.maximum(reach, 1e-3 * reach.max())
    shape = shape_of(instance, variables, 2.0 ** np.ceil(np.log2(radii)), [1] * len(variables), level)
    meter.spend(SEARCH.compile_work)
    if (found := exterior_instance(instance, shape, meter.allowance)) is None:
        return None
    outside = found[1]
    if outside.box.is_empty:
        return shape, Case(outside.frame, Proof(np.inf, outside.box), np.inf)
    root = _root(outside, 0.0, meter)
    # No point of the unit sphere has all its coordinates under this.
    _reach(root.linear, variables, 0.9 / np.sqrt(len(variables)), 0.0)
    proof = Proof(0.0, outside.box, tree=TreeProof({ROOT: root.proof}, ROOT))
    return (shape, Case(outside.frame, proof, 0.0)) if root.linear.is_closed else None


def _root(instance: Instance, level: float, meter: Meter) -> Root:
    return Root(instance, lambda: Cutoff(level, level), meter, meter.allowance)


def _left_open(instance: Instance, level: float) -> Ints:
    """The factors that propagation leaves unbounded, if a linear constraint holds any of them."""
    problem = instance.problem
    box, constraints = tighten(problem, instance.box, level), problem.constraints
    variables = np.intersect1d(np.flatnonzero(np.isinf(box.upper - box.lower)), factors_of(problem))
    linear = constraints.take(np.flatnonzero((constraints.degrees == 1) & (constraints.sizes == 1)))
    return variables if np.isin(linear.polynomials.monomials, variables).any() else variables[:0]


def _reach(linear: LinearNode, variables: Ints, enough: float, tightening: float) -> Floats | None:
    """About the largest size of each, or None if one has no end. The box narrows as far as is proved.

    After ``tightening`` work, any size under ``enough`` will do.
    """
    families, reach = [Products(linear.linearization)], np.zeros(len(variables))
    linear.propagate(3 * LINEAR.propagation_rounds)
    for place, variable in enumerate(variables.tolist()):
        for sign in (1.0, -1.0):
            size = np.inf
            for _ in range(SEARCH.product_rounds):
                if linear.is_closed or linear.meter.is_over():
                    return None
                point = linear.minimize(sign * np.eye(1, len(linear.linearization.columns), 1 + variable)[0])
                if point is None:
                    linear.solve()
                    return None
                size = abs(point[1 + variable])
                if size < enough and linear.meter.spent >= tightening:
                    break
                # With no basis no cut counts as slack, so all of them stay.
                linear.point, linear.basis = point, None
                if linear.cut(families, SEARCH.products_at_once) is None:
                    break
            if size > _FAR:
                return None
            reach[place] = max(reach[place], size)
    linear.propagate(LINEAR.propagation_rounds)
    return reach
