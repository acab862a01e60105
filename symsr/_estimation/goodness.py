"""Whether a setup explains the mean counts: a chi-square test that copes with rare counts."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc

from symsr._checks import Array
from symsr._numeric import nuisance
from symsr._numeric.points import Points
from symsr._numeric.solve import Solver
from symsr._numeric.terms import Terms
from symsr._setups import Measurement

from .curve import ENOUGH, moments_at


def _groups(expected: Array) -> tuple[Array, Array]:
    """The detectors from the rarest up, and where each pool of enough counts starts.

    Those before the first pool are too rare for a chi-square.
    """
    order = np.argsort(expected)
    totals = np.cumsum(expected[order])
    starts = [int(np.searchsorted(totals, 1.0))]
    first_plenty = int(np.searchsorted(expected[order], ENOUGH))
    while starts[-1] < first_plenty:
        end = (
            int(np.searchsorted(totals, (totals[starts[-1] - 1] if starts[-1] else 0) + ENOUGH)) + 1
        )
        if end > first_plenty:
            break
        starts.append(end)
    # What is too little for a pool of its own joins the last pool, or the rarest.
    starts[-1] = max(starts[-1], first_plenty)
    return order, np.array([*starts[:-1], *range(starts[-1], len(order))], int)


def _surplus(seen: float, expected: float, variance: float) -> float:
    """The chance of at least `seen` counts, by the negative binomial of that mean and variance."""
    if seen < 0.5 or expected <= 0:
        return float(seen < 0.5)
    spread = max(variance / expected - 1, 1e-9)
    return float(betainc(seen, expected / spread, spread / (1 + spread)))


def p_value(
    mean: Array, shots: int, points: Points, measurement: Measurement, fitted: Sequence[str]
) -> float:
    terms, expected, slopes = moments_at(points, measurement, fitted)
    order, starts = _groups(shots * expected[:, 0])
    rare, chances = order[: starts[0] if starts.size else None], []
    if rare.size:
        variance = terms.diagonal[rare].sum() + sum(u[rare].sum() ** 2 for u in terms.columns)
        chances.append(
            _surplus(shots * mean[rare].sum(), shots * expected[rare].sum(), shots * variance)
        )
    if starts.size:

        def pooled(array: Array) -> Array:
            return np.add.reduceat(array[order], starts)

        solver = Solver(Terms([pooled(u) for u in terms.columns], None, pooled(terms.diagonal)))
        *used, rest = nuisance.remainders(
            solver, [pooled(v) for v in (*slopes, mean[:, None] - expected)]
        )
        freedom = starts.size - sum(bool(r.vector.any()) for r in used)
        if freedom > 0:
            chances.append(float(chdtrc(freedom, shots * np.sum(rest.vector**2))))
    least = min(chances, default=1.0)
    # Two tests get two chances to fail.
    return least * (2 - least) if len(chances) == 2 else least
