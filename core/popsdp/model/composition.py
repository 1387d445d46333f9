"""Substituting polynomials for variables in a table, exactly."""

from collections.abc import Mapping

import numpy as np

from popsdp.arrays import any_by
from popsdp.model import monomials as mono, numerators
from popsdp.model.calculus import substituted
from popsdp.model.conversion import exact_polynomials, tabulate
from popsdp.model.numerators import Exact
from popsdp.model.rationals import Ratio
from popsdp.model.table import PolynomialTable


def affine_image(variable: int, constant: Ratio, slope: Ratio = 0) -> Exact:
    return numerators.from_ratios({m: ratio for m, ratio in (((), constant), ((variable,), slope)) if ratio})


def composed(table: PolynomialTable, images: Mapping[int, Exact]) -> PolynomialTable:
    """Each variable that has an image replaced by it. Polynomials without one cost nothing."""
    has_image = np.zeros(max(int(table.monomials.max(initial=0)), *images, 0) + 1, dtype=bool)
    has_image[list(images)] = True
    touched = np.flatnonzero(any_by(table.owners, mono.involves(table.monomials, has_image), len(table)))
    if not len(touched):
        return table
    changed = tabulate([substituted(p, images) for p in exact_polynomials(table.take(touched), tuple)])
    return table.with_replaced(touched, changed)
