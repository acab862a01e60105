"""The sensitivity as a series, by the Woodbury identity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from symsr._algebra.series.truncated import Series


@dataclass(frozen=True)
class Detector:
    """A row of U, D and the diagonal of the covariance, as series."""

    row: Sequence[Series]
    slope: Series
    diagonal: Series


def woodbury(
    detectors: Sequence[Detector], total: Callable[[list[Series]], Series], known: int
) -> tuple[list[Series], list[Series]]:
    """M as each detector's shot-noise term D^2/Delta, and a thermal term per column of U.

    `total` sums a list with one series per detector: with multiplicities, or as an integral.
    """
    inverses = [detector.diagonal.reciprocal() for detector in detectors]
    vectors = [[*detector.row, detector.slope] for detector in detectors]
    size = len(vectors[0]) - 1

    def product(i: int, j: int) -> list[Series]:
        return [(v[i] * v[j] * w).below(known) for v, w in zip(vectors, inverses, strict=True)]

    # Eliminating the columns of [[1 + G, b], [b, 0]] one by one gives b inv(1 + G) b as squares.
    rows = {(i, j): total(product(i, j)) for i in range(size) for j in range(i, size + 1)}
    thermal = []
    for i in range(size):
        inverse = (rows[i, i] + Series.of(1, known)).reciprocal()
        thermal.append((rows[i, size] * rows[i, size] * inverse).below(known).times(-1))
        for k in range(i + 1, size):
            for j in range(k, size + 1):
                rows[k, j] -= (rows[i, k] * rows[i, j] * inverse).below(known)
    return product(size, size), thermal
