"""The terms of the SOS identity in the user's variables and units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from popsdp.arrays import Bools, Floats, Ints
from popsdp.errors import OptionError
from popsdp.model import monomials as mono
from popsdp.model.table import PolynomialTable
from popsdp.presolve.differences import with_differences
from popsdp.presolve.frame import Frame
from popsdp.presolve.generators import Atom
from popsdp.presolve.presolved import UNIT, Presolved
from popsdp.presolve.substitution import Pivots
from popsdp.relaxation.bases import Bases
from popsdp.relaxation.compiled import Compiled
from popsdp.sdp import SDPSolution
from popsdp.sdp.triangles import square_places, unpack


def in_original(frame: Frame, presolved: Presolved, table: PolynomialTable) -> PolynomialTable:
    """Polynomials in z, as polynomials in x."""
    inner = presolved.substitution
    whole = replace(
        inner, shift=frame.nearest_origin + frame.unit * inner.shift, scale=frame.unit * inner.scale
    )
    table = whole.inverse().apply(table)
    return table.keep_terms(np.abs(table.coefficients) > table.errors)


def _gram(compiled: Compiled, packed: Floats, block: int) -> Floats:
    start, end = compiled.blocks.packed_offsets[block : block + 2]
    return unpack(packed[start:end], int(compiled.blocks.sizes[block]))


def _rows(bases: Bases, basis: int) -> slice:
    return slice(bases.offsets[basis], bases.offsets[basis + 1])


def clique_gram(frame: Frame, compiled: Compiled, solution: SDPSolution, clique: int) -> tuple[Ints, Floats]:
    """Monomials b in x, and Q such that b'Qb is the clique's sum of squares."""
    blocks, packed = compiled.blocks, compiled.gram_matrices(solution.gram, solution.u)
    mine = np.flatnonzero((blocks.generator == UNIT) & (blocks.clique == clique)).tolist()
    if not len(mine):
        return mono.constants(0), np.zeros((0, 0))
    basis = mono.stack([blocks.monomials[_rows(blocks, k)] for k in mine])
    images = in_original(frame, compiled.presolved, PolynomialTable.of_monomials(basis))
    graded, column = mono.number(np.column_stack([mono.degrees(images.monomials), images.monomials]))
    change = sparse.csr_array(
        (images.coefficients, (images.owners, column)), shape=(len(images), len(graded))
    )
    gram = sparse.block_diag([_gram(compiled, packed, k) for k in mine])
    return graded[:, 1:], (change.T @ gram @ change).toarray() / compiled.presolved.objective_weight


def constraint_multiplier(
    frame: Frame, compiled: Compiled, solution: SDPSolution, constraint: int
) -> PolynomialTable:
    """The multiplier in x: one polynomial, or for a matrix constraint all its entries, row by row."""
    presolved = compiled.presolved
    stated, table, pivots = (
        presolved.problem.constraints,
        presolved.constraints,
        presolved.substitution.pivots,
    )
    kind, index = presolved.generators.kind, presolved.generators.index[:, 0]
    is_stated = (kind[:, 0] >= Atom.CONSTRAINT) & (kind[:, 0] <= Atom.BELOW) & (kind[:, 1] == Atom.ONE)
    paired = [k for difference in presolved.differences for k in difference[:2]]
    if constraint not in {*index[is_stated].tolist(), *pivots.constraints.tolist(), *paired}:
        raise OptionError(
            f"presolve turned constraint {constraint} into a bound or a substitution, so it has no "
            "multiplier; set tighten_bounds, reduce_equalities, reduce_discrete and complementarity to False"
        )
    # How much of this constraint is in each of those that the relaxation has.
    shares = np.zeros(len(stated))
    for difference in presolved.differences:
        shares[difference.replaced] = -float(difference.ratio) * (difference.subtracted == constraint)
    shares[constraint] = 1.0
    factors = np.zeros(len(kind))
    factors[is_stated] = shares[index[is_stated]] * np.where(kind[is_stated, 0] == Atom.BELOW, -1.0, 1.0)
    is_pivot = shares[pivots.constraints].any()
    every = _multipliers(compiled, solution, (factors != 0) | is_pivot)
    entries = np.flatnonzero(factors[table.owners])
    mine, size = every.scaled(factors[table.owners]).take(entries), int(stated.sizes[constraint])
    if size > 1:
        # An entry off the diagonal stands for two.
        square = mine.take(square_places(size).ravel()).scaled(np.where(np.eye(size).ravel(), 1.0, 0.5))
        return in_original(frame, presolved, square)
    parts = [mine, _of_pivots(presolved, every, shares[pivots.constraints])] if is_pivot else [mine]
    return in_original(frame, presolved, _total(parts))


def _total(tables: list[PolynomialTable]) -> PolynomialTable:
    """The sum of all their polynomials."""
    terms = PolynomialTable.concatenate(tables)
    return PolynomialTable.collect(1, np.zeros_like(terms.owners), terms.monomials, terms.coefficients)


def _multipliers(compiled: Compiled, solution: SDPSolution, is_wanted: Bools) -> PolynomialTable:
    """What multiplies each entry of the wanted generators, before their weights, in z."""
    presolved, blocks, rows = compiled.presolved, compiled.blocks, compiled.rows
    table, generator = presolved.constraints, rows.generator[rows.owners]
    chosen = np.flatnonzero(is_wanted[generator])
    parts = [(table.first[generator[chosen]], rows.monomials[chosen], solution.v[chosen])]
    packed = compiled.gram_matrices(solution.gram, solution.u)
    for block in np.flatnonzero(is_wanted[blocks.generator] & (blocks.generator != UNIT)).tolist():
        basis, component = blocks.monomials[_rows(blocks, block)], blocks.component[_rows(blocks, block)]
        i, j = np.indices((len(basis), len(basis))).reshape(2, -1)
        owner = blocks.generator[block]
        entries = table.first[owner] + square_places(int(table.sizes[owner]))[component[i], component[j]]
        parts.append((entries, mono.multiply(basis[i], basis[j]), _gram(compiled, packed, block).ravel()))
    owners, monomials, coefficients = zip(*parts, strict=True)
    return PolynomialTable.collect(
        len(table.owners), np.concatenate(owners), mono.stack(monomials), np.concatenate(coefficients)
    ).scaled(presolved.weights[table.owners] / presolved.objective_weight)


def _of_pivots(presolved: Presolved, multipliers: PolynomialTable, shares: Floats) -> PolynomialTable:
    """The multipliers of the equalities that were solved for a variable, times ``shares`` and added up.

    With those variables put back, the identity has a remainder, which is divided by the equalities.
    """
    from scipy.sparse.linalg import splu

    solved, problem = presolved.substitution, with_differences(presolved.problem, presolved.differences)
    pivots, unsolved = solved.pivots, replace(solved, pivots=Pivots())
    place = np.full(problem.size + 1, -1)
    place[pivots.variables] = np.arange(len(shares))
    forms = unsolved.apply(problem.constraints.take(pivots.constraints).polynomials)
    forms = forms.keep_terms(place[forms.monomials[:, 0]] >= 0)
    where = np.array([forms.owners, place[forms.monomials[:, 0]]], dtype=np.int32)
    weights = splu(sparse.csc_array((forms.coefficients, tuple(where)))).solve(shares)
    singles = PolynomialTable.of_monomials(pivots.variables[:, None].astype(np.int32))
    images = solved.apply(unsolved.inverse().apply(singles))
    generators = presolved.generators.tabulate(problem, unsolved, presolved.rules).polynomials
    rest = _total([unsolved.apply(problem.objective), multipliers.times(generators).negated()])
    quotients = [PolynomialTable.ones(0)]
    while len((rest := rest.keep_terms(mono.involves(rest.monomials, place[:-1] >= 0))).coefficients):
        first = np.arange(len(rest.coefficients)), place[rest.monomials].argmax(axis=1)
        pivot, others = place[rest.monomials[first]], rest.monomials.copy()
        others[first] = mono.PAD
        terms = PolynomialTable.exact(np.ones_like(pivot), mono.normalize(others), rest.coefficients)
        quotients.append(terms.scaled(weights[pivot]))
        rest = _total([terms.times(images.take(pivot))])
    return _total(quotients)
