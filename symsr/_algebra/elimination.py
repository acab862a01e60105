"""Gaussian elimination of a symmetric matrix (its LDL^T factorisation), in SymPy or mpmath."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from .forms import Expr

Entries: TypeAlias = dict[tuple[int, int], Expr]  # by (row, column)


def eliminate(
    upper: Mapping[tuple[int, int], Expr],
    count: int,
    pivot: Callable[[int, Expr], Expr | None],
    name: Callable[[int, int, Expr], Expr] = lambda i, j, entry: entry,
) -> Entries:
    """Eliminate the first `count` unknowns of a matrix that is given by its upper triangle.

    Further columns are right-hand sides. `pivot(i, entry)` turns the diagonal entry of row i into
    its divisor, or returns None to leave that unknown out. `name(i, j, entry)` may replace a
    finished entry by a symbol. The result's rows from `count` on are the Schur complement.
    """
    rows = dict(upper)
    for i in range(count):
        if (divisor := pivot(i, rows[i, i])) is None:
            continue
        rows |= {(i, j): name(i, j, rows[i, j]) for row, j in sorted(rows) if row == i < j}
        for k, j in rows:
            if k > i:
                rows[k, j] -= rows[i, k] / divisor * rows[i, j]
    return rows
