"""The one loop: take the next step that is worth its work, until the gap closes or a limit is reached."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from itertools import chain

import numpy as np

from popsdp.arrays import Floats
from popsdp.certify.dual_bound import DualBound
from popsdp.certify.even_powers import infeasible_by_even_powers
from popsdp.certify.proof import Proof
from popsdp.model.problem import Problem
from popsdp.options import Options
from popsdp.relaxation.compiled import Compiled
from popsdp.relaxation.size import SizeLimit, TooSlowError
from popsdp.search.building import build, node_of
from popsdp.search.instance import Instance
from popsdp.search.limits import Budget, Limits, Stopwatch
from popsdp.search.local_first import at_incumbent, on_manifolds
from popsdp.search.node import Evaluation, Status
from popsdp.search.open_ranges import search_open_ranges
from popsdp.search.parts import Parts, independent_sets
from popsdp.search.points import from_guess, from_start, more_solutions, search_thoroughly
from popsdp.search.settings import SEARCH
from popsdp.search.state import State
from popsdp.search.steps import report, take
from popsdp.search.strengthening import Strengthening
from popsdp.search.templates import Templates
from popsdp.search.tree.dispatch import Workers
from popsdp.search.tree.search import Tree
from popsdp.search.turns import Turns


def solve(
    model: Problem,
    options: Options,
    is_automatic: bool,
    start: Floats | None,
    limits: Limits,
    workers: Workers,
) -> State:
    stopwatch = Stopwatch()
    with stopwatch.timing("compile"):
        instance = Instance.of(model, options, is_automatic=is_automatic)
    state = State(instance).spent(0.0, stopwatch.seconds)
    if is_automatic:
        state = on_manifolds(state, start, limits)
    if not state.evaluations:
        state = begin(state, start, limits)
    if is_automatic and start is not None:
        state = at_incumbent(state, limits)
    if state.conclusion.is_final:
        return state
    if not is_automatic:
        return _at_fixed_order(state, limits)

    def search(first: State, within: Limits) -> Generator[State, None, None]:
        return _search(first if first is state else begin(first, None, within), within, workers)

    if options.verify:
        return search_open_ranges(state, limits, search)
    return deque(chain([state], search(state, limits)), maxlen=1)[0]


def solve_prepared(
    templates: Templates,
    model: Problem,
    options: Options,
    start: Floats | None,
    limits: Limits,
    workers: Workers,
) -> State:
    """The templates' relaxations first. If they leave the gap open, the usual search takes over."""
    stopwatch = Stopwatch()
    with stopwatch.timing("compile"):
        instance = templates.instance(model, options)
    state, nodes = begin(State(instance), start, limits), templates.nodes(instance, limits)
    while not state.conclusion.is_final and not limits.stop():
        with stopwatch.timing("compile"):
            node = next(nodes, None)
        if node is None:
            break
        state = take(state, node, Budget(np.inf, limits))
    state, found = state.spent(0.0, stopwatch.seconds), state.conclusion
    if (found.is_final and found.is_proved) or (limits.stop() and state.evaluations):
        return state
    best = instance.frame.to_stated(found.points[0].x) if found.points else start
    fresh = solve(model, instance.options, templates.is_automatic, best, limits, workers)
    if limits.stop() and not fresh.conclusion.is_final and fresh.conclusion.bound < found.bound:
        return state
    return replace(fresh.spent(state.work, state.seconds), steps=(*state.steps, *fresh.steps))


def first_relaxation(instance: Instance) -> Evaluation:
    return _at_fixed_order(State(instance), Limits()).evaluations[-1]


def _at_fixed_order(state: State, limits: Limits) -> State:
    """What is far beyond the time limit is not begun."""
    instance, stopwatch = state.instance, Stopwatch()
    work = SEARCH.optimism * max(instance.options.time_limit or np.inf, 1.0)
    limits.report("compiling")
    try:
        with stopwatch.timing("compile"):
            compiled = build(instance, instance.box, None, instance.options, SizeLimit(work, limits.stop))
    except TooSlowError as error:
        return state.after(
            Evaluation(DualBound(doubt=str(error)), failure=Status.LIMIT, seconds=stopwatch.seconds)
        )
    node = node_of(instance, compiled, f"order {compiled.order}")
    return take(state.spent(0.0, stopwatch.seconds), node, Budget(work, limits))


def begin(state: State, start: Floats | None, limits: Limits, compiled: Compiled | None = None) -> State:
    """What is known before any relaxation: that no point is feasible, or where ``start`` leads."""
    instance = state.instance
    proof = (
        Proof(np.inf, instance.box) if instance.box.is_empty else infeasible_by_even_powers(instance.model)
    )
    if proof is not None:
        return state.after(Evaluation(DualBound(proof=proof), compiled=compiled))
    meaning = instance.model.interpretation
    guess = meaning.guess() if meaning is not None and instance.options.refine else None
    if start is None and guess is None:
        return state
    meter, stopwatch = limits.meter(), Stopwatch()
    with stopwatch.timing("recover"):
        points = () if start is None else from_start(instance, start, meter)
        if guess is not None and not points:
            points = from_guess(instance, guess, meter)
    return replace(state.spent(meter.spent, stopwatch.seconds), points=points or state.points)


def _search(state: State, limits: Limits, workers: Workers) -> Generator[State, None, None]:
    """``order="auto"``: stronger relaxations and branch and bound take turns. Yields each new state."""
    instance = state.instance
    total = instance.options.time_limit or SEARCH.default_seconds
    turns, hierarchy = Turns(instance, total), Strengthening(state.instance, limits, total)
    tree: Tree | Parts | None = None
    latest: Evaluation | None = None
    try:
        while not (state.conclusion.is_final or hierarchy.limits.stop()):
            may_branch = turns.may_branch and not (limits.stop() or (tree is not None and tree.is_done))
            before = state.work
            may_branch &= not hierarchy.is_urgent
            owed = turns.owed_to_tree(state, tree, latest, hierarchy.forecast) if may_branch else 0.0
            if owed > 0:
                tree = tree or _tree(instance, limits, total, workers)
                state, latest = _branch(state, tree, latest, min(owed, SEARCH.longest_turn), limits)
                turns.tree_work += (state.work - before) / tree.width
            elif hierarchy.is_done or state.nodes >= (instance.options.node_limit or np.inf) > 1:
                break
            else:
                state = hierarchy.advance(state)
                turns.hierarchy_work += state.work - before
            yield state
    finally:
        if tree is not None:
            tree.close()
    if all(evaluation is latest for evaluation in state.evaluations) and state.conclusion.bound == -np.inf:
        state = state.after(Evaluation(DualBound(doubt=hierarchy.refusal), failure=Status.LIMIT))
    yield _with_last_points(state, limits)


def _tree(instance: Instance, limits: Limits, total: float, workers: Workers) -> Tree | Parts:
    if len(sets := independent_sets(instance)) > 1:
        return Parts(
            instance, sets, limits, lambda state: _search(begin(state, None, limits), limits, workers)
        )
    return Tree(instance, limits, min(total, SEARCH.first_seconds), workers)


def _branch(
    state: State, tree: Tree | Parts, latest: Evaluation | None, work: float, limits: Limits
) -> tuple[State, Evaluation]:
    """The tree's new evaluation takes the place of its last, and so does its step."""
    stopwatch = Stopwatch()
    incumbent = replace(state.conclusion.incumbent, moments=state.conclusion.source.moments)
    with stopwatch.timing("solve"):
        found = tree.advance(incumbent, work)
    earlier = tuple(evaluation for evaluation in state.evaluations if evaluation is not latest)
    state = replace(state, evaluations=earlier, nodes=max(state.nodes, tree.nodes))
    state = state.after(found).spent(0.0, stopwatch.seconds)
    if state.steps and state.steps[-1].description == tree.description and not _has_moved(state):
        state = replace(state, steps=state.steps[:-1])
    return report(state, tree.description, 1, limits), found


def _has_moved(state: State) -> bool:
    """Whether the last step is worth keeping: it has a value of its own, or the gap has since shrunk much."""
    *earlier, last = state.steps
    if not earlier or earlier[-1].description != last.description or earlier[-1].value != last.value:
        return True
    gaps = [
        abs(step.value - step.bound)
        for step in (earlier[-1], last)
        if step.value is not None and step.bound is not None
    ]
    return len(gaps) == 2 and gaps[1] < 0.7 * gaps[0]


def _with_last_points(state: State, limits: Limits) -> State:
    """No bound will follow, so the points get a thorough search."""
    found, instance = state.conclusion, state.instance
    is_system = found.status is Status.OPTIMAL and instance.ceiling < np.inf and instance.options.refine
    if not (is_system or found.status in (Status.GAP_OPEN, Status.LIMIT)) or limits.stop():
        return state
    meter, stopwatch = limits.meter(), Stopwatch()
    with stopwatch.timing("recover"):
        if is_system:
            points = more_solutions(instance, found.points, meter)
        else:
            points = search_thoroughly(
                instance, found.source.moments, found.incumbent, len(state.steps), meter
            )
    return replace(state.spent(meter.spent, stopwatch.seconds), points=points)
