from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pytest
from scipy import sparse

from popsdp.relaxation import dependent_rows
from popsdp.relaxation.dependent_rows import independent_rows
from popsdp.relaxation.size import SizeLimit, TooSlowError


def multiples(forms, degree):
    """Each linear form times each monomial of this degree."""
    size, columns, entries = forms.shape[1], {}, []
    products = [(form, m) for form in forms for m in combinations_with_replacement(range(size), degree)]
    for row, (form, monomial) in enumerate(products):
        for variable in np.flatnonzero(form):
            column = columns.setdefault(tuple(sorted((*monomial, variable))), len(columns))
            entries.append((form[variable], row, column))
    values, rows, places = zip(*entries, strict=True)
    return sparse.csr_array((values, (rows, places)))


def sparse_forms(seed, count, size):
    rng = np.random.default_rng(seed)
    forms = rng.uniform(0.5, 2, (count, size)) * 10.0 ** rng.integers(-4, 5, (count, 1))
    return forms * rng.permuted(np.tile(np.arange(size) < 3, (count, 1)), axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_the_rows_that_are_kept_are_a_basis(seed):
    rows = multiples(sparse_forms(seed, 6, 10), 3)
    dense = rows.toarray() / abs(rows).max(axis=1).toarray().reshape(-1, 1)
    kept = independent_rows(rows, SizeLimit())
    assert len(kept) > 1300
    assert kept.sum() == np.linalg.matrix_rank(dense) == np.linalg.matrix_rank(dense[kept])


def test_short_equalities_need_no_large_factorization(monkeypatch):
    rows, sizes, factor = multiples(np.eye(7, 14) - 2 * np.eye(7, 14, 7), 3), [0], dependent_rows.splu
    monkeypatch.setattr(
        dependent_rows, "splu", lambda m, *a, **k: sizes.append(m.shape[0]) or factor(m, *a, **k)
    )
    # They span all quartic forms in 14 variables, but for those in the 7 that stay free.
    assert independent_rows(rows, SizeLimit()).sum() == comb(17, 4) - comb(10, 4)
    assert max(sizes) <= 1000 < rows.shape[0] / 3


def test_elimination_can_be_stopped():
    with pytest.raises(TooSlowError, match="time ran out"):
        dependent_rows._eliminated(multiples(sparse_forms(0, 6, 10), 3), SizeLimit(stop=lambda: True))
