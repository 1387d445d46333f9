"""A certificate's document as text, in the problem's own variables. Numbers are rounded for reading."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

import numpy as np

from popsdp.arrays import Floats
from popsdp.checker.box import replay
from popsdp.checker.coordinates import Coordinates
from popsdp.checker.fields import Budget, Field
from popsdp.checker.identity import remainder
from popsdp.checker.polynomials import ExactProblem
from popsdp.model.constraints import Constraint, MatrixConstraint
from popsdp.model.polynomial import Polynomial
from popsdp.model.problem import Problem
from popsdp.presolve.frame import Frame

_NEGLIGIBLE = 1e-7
_NOISE = 1e-5
_MOST_STEPS = 8

Document = dict[str, Any]


def as_text(problem: Problem, frame: Frame, document: Document) -> str:
    if problem.atoms:
        names = [
            *frame.stated.names[: len(problem.variables)],
            *(f"w#{k}" for k in range(len(problem.atoms))),
        ]
        stated = replace(frame.stated, names=tuple(names))
        meanings = ", ".join(f"w#{k} = {atom}" for k, atom in enumerate(problem.atoms))
        plain = Problem.from_tabular(stated, is_lifted=True)
        return f"Let {meanings}.\n{as_text(plain, replace(frame, stated=stated), document)}"
    if not document["frame"]:
        return _proof(problem, document)
    names = [
        name + "'" * moved for name, moved in zip(frame.stated.names, frame.is_moved.tolist(), strict=True)
    ]
    framed = Problem.from_tabular(replace(frame.problem, names=tuple(names)), is_lifted=True)
    changes = [
        f"{problem.symbols[v]} = {framed.symbols[v] * frame.unit[v] + frame.origin.get(v, 0)}"
        for v in np.flatnonzero(frame.is_moved).tolist()
    ]
    return f"Let {', '.join(changes)}.\n{_proof(framed, document)}"


def _proof(problem: Problem, document: Document) -> str:
    steps = [f"  {_step(problem, step)}" for step in document["deductions"]]
    if len(steps) > _MOST_STEPS:
        steps[_MOST_STEPS - 2 : -1] = [f"  ({len(steps) - _MOST_STEPS + 1} more steps)"]
    lines = ["By interval arithmetic,", *steps] if steps else []
    if any(step["constraint"] is None for step in document["deductions"]):
        lines.insert(0, f"Suppose that f {'<' if problem.sense == 'min' else '>'} {document['bound']:.8g}.")
    if document["identity"] is None:
        return "\n".join([*lines, "No point is left within the bounds of the variables."])
    return "\n".join([*lines, *_Identity(problem, document).lines()])


def _step(problem: Problem, step: Document) -> str:
    index = step["constraint"]
    source = "f" if index is None else f"constraint {problem.constraints[index].name or index}"
    if step["variable"] is None:
        return f"{source} rules out the whole box"
    relation = "<=" if step["side"] == "upper" else ">="
    return f"{source} gives {problem.symbols[step['variable']]} {relation} {step['value'] + 0.0:.6g}"


def _grouped(text: str) -> str:
    return f"({text})" if set(text) & set(" *^-") else text


def _floats(numbers: list[Any]) -> Floats:
    return np.array([float(Fraction(number)) for number in numbers])


class _Identity:
    def __init__(self, problem: Problem, document: Document) -> None:
        self._problem, self._document, self._identity = problem, document, document["identity"]
        self._bound = document["bound"] if self._identity["objective_weight"] else None
        self._unit = 1.0 if self._bound is None else self._identity["objective_weight"]
        self._differences = {k: (j, Fraction(ratio)) for k, j, ratio in self._identity.get("differences", ())}
        changes = zip(problem.symbols, self._identity["shift"], self._identity["scale"], strict=True)
        self._z = [(x - shift) / scale for x, shift, scale in changes]

    def lines(self) -> Iterator[str]:
        rest, squares = self._remainder(), list(self._squares())
        if self._bound is None:
            # The positive constants go to the left, where they show the contradiction.
            constant = rest.pop((), 0.0) + sum(weight for weight, factors in squares if not factors)
            squares = [(weight, factors) for weight, factors in squares if factors]
            yield f"{-constant:.5g} ="
        elif self._problem.sense == "min":
            yield f"f {'-' if self._bound >= 0 else '+'} {abs(self._bound):.8g} ="
        else:
            yield f"{self._bound:.8g} - f ="
        parts, notes = (
            [*(_product(*square) for square in squares), *self._multiples()],
            list(self._equalities()),
        )
        if visible := {monomial: value for monomial, value in rest.items() if abs(value) > _NOISE}:
            parts.append("r")
            r = self._rounded(self._in_x(list(visible), list(visible.values())) / self._unit)
            notes.append(f"r = {r} is nonnegative within the bounds")
        yield "    " + "\n  + ".join([*parts, "negligible terms"])
        if notes:
            yield f"where {'; '.join(notes)}"

    def _remainder(self) -> dict[tuple[int, ...], float]:
        exact, fields, budget = ExactProblem.of(self._problem.tabular), Field(self._document), Budget(10**9)
        excess = exact.excess(self._document["bound"])
        z = Coordinates(
            fields["identity"], exact, replay(fields["deductions"], exact, excess, budget), budget
        )
        terms = remainder(fields["identity"], z, excess).items()
        return {monomial: float(value) for monomial, value in terms if z.fixed.isdisjoint(monomial)}

    def _in_x(self, basis: list[Any], values: Any) -> Polynomial:
        terms = (
            math.prod((self._z[v] for v in m), start=value) for m, value in zip(basis, values, strict=True)
        )
        return sum(terms, Polynomial(0))

    def _rounded(self, polynomial: Polynomial) -> Polynomial:
        table = self._problem.tabulate([polynomial])
        short = np.array([float(f"{value:.5g}") for value in table.coefficients])
        return self._problem.polynomials(replace(table, coefficients=short, ratios=None))[0]

    def _leading(self, polynomials: list[Polynomial]) -> float:
        """The coefficient of the first term of the highest degree, unless it is small among those."""
        table = self._problem.tabulate(polynomials)
        degrees = (table.monomials >= 0).sum(axis=1)
        highest = degrees == degrees.max()
        values, monomials = table.coefficients[highest], table.monomials[highest, ::-1].tolist()
        large = np.flatnonzero(np.abs(values) >= 0.1 * np.abs(values).max())
        return float(values[min(large, key=monomials.__getitem__)])

    def _squares(self) -> Iterator[tuple[float, list[str]]]:
        """The weight and the factors of each square."""
        for square in self._identity["squares"]:
            basis, components = square["basis"], np.array(square["components"])
            columns = np.array([_floats(column) for column in square["factor"]]).reshape(-1, len(basis))
            gram = float(Fraction(square["weight"])) * columns.T @ columns
            atoms = [self._atom(atom) for atom in square["atoms"]]
            size = self._matrix_size(square["atoms"])
            # Completing squares, largest first, gives shorter ones than the solver's own factor has.
            while gram.diagonal().max() > _NEGLIGIBLE:
                pivot = gram.diagonal().argmax()
                weight, column = gram[pivot, pivot], gram[pivot] / gram[pivot, pivot]
                gram = gram - weight * np.outer(column, column)
                column = np.where(np.abs(column) > _NOISE, column, 0.0)
                q = [self._in_x(basis, (column * (components == k)).tolist()) for k in range(size)]
                lead = self._leading(q)
                shown = [str(self._rounded(entry / lead)) for entry in q]
                factors = [f"{_grouped(shown[0])}^2", *atoms] if shown != ["1"] else atoms
                if size > 1:
                    factors = [f"q' {atoms[0]} q for q = [{', '.join(shown)}]"]
                yield float(weight) * lead * lead / self._unit, factors

    def _multiples(self) -> Iterator[str]:
        for multiple in self._identity["multiples"]:
            values = _floats(multiple["coefficients"]) * float(Fraction(multiple["weight"]))
            values[np.abs(values) <= _NEGLIGIBLE] = 0.0
            if values.any():
                multiplier = self._rounded(self._in_x(multiple["basis"], (values / self._unit).tolist()))
                yield f"({multiplier}) * {self._atom(multiple['atoms'][0])}"

    def _matrix_size(self, atoms: list[Document]) -> int:
        sizes = self._problem.tabular.constraints.sizes
        return max((int(sizes[atom["index"]]) for atom in atoms if atom["kind"] == "constraint"), default=1)

    def _atom(self, atom: Document) -> str:
        kind, index, v = atom["kind"], atom["index"], atom["value"]
        if kind in ("constraint", "above", "below"):
            constraint = self._problem.constraints[index]
            if isinstance(constraint, MatrixConstraint):
                return str([list(row) for row in constraint.matrix])
            g = constraint.polynomial
            if index in self._differences:
                other, ratio = self._differences[index]
                g = g - ratio * cast(Constraint, self._problem.constraints[other]).polynomial
            return f"({g if kind == 'constraint' else v + g if kind == 'above' else v - g})"
        x, v = self._problem.symbols[index], float(f"{v:.8g}")
        if kind in ("gap", "binary"):
            return f"({x - v}) * ({x - v - 1})"
        return f"({x * x - 1 if kind == 'spin' else x - v if kind == 'lower' else v - x})"

    def _equalities(self) -> Iterator[str]:
        """What the two sides are equal modulo."""
        identity, x = self._identity, self._problem.symbols
        yield from (f"{x[v]} = {identity['shift'][v] + 0.0:.8g}" for v in identity["fixed"])
        for index, _ in identity["pivots"]:
            yield f"{self._atom({'kind': 'constraint', 'index': index, 'value': 0.0})[1:-1]} = 0"
        domains: dict[str, list[str]] = defaultdict(list)
        for v in identity["binary"]:
            domains[f"{identity['shift'][v] + 0.0:g}, {identity['shift'][v] + 1:g}"].append(str(x[v]))
        for v in identity["spin"]:
            domains["-1, 1"].append(str(x[v]))
        yield from (f"{' and '.join(names)} in {{{values}}}" for values, names in domains.items())
        yield from (f"{math.prod(x[v] for v in monomial)} = 0" for monomial in identity["vanishing"])


def _product(weight: float, factors: list[str]) -> str:
    number = f"{weight:.5g}"
    return " * ".join(factors if factors and number == "1" else [number, *factors])
