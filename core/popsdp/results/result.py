"""The answer, in the user's own variables, units and sense."""

from __future__ import annotations

import html
import io
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from popsdp.arrays import Floats
from popsdp.errors import ModelError, OptionError, PopsdpError
from popsdp.files.atomic import atomic_output
from popsdp.model.constraints import Constraint, MatrixConstraint
from popsdp.model.evaluation import accurate_values
from popsdp.model.interpretation import Interpretation
from popsdp.model.polynomial import Polynomial, Variable
from popsdp.model.problem import Problem
from popsdp.presolve.frame import Frame
from popsdp.presolve.gap import relative_gap
from popsdp.primal.assessment import Point
from popsdp.primal.attainment import escape_from
from popsdp.primal.clique_moments import CliqueMoments
from popsdp.primal.existence import verified_value
from popsdp.primal.ranks import clique_ranks
from popsdp.primal.settings import PRIMAL
from popsdp.relaxation.compiled import Compiled
from popsdp.relaxation.pseudo_moments import PseudoMoments
from popsdp.results import curve_text, moment_views, sos_terms
from popsdp.results.certificate import Certificate
from popsdp.results.lookup import as_items, values_at
from popsdp.results.wording import guarantee, not_attained
from popsdp.sdp import SDPSolution
from popsdp.search.conclusion import minimizers_of
from popsdp.search.driver import first_relaxation
from popsdp.search.instance import Instance
from popsdp.search.limits import Limits
from popsdp.search.node import Evaluation, Status
from popsdp.search.points import misses_by_last_bits
from popsdp.search.settings import SEARCH
from popsdp.search.state import State, Step
from popsdp.work import Meter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCALAR_KEYS = "message bound verified_bound value gap violation order backend proved verified_value nodes"
_TOO_FINE = " No doubles lie near enough to the point to have its value; x is the nearest."
_BY_LAST_BITS = (
    " But one misses them only by rounding, in the last bits of the numbers: if floats such as 0.1 stand for "
    "decimals, write them as Fraction or Decimal."
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `solve` found, in the problem's own variables and units. A number that is absent is None.

    Moments, Gram matrices and multipliers come from the relaxation that gave the bound. With several
    minimizers, the moments are an average over them.
    """

    problem: Problem
    status: Status
    message: str
    """What happened, and what to try next."""
    bound: float | None
    """No feasible point is better than this. It is only an estimate unless ``proved`` is true."""
    verified_bound: float | None
    """The best bound that is proved in exact arithmetic."""
    value: float | None
    """The objective at ``x``."""
    gap: float | None
    """``abs(value - bound) / max(1, abs(value))``."""
    violation: float | None
    """How far ``x`` is from meeting every constraint."""
    x: Floats | None
    """The best feasible point found, in the order of ``problem.variables``."""
    minimizers: list[Floats]
    """The distinct points found that meet the bound. There may be others."""
    certificate: Certificate | None
    """The proof of ``verified_bound``, or of infeasibility."""
    steps: tuple[Step, ...]
    """The record of the search."""
    seconds: Mapping[str, float]
    """The time of each phase: ``read``, ``compile``, ``solve`` and ``recover``."""
    proved: bool
    """Whether the status rests on a proof: of infeasibility, of unboundedness, or of ``bound``."""
    nodes: int
    """How many nodes branch and bound has bounded. It is 1 if the search never split the problem."""
    _source: Evaluation
    _frame: Frame
    _point: Point | None
    _was_interrupted: bool
    _postponed: Instance | None = None
    """Set if local multipliers spared the search its first relaxation."""

    @cached_property
    def verified_value(self) -> float | None:
        """An objective value that a truly feasible point at or near ``x`` is proved to reach, if one is."""
        if self._point is None:
            return None
        value = verified_value(self._frame.problem, self._point.x, Meter(PRIMAL.existence_work))
        return None if value is None else self.problem.tabular.sign * value + 0.0

    @property
    def curve(self) -> dict[str, str] | None:
        """If the problem is proved unbounded, each variable's formula in t on the curve that shows it."""
        paths = None if self.certificate is None else self.certificate._proof.curve
        return None if paths is None else curve_text.formulas([v.name for v in self.problem.variables], paths)

    @property
    def order(self) -> int | None:
        """The order of the relaxation behind the moments."""
        if self._source.compiled is None:
            return None if self._postponed is None else 1
        return self._source.compiled.order

    @property
    def backend(self) -> str | None:
        """The solver of that relaxation."""
        return None if self._source.solution is None else self._source.solution.backend

    @property
    def cliques(self) -> list[tuple[Variable, ...]]:
        """The cliques of that relaxation. Methods that take a ``clique`` take its place in this list."""
        compiled = self._relaxation.compiled
        return [] if compiled is None else named_cliques(self.problem, compiled)

    @property
    def solution(self) -> Any:
        """``x`` in the quantities of the problem's field, such as a trajectory or voltages."""
        interpretation, x = self._interpreted()
        return interpretation.solution(x)

    @property
    def report(self) -> dict[str, Any] | None:
        """Figures about ``x`` in the terms of the problem's field, if it has one and there is a point."""
        interpretation = self.problem.interpretation
        return None if interpretation is None or self.x is None else interpretation.report(self.x)

    def plot_solution(self) -> Figure:
        """A picture of ``x``, such as a trajectory or a network. Needs the ``plot`` extra."""
        from popsdp.pictures import plot_point

        interpretation, x = self._interpreted()
        caption = f"{self.status}, value {self.value:.7g}" + (
            "" if self.gap is None else f", gap {self.gap:.1e}"
        )
        return plot_point(self.problem.name, caption, partial(interpretation.draw, x))

    def write_solution(self, path: str | os.PathLike[str]) -> None:
        """Save the problem's source again, in its own format, with ``x`` filled in."""
        interpretation, x = self._interpreted()
        text = io.StringIO()
        interpretation.write(x, text)
        with atomic_output(Path(path)) as stream:
            stream.write(text.getvalue().encode())

    def _interpreted(self) -> tuple[Interpretation, Floats]:
        if self.problem.interpretation is None:
            raise PopsdpError("this problem is no pose graph or power network, so its solution is just x")
        if self.x is None:
            raise PopsdpError(f"no feasible point was found (status {self.status})")
        return self.problem.interpretation, self.x

    __iter__ = None

    def __getitem__(self, expression: Any) -> Any:
        """The value at ``x`` of a variable, its name or an expression, or of an array of them.

        What is not in the problem is an error. If the problem uses only part of an array, the unused elements
        get their allowed value nearest to 0.
        """
        items = as_items(self.problem, expression)
        if self.x is None:
            raise PopsdpError(f"no feasible point was found (status {self.status})")
        values = values_at(self.problem, items, self.x)
        return values.reshape(items.shape) if items.ndim else values[0].item()

    def moment(self, expression: Any) -> Any:
        """The relaxation's expectation of a polynomial, or of an array of them.

        Reductions remove moments that do not affect the bound. ``reduce_basis=False`` keeps them.
        """
        items = np.asarray(expression, dtype=object)
        values = self._moments.of(self._frame.apply(self.problem.tabulate(items.flat)))
        for missing in np.flatnonzero(np.isnan(values))[:1]:
            raise ModelError(
                f"the relaxation has no moment for {items.flat[missing]}: its degree is too high, "
                "its variables share no clique, or it was removed as redundant (see reduce_basis)"
            )
        return values.reshape(items.shape) if items.ndim else float(values[0])

    def moment_matrix(self, clique: int) -> Floats:
        """The moments of b b' for b = `moment_basis`."""
        return moment_views.moment_matrix(self._frame, self._moments, self._clique(clique))[1]

    def moment_basis(self, clique: int) -> list[Polynomial]:
        """The clique's monomials up to its order, less those whose moments the relaxation lacks."""
        return self.problem.monomials(
            moment_views.moment_matrix(self._frame, self._moments, self._clique(clique))[0]
        )

    def ranks(self) -> list[tuple[int, bool]]:
        """For each clique, the numerical rank of its moment matrix and whether that is flat."""
        ranks, is_flat = clique_ranks(CliqueMoments.of(self._moments))
        return list(zip(ranks.tolist(), is_flat.tolist(), strict=True))

    def gram_matrix(self, clique: int) -> Floats:
        """Q such that b'Qb is the clique's sum of squares, for b = `gram_basis`."""
        return sos_terms.clique_gram(*self._solved, self._clique(clique))[1]

    def gram_basis(self, clique: int) -> list[Polynomial]:
        """The monomials that index `gram_matrix`."""
        return self.problem.monomials(sos_terms.clique_gram(*self._solved, self._clique(clique))[0])

    def multiplier(self, constraint: Constraint | MatrixConstraint | int) -> Any:
        """The polynomial that multiplies a constraint in the SOS identity; for a matrix, an array of them.

        A constraint that presolve turned into a bound or a rule on monomials has none, and the error names
        the options that keep it. The multipliers of bounds are only in the certificate.
        """
        count = len(self.problem.constraints)
        if isinstance(constraint, Constraint | MatrixConstraint):
            known = chain(enumerate(self.problem.constraints), enumerate(self.problem._written))
            index = next((k for k, other in known if other is constraint), count)
        else:
            index = int(constraint) if isinstance(constraint, int | np.integer) else count
        if not -count <= index < count:
            raise ModelError(f"{constraint!r} is not a constraint of this problem")
        entries = self.problem.polynomials(sos_terms.constraint_multiplier(*self._solved, index % count))
        size = int(self.problem.tabular.constraints.sizes[index % count])
        return entries[0] if size == 1 else np.array(entries, dtype=object).reshape(size, size)

    @property
    def eps_obj(self) -> float | None:
        """The paper's relative gap between the SDP and the (perturbed) objective at the first moments."""
        return moment_views.paper_errors(self._relaxation)[0]

    @property
    def eps_feas(self) -> float | None:
        """The paper's feasibility of the first moments: the least of g and -|h|, and at most 0."""
        return moment_views.paper_errors(self._relaxation)[1]

    @cached_property
    def _relaxation(self) -> Evaluation:
        """The one that gave the bound. If the search could do without, it is solved when first asked for."""
        return self._source if self._postponed is None else first_relaxation(self._postponed)

    @property
    def _moments(self) -> PseudoMoments:
        moments = self._relaxation.moments
        if moments is None:
            raise PopsdpError(f"this result has no moments or multipliers (status {self.status})")
        return moments

    @property
    def _solved(self) -> tuple[Frame, Compiled, SDPSolution]:
        return self._frame, self._moments.compiled, cast(SDPSolution, self._relaxation.solution)

    def _clique(self, index: int) -> int:
        count = len(self._moments.compiled.orders)
        if not -count <= index < count:
            raise ModelError(f"there is no clique {index}; the relaxation has {count}")
        return index % count

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        compiled, names = self._source.compiled, [v.name for v in self.problem.variables]
        return {
            "status": str(self.status),
            "sense": self.problem.sense,
            **{name: getattr(self, name) for name in _SCALAR_KEYS.split()},
            "x": None if self.x is None else dict(zip(names, self.x.tolist(), strict=True)),
            "minimizers": [dict(zip(names, x.tolist(), strict=True)) for x in self.minimizers],
            "cliques": None if compiled is None else clique_counts(compiled),
            "sdp": None if compiled is None else compiled.sdp.summary(),
            "seconds": dict(self.seconds),
            "steps": [vars(step).copy() for step in self.steps],
            "report": self.report,
            "curve": self.curve,
        }

    def plot(self, against: Literal["step", "time"] = "step") -> Figure:
        """The bound and the best value after each step, or over time. Needs the ``plot`` extra."""
        from popsdp.pictures import plot_progress, plot_steps

        if against not in ("step", "time"):
            raise OptionError(f"against must be 'step' or 'time', not {against!r}")
        if against == "time":
            ends = accumulate(step.seconds for step in self.steps)
            history = [(end, step.bound, step.value) for end, step in zip(ends, self.steps, strict=True)]
            total = sum(seconds for phase, seconds in self.seconds.items() if phase != "read")
            # The last search for points comes after the last step.
            if history and history[-1][1:] != (self.bound, self.value):
                history.append((max(total, history[-1][0]), self.bound, self.value))
            return plot_progress(self.problem.sense, history, total)
        return plot_steps(
            self.problem.sense, [(step.description, step.bound, step.value) for step in self.steps]
        )

    def _fields(self) -> list[tuple[str, str]]:
        numbers = {"bound": self.bound, "verified bound": self.verified_bound, "value": self.value}
        shown = [(name, f"{number:.10g}") for name, number in numbers.items() if number is not None]
        return [
            ("status", str(self.status)),
            *shown,
            *([] if self.gap is None else [("gap", f"{self.gap:.1e}")]),
        ]

    @property
    def _guarantee(self) -> str:
        return guarantee(str(self.status), self.proved, self.bound, self.value, self.verified_value)

    def __repr__(self) -> str:
        return "<Result: " + ", ".join(f"{name} {text}" for name, text in self._fields()) + ">"

    def __str__(self) -> str:
        return "\n".join(
            [*(f"{name:<16}{text}" for name, text in self._fields()), self.message, self._guarantee]
        )

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in self._fields())
        return f"<table>{rows}</table><p>{html.escape(self.message)} {self._guarantee}</p>"


def result_of(state: State, limits: Limits) -> Result:
    """The search's last state, in the user's own variables and sense."""
    instance, frame = state.instance, state.instance.frame
    status, message, bound, verified, proof, points, source = found = state.conclusion
    best, value = points[0] if points else None, found.incumbent.value
    if best is not None:
        # The value is that of the point as it is reported, unless doubles are too coarse to hold the point.
        margin, w = instance.gap.margin(value, best.x), frame.to_framed(frame.to_stated(best.x))
        rounded = float(accurate_values(frame.problem.objective, w, margin)[0])
        if value - margin <= rounded <= (bound if status is Status.OPTIMAL else value) + margin:
            value, bound, verified = rounded, min(bound, rounded), min(verified, rounded)
        elif frame.origin:
            message += _TOO_FINE
    if status is Status.INFEASIBLE and misses_by_last_bits(instance, limits.meter(SEARCH.brief_search)):
        message += _BY_LAST_BITS
    if proof is not None and proof.curve is not None:
        path = curve_text.summary([v.name for v in instance.model.variables], proof.curve)
        message = f"{message.removesuffix('.')}, {path}, as t grows."
    if (
        best is not None
        and frame.stated.lifting is not None
        and instance.options.refine
        and not limits.stop()
    ):
        escape = escape_from(instance.pool(frame.problem, -np.inf), best, limits.meter(SEARCH.brief_search))
        if escape is not None and status in (Status.OPTIMAL, Status.GAP_OPEN):
            message += not_attained(
                instance.model.sense, frame.stated.names[escape.variable], escape.is_to_zero
            )
    if source.solution is not None and "warning" in source.solution.info:
        message += f" Warning: {source.solution.info['warning']}"
    if limits.interrupt.is_set() and not found.is_final:
        message += " The search was interrupted."
    size = len(instance.model.variables)
    claim = np.inf if status is Status.INFEASIBLE else verified
    return Result(
        problem=instance.model,
        status=status,
        message=message,
        bound=instance.in_user_sense(bound),
        verified_bound=instance.in_user_sense(verified),
        value=instance.in_user_sense(value),
        gap=None if best is None or bound == -np.inf else float(relative_gap(value, bound)),
        violation=None if best is None else float(best.violation),
        x=None if best is None else frame.to_stated(best.x)[:size],
        minimizers=[frame.to_stated(point.x)[:size] for point in minimizers_of(instance, found)],
        certificate=None if proof is None else Certificate(instance.model, frame, proof, claim),
        steps=state.steps,
        seconds=dict(state.seconds),
        proved=found.is_proved,
        nodes=state.nodes,
        _source=source,
        _frame=frame,
        _point=best if instance.options.verify else None,
        _was_interrupted=limits.interrupt.is_set(),
        _postponed=_postponed(state),
    )


def _postponed(state: State) -> Instance | None:
    if state.conclusion.source.compiled is not None or not any(e.is_local for e in state.evaluations):
        return None
    options = replace(state.instance.options, progress=None, start=None, time_limit=None, refine=False)
    return replace(state.instance, options=options)


def named_cliques(problem: Problem, compiled: Compiled) -> list[tuple[Variable, ...]]:
    symbols = problem.symbols
    return [tuple(symbols[i] for i in clique) for clique in compiled.tree.cliques.to_lists()]


def clique_counts(compiled: Compiled) -> dict[str, int]:
    """Clique size to count."""
    return {str(size): count for size, count in sorted(Counter(compiled.tree.cliques.sizes.tolist()).items())}
