"""The goodness of fit: whether a setup explains the mean counts.

It is a chi-square test with the full covariance. Detectors with few counts are pooled until each
pool expects enough for that test. The rarest, which expect one count between them, get a test of
their own for a surplus, and the two p-values are combined by Šidák's correction.
"""

from bisect import bisect_left

import numpy as np
from scipy.special import betainc, chdtrc

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.inversion import ENOUGH
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms, Solver, dot

from .curve import ModelCurve

# With more pools than this per temporal mode in the data, thermal light is too skewed for the
# chi-square distribution, whose tail is then too thin.
_SKEWED = 0.1


def _pools(expected: Floats) -> Indices:
    """Each detector's pool, numbered from 1, given its expected count. The rarest get 0."""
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


def _in_fewer_counts(terms: ReadingTerms, noise: Floats) -> ReadingTerms:
    """The terms of counts divided by their overdispersion `noise` (the quasi-Poisson model)."""
    columns = [column / np.sqrt(noise) for column in terms.columns]
    slopes = [slope / noise for slope in terms.slopes]
    return ReadingTerms(terms.mean / noise, terms.diagonal / noise, columns, slopes)


def _chi_square(pools: ReadingTerms, shots: int, bunching: float) -> tuple[Floats, Indices]:
    """Each set's chi-square, and the number of fitted parameters that lower it.

    The pools' slopes are those of the parameters, followed by the counts less their means.

    A few shots of thermal light can by chance be much brighter than the mean, and then have more
    shot noise too. For such sets the brightness is tested against its gamma distribution.
    """
    mean, diagonal, columns, slopes, _ = pools
    *used, rest = Solver(diagonal, columns).remainders(slopes)
    fitted = np.sum([one.vector.any(axis=0) for one in used], axis=0)
    normal = shots * rest.times(rest)
    skewed = (diagonal > 0).sum(axis=0) * bunching / shots > _SKEWED
    if not skewed.any():
        return normal, fitted
    # The solver's vector (r, z) splits the residual into shot noise r and the fluctuation z of the
    # fields, which adds U z to the light.
    brighter = sum(u * z for u, z in zip(columns, rest.vector[-len(columns) :], strict=True))
    # Thermal dark counts (the diagonal's excess over the mean) also scatter more when high.
    more_dark = np.sqrt(np.maximum(diagonal - mean, 0) * bunching) * np.maximum(
        slopes[-1] - brighter, 0
    )
    rest = Solver(diagonal + np.maximum(brighter, 0) + more_dark, columns).remainders(slopes)[-1]
    of_shot_noise, of_fields = (dot(v, v) for v in np.split(rest.vector, [-len(columns)]))
    # The deviance of a gamma variable that is this far above its mean, in place of the square.
    above = np.sqrt(of_fields * bunching)
    deviance = shots * (of_shot_noise + 2 * (above - np.log1p(above)) / bunching)
    return np.where(skewed, deviance, normal), fitted


def p_values(curve: ModelCurve, fits: Points, moves: Flags, noise: Floats) -> Floats:
    """The p-value of each of the curve's sets of counts, at its fitted setup; shape (sets,).

    `moves` says where the separation was free to absorb a misfit, as the unknowns always are.
    `noise`, shape (K or 1, sets), is each detector's variance over the modelled one.
    """
    terms = engine.reading_terms(fits, ["separation", *curve.model.unknown])
    terms, means, shots = _in_fewer_counts(terms, noise), curve.means / noise, curve.shots
    size, sets = means.shape
    pools = np.array([_pools(shots * expected) for expected in terms.mean.T]).T

    def pooled(array: Floats) -> Floats:
        places = (pools * sets + np.arange(sets)).ravel()
        totals = np.bincount(places, array.ravel(), (size + 1) * sets)
        return np.asarray(totals, float).reshape(size + 1, sets)

    seen, expected, diagonal = map(pooled, (means, terms.mean, terms.diagonal))
    columns = [*map(pooled, terms.columns)]
    variance = diagonal[0] + sum(u[0] ** 2 for u in columns)
    p_rare = _surplus(shots * seen[0], shots * expected[0], shots * variance)

    slopes = [*map(pooled, (terms.slopes[0] * moves, *terms.slopes[1:], means - terms.mean))]
    in_pools = ReadingTerms(
        expected[1:], diagonal[1:], [u[1:] for u in columns], [slope[1:] for slope in slopes]
    )
    chi_square, fitted = _chi_square(in_pools, shots, float(1 / fits.temporal_modes))
    degrees_of_freedom = pools.max(axis=0) - fitted
    p_pooled = np.where(degrees_of_freedom > 0, chdtrc(degrees_of_freedom, chi_square), 1.0)
    least = np.minimum(p_rare, p_pooled)
    return np.where((pools.min(axis=0) == 0) & (degrees_of_freedom > 0), least * (2 - least), least)
