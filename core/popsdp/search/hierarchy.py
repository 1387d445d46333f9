"""Which relaxation to solve next: the cheapest not yet tried, of any order reached so far.

Each order has a sequence of variants, from lighter than the standard relaxation to stronger. A sequence whose
steps gain nothing counts as dearer, and one that has nearly closed the gap goes on.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from popsdp.arrays import Floats
from popsdp.errors import TooLargeError
from popsdp.model.printing import counted
from popsdp.options import Options
from popsdp.presolve.propagation import tighten
from popsdp.relaxation.compiler import Focus
from popsdp.relaxation.orders import lowest_order
from popsdp.relaxation.preparation import presolve
from popsdp.relaxation.raised import Raised
from popsdp.relaxation.size import SizeLimit
from popsdp.search import variants
from popsdp.search.building import build, node_of
from popsdp.search.conclusion import runs_away
from popsdp.search.instance import Instance
from popsdp.search.limits import Budget
from popsdp.search.node import Node, Status
from popsdp.search.raising import Raising
from popsdp.search.settings import SEARCH
from popsdp.search.state import State


@dataclass(frozen=True, eq=False)
class _Candidate:
    node: Node
    options: Options
    near: Floats | None
    """The best point when it was compiled."""
    is_lighter: bool = False
    focus: Focus = None
    is_urgent: bool = False
    """Whether it goes before cheaper ones and before branching, which are unlikely to close the gap."""


class Hierarchy:
    """Proposes nodes, and is told of each one that was evaluated. ``work`` counts its own compiling."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self._instance, self._options, self._budget = instance, instance.options, budget
        self._box, self._value = instance.box, np.inf
        self._near: Floats | None = None
        self._presolved = presolve(instance.problem, instance.box, None, instance.options)
        self._lowest = self._highest = self._gained_at = lowest_order(self._presolved)
        self._sequences = {self._lowest: self._variants(self._lowest)}
        self._heads: dict[int, _Candidate] = {}
        self._idle: Counter[int] = Counter()
        self._solved: set[tuple[float, ...]] = set()
        self._offered: tuple[int, _Candidate] | None = None
        self._retry: tuple[str, Options, bool] | None = None
        self._raising = Raising(instance)
        self._raised: tuple[State, float] | None = None
        self._best_bound, self._evaluated, self._known = -np.inf, 0, ""
        self.refusal, self.work = "time ran out", 0.0

    @property
    def is_urgent(self) -> bool:
        return self._raised is not None or any(head.is_urgent for head in self._heads.values())

    def propose(self, state: State, budget: Budget) -> Node | None:
        """The same node until it is evaluated, unless the incumbent or the budget has changed."""
        self._budget = budget
        found = state.conclusion
        self._known = self._instance.summary(found.incumbent.value, found.bound)
        # One more try is made, scaled to the point: its minimum may only be very far away.
        if (
            found.bound == -np.inf
            and self._evaluated > 1
            and found.points
            and runs_away(self._instance.box, found.points[0])
        ):
            return None
        self._use_incumbent(state)
        if self._retry is not None:
            (description, options, needs_proof), self._retry = self._retry, None
            if (candidate := self._compile(description, options)) is not None:
                node = replace(candidate.node, needs_proof=needs_proof)
                self._heads[0] = replace(candidate, node=node, is_urgent=True)
        if self._raised is not None and 0 not in self._heads:
            self._raise_further(*self._raised)
        while not budget.limits.stop() and (order := self._cheapest()) is not None:
            candidate = self._refreshed(self._heads[order])
            if (
                candidate is not None
                and candidate.node.work <= budget.work
                and _signature(candidate.node) not in self._solved
            ):
                self._heads[order], self._offered = candidate, (order, candidate)
                return replace(candidate.node, seed=self._evaluated, is_last=False)
            self._pass(order)
        return None

    def last_resort(self, budget: Budget) -> Node | None:
        """The cheapest first relaxation that fits in memory, however long it is expected to take."""
        self._budget, options = (
            replace(budget, work=SEARCH.optimism * budget.work),
            replace(self._options, order=self._lowest),
        )
        found = [self._compile(f"order {self._lowest}", options)]
        if _may_be_lightened(found[0]):
            mixed = islice(variants.mixed(self._lowest, options), 1)
            lighter = islice(variants.lighter(self._lowest, self._presolved, options), 1)
            found += [self._compile(*variant) for variant in chain(mixed, lighter)]
        return min(
            (candidate.node for candidate in filter(None, found)), key=lambda node: node.work, default=None
        )

    def record(self, state: State) -> None:
        """The proposed node has been evaluated, and ``state`` holds the evaluation last."""
        assert self._offered is not None
        order, candidate = self._offered
        self._solved.add(_signature(candidate.node))
        self._evaluated += 1
        last = state.evaluations[-1]
        if order and self._lost_accuracy(state):
            # Shifting can hide the very term that made the first answer doubtful.
            centered = replace(candidate.options, scaling="centered")
            self._retry = f"{candidate.node.description}, centered", centered, last.bound.estimate == -np.inf
        if self._raising.follows(candidate.node):
            self._raised = state, candidate.node.work_of(last.solution)
        bound = min(last.bound.best, state.conclusion.bound)
        self._rate(order, candidate, bound, state.conclusion.incumbent.value)
        if bound > self._best_bound and bound - self._best_bound > self._instance.gap.margin(bound):
            self._best_bound, self._gained_at = (
                bound,
                max(self._gained_at, order or candidate.node.compiled.order),
            )
        self._pass(order)

    def _rate(self, order: int, candidate: _Candidate, bound: float, value: float) -> None:
        before = self._best_bound
        little = SEARCH.poor_round * (value - before) if np.isfinite(value - before) else 0.0
        near = max(little, SEARCH.near_gap * self._instance.gap.margin(bound))
        if not bound - before > little:
            self._idle[order] = max(self._idle[order], 0) + 1
        elif order > 1 and not candidate.is_lighter and value - bound <= near:
            self._idle[order] = -1
        else:
            self._idle[order] = 0

    def _raise_further(self, state: State, last_work: float) -> None:
        self._raised = None
        if (
            raised := self._raising.after(state, last_work, min(self._budget.work, self._budget.planned))
        ) is None:
            return
        description = f"order 2 on {counted(len(raised.cores), 'core')}"
        if (candidate := self._compile(description, replace(self._options, order=1), raised)) is not None:
            self._heads[0] = replace(candidate, is_urgent=self._raising.is_promising)

    def _pass(self, order: int) -> None:
        """Move on in this order's sequence, and open the next order after a standard relaxation."""
        candidate = self._heads.pop(order)
        if order == self._highest < self._gained_at + SEARCH.orders_without_gain and not candidate.is_lighter:
            self._highest += 1
            self._sequences[self._highest] = self._variants(self._highest)

    def _cheapest(self) -> int | None:
        heads = self._heads

        def price(order: int) -> float:
            return (heads[order].node.work + SEARCH.brief_search) * SEARCH.idle_factor ** self._idle[order]

        if 0 in heads and heads[0].is_urgent:
            return 0
        for order in sorted(self._sequences):
            if order not in heads and (candidate := next(self._sequences[order], None)) is not None:
                heads[order] = candidate
            if order in heads and (heads[order].is_urgent or self._idle[order] < 0):
                return order
            if order in heads and price(order) <= SEARCH.quick_work + SEARCH.brief_search:
                break
        return min(heads, key=price, default=None)

    def _variants(self, order: int) -> Iterator[_Candidate]:
        options = replace(self._options, order=order)
        standard = self._compile(f"order {order}", options)
        cost = np.inf if standard is None else standard.node.work
        if cost > SEARCH.quick_work and _may_be_lightened(standard):
            lighter = variants.mixed(order, options) if order == self._lowest else iter(())
            is_slow = cost > SEARCH.comfortable_share * min(self._budget.work, self._budget.planned)
            if is_slow or (order == 1 and cost > 10 * SEARCH.quick_work):
                bounded = standard is None or standard.node.compiled.has_moment_bounds
                lean = replace(options, moment_bounds=options.moment_bounds and (bounded or order > 1))
                lighter = chain(lighter, variants.lighter(order, self._presolved, lean))
            for candidate in self._fitting(lighter):
                if candidate.node.work < cost / 3:
                    yield replace(candidate, is_lighter=True)
        if standard is not None and cost <= self._budget.work:
            yield standard
            if order == self._lowest and options.cliques is None and variants.has_hub(standard.node.compiled):
                dense = replace(options, sparsity="dense")
                joint = self._compile(f"order {order}, dense on the terms' divisors", dense, "divisors")
                if joint is not None and joint.node.work <= SEARCH.urgent_share * self._budget.planned:
                    yield replace(joint, is_urgent=True)
            stronger = self._fitting(variants.stronger(order, standard.node.compiled, options))
            if order > 1 and cost > SEARCH.quick_work:
                # Merged cliques have wider multipliers too, so those alone go first only if much cheaper.
                both = list(islice(stronger, 2))
                if len(both) == 2 and both[1].node.work < SEARCH.merged_excess * both[0].node.work:
                    both = both[1:] if cost > 10 * SEARCH.quick_work else both[::-1]
                yield from both
            yield from stronger

    def _fitting(self, sequence: Iterator[variants.Variant]) -> Iterator[_Candidate]:
        misfits = 0
        for variant in sequence:
            candidate = self._compile(*variant)
            if candidate is not None and candidate.node.work <= self._budget.work:
                misfits = 0
                yield candidate
            elif (misfits := misfits + 1) == SEARCH.misfits_in_a_row:
                return

    def _compile(self, description: str, options: Options, focus: Focus = None) -> _Candidate | None:
        """None if the relaxation does not fit in memory, or plainly not in the work that is left."""
        budget = self._budget
        if budget.work <= 0 or budget.limits.stop():
            return None
        budget.limits.report(f"{description}: compiling{self._known}")
        limit = SizeLimit(max(min(budget.work, SEARCH.optimism * budget.planned), 1.0), budget.limits.stop)
        try:
            compiled = build(
                self._instance, self._box, self._near, options, limit, focus, may_strengthen=True
            )
        except TooLargeError as error:
            self.refusal = str(error)
            return None
        finally:
            self.work += SEARCH.compile_work + SEARCH.entry_work * limit.built
        node = node_of(self._instance, compiled, description)
        if math.isinf(node.work):
            self.refusal = (
                f"no backend has the memory for {len(compiled.sdp.c):,} moments, from cliques of up to "
                f"{compiled.tree.cliques.sizes.max(initial=0)} variables; try scs, or export the SDP"
            )
            return None
        if isinstance(focus, Raised):
            node = replace(node, tolerance=SEARCH.raised_tolerance, is_round=True)
        return _Candidate(node, options, self._near, focus=focus)

    def _refreshed(self, candidate: _Candidate) -> _Candidate | None:
        if candidate.near is self._near or candidate.node.work > self._budget.work:
            return candidate
        fresh = self._compile(candidate.node.description, candidate.options, candidate.focus)
        return fresh and replace(
            candidate, node=replace(fresh.node, needs_proof=candidate.node.needs_proof), near=fresh.near
        )

    def _lost_accuracy(self, state: State) -> bool:
        """Whether much of the gap is the solver's error rather than the relaxation's weakness."""
        last, found = state.evaluations[-1], state.conclusion
        if self._options.scaling != "box" or last.compiled is None or last.solution is None:
            return False
        if last.failure is not Status.INACCURATE:
            return False
        claimed = (last.solution.moment_objective + SEARCH.solver_error) * abs(last.compiled.objective_scale)
        return last.bound.best == -np.inf or claimed - found.bound > 0.3 * (
            found.incumbent.value - found.bound
        )

    def _use_incumbent(self, state: State) -> None:
        """Only points that beat the best one matter, which may shrink the box. It also sizes variables."""
        instance, points = self._instance, state.conclusion.points
        if not points or points[0].value >= self._value - SEARCH.undercut * instance.gap.scale(
            points[0].value
        ):
            return
        self._value, self._near = points[0].value, points[0].x
        if self._options.tighten_bounds:
            cutoff = self._value + SEARCH.cutoff_margin * instance.gap.scale(
                self._value, self._near, resolution=1.0
            )
            box = tighten(instance.problem, instance.box, cutoff)
            self._box = instance.box if box.is_empty else box


def _may_be_lightened(standard: _Candidate | None) -> bool:
    return standard is None or standard.node.compiled.sdp.block_sizes.max(initial=0) > SEARCH.small_block


def _signature(node: Node) -> tuple[float, ...]:
    """Tells a relaxation that has been solved under another name."""
    sdp = node.compiled.sdp
    return (*sdp.summary().values(), len(sdp.entries.value), sdp.c0, sdp.c.sum(), sdp.entries.value.sum())
