"""The goodness of fit: whether a setup explains the mean counts.

It is a chi-square test with the full covariance. Detectors with few counts are pooled until each
pool expects enough for that test. The rarest, which expect one count between them, get a test of
their own for a surplus, and the two p-values are combined by Šidák's correction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.fits import ENOUGH
from symsr._estimation.rows import Noise
from symsr._numeric.engine import ReadingTerms

from .interface import ForwardModel
from .observables import solver_of, variances_of

_DEPENDENT = 1e-13  # an eigenvalue of the slopes' correlations that is only rounding
# With more pools than this per temporal mode in the data, thermal light is too skewed for the
# chi-square distribution, whose tail is then too thin.
_SKEWED = 0.1
# The counts that a pool expects on average. Whole detectors fill it, so it may get half of that.
_POOL = 1.5 * ENOUGH


class Goodness(NamedTuple):
    """The test's outcome for each set of counts."""

    p_value: Floats  # (sets,)
    chi_square: Floats  # (sets,)
    degrees_of_freedom: Floats  # (sets,)
    residuals: Floats  # (sets, K): whitened, in standard errors


def _pools(expected: Floats) -> Indices:
    """Each detector's pool, numbered from 1, given its expected count. The rarest get 0."""
    order = np.argsort(expected, axis=1)
    counts = np.take_along_axis(expected, order, axis=1)
    totals, is_scarce = np.cumsum(counts, axis=1), counts < ENOUGH
    is_rare = totals < 1
    totals -= (counts * is_rare).sum(axis=1, keepdims=True)
    # What is too little for a pool of its own joins the last pool, or else the rarest.
    full = ((counts * (is_scarce & ~is_rare)).sum(axis=1, keepdims=True) + _POOL - ENOUGH) // _POOL
    pooled = np.where(is_rare, 0, np.minimum(totals // _POOL + 1, full))
    pools = np.empty_like(order)
    np.put_along_axis(
        pools, order, np.where(is_scarce, pooled, full + np.cumsum(~is_scarce, axis=1)), axis=1
    )
    return pools


def _mapped(change: Callable[[Floats], Floats], terms: ReadingTerms) -> ReadingTerms:
    columns, slopes = ([*map(change, arrays)] for arrays in (terms.columns, terms.slopes))
    return ReadingTerms(change(terms.mean), change(terms.diagonal), columns, slopes)


class _Pooled(NamedTuple):
    terms: ReadingTerms
    seen: Floats  # (pools, sets): the mean counts
    number: Indices  # (sets,): of the pools that hold any detector


def _pooled(terms: ReadingTerms, seen: Floats, shots: int) -> tuple[_Pooled, _Pooled]:
    """The sums over the pools, and those over the rarest detectors as one more pool."""
    pools = _pools(shots * terms.mean.T)
    sets, count = len(pools), max(int(pools.max()), 1) + 1
    places = (np.arange(sets)[:, None] * count + pools).ravel()

    def summed(array: Floats) -> Floats:
        sums = np.bincount(places, array.T.ravel(), sets * count)
        return sums.astype(float).reshape(sets, count).T

    terms, seen = _mapped(summed, terms), summed(seen)
    return (
        _Pooled(_mapped(lambda sums: sums[1:], terms), seen[1:], pools.max(axis=1)),
        _Pooled(
            _mapped(lambda sums: sums[0], terms), seen[0], (pools.min(axis=1) == 0).astype(int)
        ),
    )


def _surplus(seen: Floats, expected: Floats, variance: Floats) -> Floats:
    """The chance of at least `seen` counts, by the negative binomial of that mean and variance."""
    spread = np.maximum(variance / expected - 1, 1e-9)
    chance = betainc(seen, expected / spread, spread / (1 + spread))
    return np.where(seen < 0.5, 1.0, np.where(expected > 0, chance, 0.0))


class _Unexplained(NamedTuple):
    """What is left of one shot's residual once the free parameters have taken their part."""

    chi_square: Floats  # (sets,)
    z: Floats  # (sets, columns): the shared fluctuations in it
    rank: Indices  # (sets,): the number of independent free parameters


def _unexplained(terms: ReadingTerms, seen: Floats, priors: Floats, pulls: Floats) -> _Unexplained:
    """`priors` are the weights of the uncertain values, and `pulls` their weighted residuals."""
    vectors = solver_of(terms).whitened([*terms.slopes, seen - terms.mean])
    products = vectors.products()
    information = products[:, :-1, :-1] + np.diag(priors**2)
    scores = products[:, -1, :-1] + pulls * priors
    scale = 1 / np.sqrt(np.einsum("pii->pi", information) + 1e-300)[..., None]
    values, axes = np.linalg.eigh(scale * information * scale.mT)
    root = scale * axes / np.sqrt(np.where(values > _DEPENDENT, values, np.inf))[:, None]
    along = scores[:, None] @ root
    left = products[:, -1, -1] + np.vecdot(pulls, pulls) - np.vecdot(along, along)[:, 0]
    z = vectors.z[:, -1] - (along @ root.mT @ vectors.z[:, :-1])[:, 0]
    return _Unexplained(np.maximum(left, 0), z, (values > _DEPENDENT).sum(axis=1))


def _chi_square(
    pools: _Pooled, priors: Floats, pulls: Floats, shots: int, bunching: float
) -> tuple[Floats, Indices]:
    """Each set's chi-square, and the number of fitted parameters that lower it.

    A few shots of thermal light can by chance be much brighter than the mean, and then have more
    shot noise too. For such sets the light is tested against its gamma distribution.
    """
    terms, seen, _ = pools
    normal = _unexplained(terms, seen, priors, pulls)
    skewed = (terms.diagonal > 0).sum(axis=0) * bunching / shots > _SKEWED
    if not skewed.any():
        return shots * normal.chi_square, normal.rank
    brighter = sum(column * z for column, z in zip(terms.columns, normal.z.T, strict=True))
    # Thermal dark counts (the diagonal's excess over the mean) also scatter more when high.
    surplus = np.maximum(seen - terms.mean - brighter, 0)
    darker = np.sqrt(np.maximum(terms.diagonal - terms.mean, 0) * bunching) * surplus
    wider = terms._replace(diagonal=terms.diagonal + np.maximum(brighter, 0) + darker)
    left, z, _ = _unexplained(wider, seen, priors, pulls)
    # The deviance of a gamma variable that is this far above its mean, in place of the square.
    above = np.sqrt(np.vecdot(z, z) * bunching)
    deviance = left - np.vecdot(z, z) + 2 * (above - np.log1p(above)) / bunching
    return shots * np.where(skewed, np.maximum(deviance, 0), normal.chi_square), normal.rank


def goodness(
    model: ForwardModel,
    values: Floats,
    terms: ReadingTerms,
    is_free: Flags,
    means: Floats,
    shots: int,
    noise: Noise,
) -> Goodness:
    """Test sets of mean counts, shape (sets, K), against the `terms` of their fitted `values`.

    `is_free`, shape (sets, n), marks the parameters that were free to lower the misfit.
    """
    seen, table = means.T, model.parameters
    if not is_free.all():
        slopes = [slope * free for slope, free in zip(terms.slopes, is_free.T, strict=True)]
        terms = terms._replace(slopes=slopes)
    if np.any(noise.detectors != 1) or noise.flicker.any():
        # Counts over their overdispersion scatter as modelled ones do (the quasi-Poisson model).
        factor = noise.detectors
        columns = [column * np.sqrt(factor) for column in terms.columns]
        columns.append(model.light(values) * np.sqrt(noise.flicker))
        terms, seen = _mapped(lambda a: a / factor, terms._replace(columns=columns)), seen / factor
    residuals = solver_of(terms).whitened([seen - terms.mean]).rest[:, 0]
    residuals = np.where(terms.diagonal.T > 0, np.sqrt(shots) * residuals, 0)

    pools, p_rare = _Pooled(terms, seen, np.full(len(values), model.size)), np.ones(len(values))
    has_rare = np.zeros(len(values), bool)
    if shots * terms.mean.min() < ENOUGH:
        pools, rare = _pooled(terms, seen, shots)
        moments = rare.seen, rare.terms.mean, variances_of(rare.terms)
        p_rare, has_rare = _surplus(*(shots * one for one in moments)), rare.number > 0

    priors = 1 / (table.deviations * np.sqrt(shots))
    pulls = (table.given - values) * priors
    chi_square, fitted = _chi_square(pools, priors, pulls, shots, model.bunching)
    degrees_of_freedom = np.maximum(pools.number + np.count_nonzero(priors) - fitted, 0)
    is_tested = degrees_of_freedom > 0
    least = np.minimum(p_rare, np.where(is_tested, chdtrc(degrees_of_freedom, chi_square), 1.0))
    p_value = np.where(has_rare & is_tested, least * (2 - least), least)
    return Goodness(p_value, np.where(is_tested, chi_square, 0), degrees_of_freedom, residuals)
