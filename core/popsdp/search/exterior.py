"""Deriving a box, by a proof that nothing better than the incumbent lies outside some radii.

The exterior is a problem of its own, and gets a whole search. Homogenized, it is compact, and positive if
the leading forms are. As it stands, sums of squares can bound it even where the leading forms vanish.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from popsdp.arrays import Floats, Ints
from popsdp.certify.tree_proof import Case
from popsdp.checker.cases import HIGHEST_WEIGHT
from popsdp.checker.polynomials import ExactProblem
from popsdp.presolve.weights import leading_weights
from popsdp.primal.assessment import Point
from popsdp.search.exterior_problem import Shape, exterior_instance, shape_of
from popsdp.search.instance import Instance
from popsdp.search.limits import Limits
from popsdp.search.linear_exterior import linear_exterior
from popsdp.search.node import Status
from popsdp.search.points import from_start
from popsdp.search.settings import SEARCH
from popsdp.search.state import State

Search = Callable[[State, Limits], Generator[State, None, None]]


def case_of(state: State) -> Case | None:
    """What a search has proved, as one case of a larger proof."""
    found = state.conclusion
    bound = np.inf if found.status is Status.INFEASIBLE else found.verified
    return None if found.proof is None else Case(state.instance.frame, found.proof, bound)


def wide_ranges(instance: Instance, points: tuple[Point, ...], growth: float = 1.0) -> tuple[Ints, Floats]:
    """The variables whose range goes far beyond the best point, and radii that hold it well inside."""
    box = instance.box
    x = np.abs(points[0].x if points else instance.gap.anchor)
    units = 2.0 ** np.rint(np.log2(np.maximum(x, 1.0)))
    variables = np.flatnonzero(np.maximum(-box.lower, box.upper) > SEARCH.wide_range * growth * units)
    length = max(float(np.linalg.norm((x / units)[variables])), 1.0)
    return variables, growth * units[variables] * 2.0 ** np.ceil(np.log2(SEARCH.radius_margin * length))


class ExteriorSearch:
    """It is advanced a little at a time. Once it succeeds, ``proof`` shows that ``bound`` holds outside."""

    def __init__(self, instance: Instance, limits: Limits, search: Search, work_of_try: float) -> None:
        self._instance, self._limits, self._search = instance, replace(limits, progress=None), search
        self._work_of_try = work_of_try
        self._tries = {self._ever_larger(True): 0.0, self._ever_larger(False): SEARCH.homogenized_first}
        self._has_tried_programs = False
        self.points: tuple[Point, ...] = ()
        self.work, self.bound = 0.0, -np.inf
        self.proof: tuple[Shape, Case] | None = None

    def advance(self, points: tuple[Point, ...], until: float) -> None:
        """The kind of try that has had the least work goes next."""
        self.points = points
        while self._tries and self.proof is None and self.work < until and not self._limits.stop():
            tries, before = min(self._tries, key=self._tries.__getitem__), self.work
            if next(tries, None) is None:
                del self._tries[tries]
            else:
                self._tries[tries] += self.work - before

    def try_linear_programs(self, best: Point) -> None:
        """Only the first call does anything. Where LPs succeed, they do so far sooner than a search."""
        if self.proof is None and not self._has_tried_programs:
            meter, self._has_tried_programs = self._limits.meter(SEARCH.linear_try), True
            self.proof = linear_exterior(self._instance, float(best.value), meter)
            self.work, self.bound = self.work + meter.spent, best.value if self.proof else self.bound

    def close(self) -> None:
        for tries in self._tries:
            tries.close()

    def _ever_larger(self, is_homogenized: bool) -> Generator[bool, None, None]:
        growth, undecided = 1.0, 0
        for _ in range(SEARCH.most_radii):
            best = self.points[:1]
            variables, radii = wide_ranges(self._instance, best, growth)
            if not len(variables) or radii.max() > SEARCH.far_out:
                return
            problem, level = self._instance.problem, float(best[0].value) if best else None
            weights = leading_weights(problem, variables, HIGHEST_WEIGHT) if is_homogenized else None
            shape = shape_of(self._instance, variables, radii, weights, level)
            lower_point = yield from self._try(
                shape, self._work_of_try * (1 if undecided or is_homogenized else SEARCH.first_try)
            )
            undecided += lower_point is None
            if self.proof is not None or undecided > SEARCH.undecided_radii:
                return
            if lower_point is not None and not self._take(shape, lower_point):
                return
            growth *= SEARCH.radius_growth if self.points[:1] == best else 1.0
            yield True

    def _try(self, shape: Shape, work: float) -> Generator[bool, None, Floats | None]:
        """Returns a point of the exterior that is not plainly worse than the incumbent, if one turns up."""
        if (outside := exterior_instance(self._instance, shape, self._work_of_try)) is None:
            return None
        needed, too_low = self._thresholds(shape, outside[0])
        began = self.work = self.work + SEARCH.compile_work
        with closing(self._search(State(outside[1]), self._limits)) as states:
            for state in states:
                self.work, case, found = began + state.work, case_of(state), state.conclusion
                if case is not None and case.bound >= needed:
                    is_level = shape["weights"] is not None and case.bound < np.inf
                    self.proof, self.bound = (shape, case), shape["level"] if is_level else case.bound
                    break
                if found.points and found.points[0].value <= too_low:
                    return state.instance.frame.to_stated(found.points[0].x)
                if state.work > work:
                    break
                yield True
        return None

    def _thresholds(self, shape: Shape, outside: ExactProblem) -> tuple[float, float]:
        """The bound that the exterior must have, and the value of a point that puts it out of reach."""
        if not self.points:
            return np.inf, np.inf
        if shape["weights"] is not None:
            leading = (abs(c) for m, c in outside.objective.items() if len(outside.bounds) - 1 not in m)
            return 0.0, SEARCH.flat_leading_form * float(max(leading, default=0))
        needed = shape["level"] - self._instance.gap.margin(self.points[0].value, self.points[0].x) / 2
        return needed, needed

    def _take(self, shape: Shape, x: Floats) -> bool:
        """Descend from a point of the exterior. False if it only shows that the leading form has a zero."""
        t = 1.0
        if shape["weights"] is not None:
            x, t = x[:-1].copy(), max(x[-1], 1 / SEARCH.far_out ** (1 / max(shape["weights"])))
            x[shape["variables"]] *= shape["radii"] / t ** np.array(shape["weights"])
        meter, pool = self._limits.meter(), self._instance.pool(self._instance.box, -np.inf)
        pool.restore(self.points)
        for point in from_start(self._instance, self._instance.frame.to_stated(x), meter):
            pool.add(point)
        self.work += meter.spent
        if pool.points and all(pool.best_value < best.value - pool.margin(best) for best in self.points[:1]):
            self.points = tuple(pool.points)
            return True
        return t > SEARCH.at_infinity
