"""Whether a setup explains the mean counts: a chi-square test that copes with rare counts."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc

from symsr._checks import Flags, Floats, Indices
from symsr._numeric import engine
from symsr._numeric.engine import Points, Solver

from .curve import ENOUGH


def _pools(expected: Floats) -> Indices:
    """For each detector, the number of its pool of enough counts, from 1 up.

    Those too rare for a chi-square, even together, get 0.
    """
    order = np.argsort(expected)
    totals = np.cumsum(expected[order]).tolist()
    starts, first_plenty = [bisect_left(totals, 1.0)], int((expected < ENOUGH).sum())
    while starts[-1] < first_plenty:
        end = bisect_left(totals, (totals[starts[-1] - 1] if starts[-1] else 0) + ENOUGH) + 1
        if end > first_plenty:
            break
        starts.append(end)
    # What is too little for a pool of its own joins the last pool, or the rarest.
    starts[-1] = max(starts[-1], first_plenty)
    opens, pools = np.zeros((2, len(order)), np.intp)
    opens[starts[:-1]] = opens[starts[-1] :] = 1
    pools[order] = np.cumsum(opens)
    return np.asarray(pools)


def _surplus(seen: Floats, expected: Floats, variance: Floats) -> Floats:
    """The chance of at least `seen` counts, by the negative binomial of that mean and variance."""
    spread = np.maximum(variance / expected - 1, 1e-9)
    chance = betainc(seen, expected / spread, spread / (1 + spread))
    return np.where(seen < 0.5, 1.0, np.where(expected > 0, chance, 0.0))


def p_values(
    means: Floats, shots: int, fits: Points, unknown: Sequence[str], moves: Flags
) -> Floats:
    """For n sets of `means`, shape (K, n), each with its fitted setup.

    `moves` says where the separation was free to absorb a misfit, as the unknowns always are.
    """
    terms = engine.reading_terms(fits, ["separation", *unknown])
    size, sets = means.shape
    pools = np.array([_pools(shots * expected) for expected in terms.mean.T]).T

    def pooled(array: Floats) -> Floats:
        places = (pools * sets + np.arange(sets)).ravel()
        totals = np.bincount(places, array.ravel(), (size + 1) * sets)
        return np.asarray(totals, float).reshape(size + 1, sets)

    seen, expected, diagonal = map(pooled, (means, terms.mean, terms.diagonal))
    columns = [*map(pooled, terms.columns)]
    variance = diagonal[0] + sum(u[0] ** 2 for u in columns)
    of_rare = _surplus(shots * seen[0], shots * expected[0], shots * variance)

    slopes = [*map(pooled, (terms.slopes[0] * moves, *terms.slopes[1:], means - terms.mean))]
    solver = Solver(diagonal[1:], [u[1:] for u in columns])
    *used, rest = solver.remainders(slope[1:] for slope in slopes)
    freedom = pools.max(axis=0) - sum(one.vector.any(axis=0) for one in used)
    of_others = np.where(freedom > 0, chdtrc(freedom, shots * rest.times(rest)), 1.0)
    least = np.minimum(of_rare, of_others)
    # Two tests get two chances to fail.
    return np.where((pools.min(axis=0) == 0) & (freedom > 0), least * (2 - least), least)
