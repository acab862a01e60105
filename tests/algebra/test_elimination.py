"""The one Gaussian elimination, compared with SymPy's matrix inverse in exact arithmetic."""

import sympy as sp

from symsr._algebra.elimination import eliminate

HILBERT = sp.Matrix(4, 4, lambda i, j: sp.Rational(1, i + j + 1))
UPPER = {(i, j): HILBERT[i, j] for i in range(4) for j in range(i, 4)}


def test_it_gives_the_schur_complement():
    assert eliminate(UPPER, 3, lambda i, entry: entry)[3, 3] == 1 / HILBERT.inv()[3, 3]


def test_an_unknown_without_a_pivot_is_left_out():
    rows = eliminate(UPPER, 3, lambda i, entry: None if i == 1 else entry)
    assert rows[3, 3] == 1 / HILBERT.extract([0, 2, 3], [0, 2, 3]).inv()[2, 2]
