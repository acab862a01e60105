"""The sensitivity for a covariance diag(Delta) + U U^T, by the Woodbury identity.

With G = U^T U / Delta and b = U^T D / Delta, M is the sum of D^2/Delta less b^T inv(1 + G) b.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from symsr._algebra.elimination import eliminate
from symsr._algebra.forms import Expr, Form, column


class Detector(NamedTuple):
    """One detector's row of U, its slope D, and its entry of Delta."""

    row: Sequence[Expr]
    slope: Expr
    diagonal: Expr


def thermal_terms(detectors: Sequence[Detector], total: Callable[[list[Expr]], Expr]) -> Form:
    """-b^T inv(1 + G) b, as a column with one term for each column of U.

    `total` sums a list with one entry per detector: with multiplicities, or as an integral.
    """
    vectors = [([*one.row, one.slope], one.diagonal) for one in detectors]
    size, where = len(detectors[0].row), {}

    def step(value: Expr) -> Expr:
        if value in where:
            return value
        where[symbol := sp.Dummy()] = value
        return symbol

    # Eliminating the columns of [[1 + G, b], [b, 0]] one by one gives b inv(1 + G) b as squares.
    rows = {
        (i, j): step(int(i == j) + total([v[i] * v[j] / diagonal for v, diagonal in vectors]))
        for i in range(size)
        for j in range(i, size + 1)
    }
    pivots: dict[int, Expr] = {}
    rows = eliminate(
        rows, size, lambda i, entry: pivots.setdefault(i, step(entry)), lambda i, j, e: step(e)
    )
    return Form(column(*(-(rows[i, size] ** 2) / pivots[i] for i in range(size))), where)
