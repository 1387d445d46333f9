"""The variables z of the identity, and the rules that hold among them at the supposed point."""

from collections import defaultdict
from fractions import Fraction

from popsdp.checker.box import Box
from popsdp.checker.fields import Budget, Field
from popsdp.checker.intervals import ONE, ZERO, Interval
from popsdp.checker.polynomials import (
    ExactProblem,
    Monomial,
    Polynomial,
    add,
    affine,
    collect,
    lowered,
    multiply,
    substitute,
)


def _with_differences(problem: ExactProblem, identity: Field, budget: Budget) -> ExactProblem:
    """Any combination of two equalities is one too."""
    stated, constraints = problem.constraints, list(problem.constraints)
    for difference in identity["differences"].items() if "differences" in identity.value else ():
        *numbers, ratio = difference.items(3)
        replaced, subtracted = (number.index(len(stated)) for number in numbers)
        own, other = stated[replaced], stated[subtracted]
        difference.require(own.is_equality and other.is_equality, "needs two equalities")
        budget.spend(len(own.entries[0]))
        share = multiply({(): -ratio.exact()}, other.entries[0], budget)
        constraints[replaced] = own._replace(entries=[collect([*own.entries[0].items(), *share.items()])])
    return problem._replace(constraints=constraints)


class Coordinates:
    """A fixed variable keeps its z, the distance from its shift, unless that is surely zero."""

    def __init__(self, identity: Field, problem: ExactProblem, box: Box, budget: Budget) -> None:
        self._size = size = len(box.spans)
        self._degree = problem.highest_degree()
        shift = [Fraction(field.double()) for field in identity["shift"].items(size)]
        scale = [Fraction(field.double()) for field in identity["scale"].items(size)]
        identity["scale"].require(all(value > 0 for value in scale), "must be positive")
        self.problem, self.box, self.budget = _with_differences(problem, identity, budget), box, budget
        self.spans: list[Interval] = []
        for (lower, upper), offset, unit in zip(box.spans.values(), shift, scale, strict=True):
            low, high = (end if isinstance(end, float) else (end - offset) / unit for end in (lower, upper))
            self.spans.append((low, high))

        self.fixed = {field.index(size) for field in identity["fixed"].items()}
        self._images = [collect([((), shift[v]), ((v,), scale[v])]) for v in range(size)]
        for variable in self.fixed:
            if self.spans[variable] == (0, 0):
                del self._images[variable][variable,]
        self._removed = set(self.fixed)
        self._solve_pivots(identity["pivots"])

        self._binary = self._two_valued(identity["binary"], ZERO, shift, scale)
        self._spin = self._two_valued(identity["spin"], -ONE, shift, scale)
        self._vanishing: dict[int, set[frozenset[int]]] = defaultdict(set)
        products = {frozenset(monomial) for h in problem.equalities() if len(h) == 1 for monomial in h}
        for field in identity["vanishing"].items():
            variables = frozenset(self.monomial(field))
            is_implied = bool(variables) and variables in products and not any(shift[v] for v in variables)
            field.require(is_implied, "is not zero by an equality in unshifted variables")
            self._vanishing[min(variables)].add(variables)

    def _kept(self, field: Field) -> int:
        variable = field.index(self._size)
        field.require(variable not in self._removed, "is a fixed variable or a pivot")
        return variable

    def monomial(self, field: Field) -> Monomial:
        factors = field.items()
        field.require(len(factors) <= self._degree, "has too high a degree")
        return tuple(sorted(map(self._kept, factors)))

    def _two_valued(
        self, listed: Field, low: Fraction, shift: list[Fraction], scale: list[Fraction]
    ) -> set[int]:
        variables = set()
        for field in listed.items():
            v = self._kept(field)
            is_implied = self.box.allows_only(v, shift[v] + low * scale[v], shift[v] + scale[v])
            field.require(is_implied, f"may take values other than {low} and 1")
            variables.add(v)
        return variables

    def _solve_pivots(self, pivots: Field) -> None:
        users: dict[int, set[int]] = defaultdict(set)
        for pivot in pivots.items():
            first, second = pivot.items(2)
            constraint = self.problem.constraints[first.index(len(self.problem.constraints))]
            variable, h = self._kept(second), constraint.entries[0]
            pivot.require(constraint.is_equality and all(len(m) <= 1 for m in h), "needs a linear equality")
            form = self.substitute(h)
            pivot.require((variable,) in form, "names a variable that its equality does not determine")
            lead = form.pop((variable,))
            solution = affine(form, -1 / lead)
            for user in users.pop(variable, set()) | {variable}:
                image = self._images[user]
                add(image, multiply({(): image.pop((variable,), ZERO)}, solution, self.budget).items())
                for monomial in filter(None, solution):
                    users[monomial[0]].add(user)
            self._removed.add(variable)

    def substitute(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in x as one in z."""
        return substitute(polynomial, self._images, self.budget)

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """Drop the multiples of vanishing monomials, then lower the powers of two-valued variables."""
        if not (self._binary or self._spin or self._vanishing):
            return polynomial
        return collect(
            (lowered(m, self._binary, self._spin), value)
            for m, value in polynomial.items()
            if not self._vanishes(m)
        )

    def _vanishes(self, monomial: Monomial) -> bool:
        variables = set(monomial)
        return any(zero <= variables for v in variables for zero in self._vanishing.get(v, ()))
