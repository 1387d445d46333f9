"""A search over ranges that are infinite or very wide, and the others that take turns with it.

One looks for a curve that shows the problem to be unbounded. Another tries to derive a box, and if it does, a
search within that box takes its place.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from popsdp.search.conclusion import runs_away
from popsdp.search.exterior import ExteriorSearch, Search, wide_ranges
from popsdp.search.exterior_problem import factors_of
from popsdp.search.interior import InteriorSearch
from popsdp.search.limits import Limits, Stopwatch
from popsdp.search.node import Evaluation
from popsdp.search.settings import SEARCH
from popsdp.search.state import State
from popsdp.search.steps import report
from popsdp.search.unboundedness import CurveSearch

_DERIVED = "in a derived box"


def search_open_ranges(state: State, limits: Limits, search: Search) -> State:
    """The last state of ``search``, with whatever the others have added."""
    instance, stopwatch = state.instance, Stopwatch()
    total = instance.options.time_limit or SEARCH.default_seconds
    curves = CurveSearch(instance, limits, min(SEARCH.most_curve_work, SEARCH.comfortable_share * total))
    outside = ExteriorSearch(instance, limits, search, max(SEARCH.try_share * total, SEARCH.least_try))
    inside, curve = None, None
    with ExitStack() as stack, closing(search(state, limits)) as states, closing(outside):
        for main, is_last in _marking_last(states, state):
            state = _with_points(main, outside)
            with stopwatch.timing("solve"):
                curve = _seek_curve(state, curves, is_last)
                if curve is None and not limits.stop() and _may_try_programs(state):
                    outside.try_linear_programs(state.conclusion.points[0])
                if curve is None and inside is None and _may_derive_box(state, is_last):
                    owed = SEARCH.exterior_share * (main.work - SEARCH.head_start)
                    owed = _last_turn(state) if is_last else min(owed, SEARCH.exterior_most * total)
                    outside.advance(state.conclusion.points, owed)
                    state = _with_points(main, outside)
                    curve = None if outside.proof else _seek_curve(state, curves, is_last)
            if curve is None and outside.proof is not None and not _is_settled(state):
                inside = inside or stack.enter_context(
                    closing(InteriorSearch(state, outside, limits, search))
                )
                owed = SEARCH.interior_ratio * max(main.work, SEARCH.head_start)
                state = _turn_inside(state, inside, _last_turn(state) if is_last else owed, limits)
            if curve is not None or (inside is not None and _is_settled(state)):
                break
    state = state.spent(curves.work + outside.work, stopwatch.seconds)
    if curve is not None:
        return report(state.after(curve), "feasible curve", 1, limits)
    if inside is None or not inside.found.steps or _is_settled(main):
        return state
    last = inside.found.steps[-1]
    return report(state, f"{last.description}, {_DERIVED}", last.order, limits)


def _marking_last(states: Iterator[State], last: State) -> Iterator[tuple[State, bool]]:
    for state in states:
        yield (last := state), False
    yield last, True


def _is_settled(state: State) -> bool:
    return state.conclusion.is_final and state.conclusion.is_proved


def _with_points(state: State, outside: ExteriorSearch) -> State:
    is_better = outside.points and (not state.points or outside.points[0].value < state.points[0].value)
    return replace(state, points=outside.points) if is_better else state


def _seek_curve(state: State, curves: CurveSearch, is_last: bool) -> Evaluation | None:
    found, box = state.conclusion, state.instance.box
    if found.proof is not None or not state.evaluations or np.isfinite(box.upper - box.lower).all():
        return None
    is_likely = any(runs_away(box, point) for point in found.points[:1]) or (is_last and not found.is_final)
    return curves.advance(found.points, np.inf if is_likely else SEARCH.curve_share * state.work)


def _may_try_programs(state: State) -> bool:
    instance, options = state.instance, state.instance.options
    if not options.branching or options.node_limit or instance.problem.lifting is not None:
        return False
    is_open = np.isinf(instance.box.upper - instance.box.lower).any()
    tables = instance.problem.objective, instance.problem.constraints.polynomials
    is_small = sum(len(table.coefficients) for table in tables) <= SEARCH.most_linear_terms
    has_point = bool(state.evaluations and state.conclusion.points)
    return bool(is_open and is_small and has_point and not _is_settled(state))


def _may_derive_box(state: State, is_last: bool) -> bool:
    instance, found = state.instance, state.conclusion
    options, problem = instance.options, instance.problem
    is_stuck = is_last or found.proof is None
    if problem.size > (SEARCH.largest_exterior if is_stuck else SEARCH.largest_rival_exterior):
        return False
    if _is_settled(state) or not options.branching or options.node_limit:
        return False
    if all(evaluation.compiled is None for evaluation in state.evaluations):
        # The exterior's relaxations would be no smaller than those that did not fit.
        return False
    wide = wide_ranges(instance, found.points)[0]
    if problem.lifting is not None and found.proof is not None:
        # A function's range shrinks with those of the user's variables, as the tree splits them.
        wide = wide[wide < problem.lifting.first]
    return bool(np.isin(wide, factors_of(problem)).any())


def _last_turn(state: State) -> float:
    return SEARCH.proving_work if state.conclusion.is_final else np.inf


def _turn_inside(state: State, inside: InteriorSearch, until: float, limits: Limits) -> State:
    whole = inside.added_to(state)
    while inside.found.work < until and not _is_settled(whole) and inside.advance():
        whole = inside.added_to(state)
        found = whole.conclusion
        limits.report(f"searching {_DERIVED}{state.instance.summary(found.incumbent.value, found.bound)}")
    return whole
