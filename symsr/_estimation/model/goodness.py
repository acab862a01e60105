"""The goodness of fit: whether a setup explains the mean counts.

It is a chi-square test with the full covariance. Detectors with few counts are pooled until each
pool expects enough for that test. The rarest, which expect one count between them, get a test of
their own for a surplus, and the two p-values are combined by Šidák's correction.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.inversion import ENOUGH
from symsr._estimation.rows import Noise

from . import linear
from .linear import Terms
from .model import Model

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


def _pooled(rows: Floats, expected: Floats) -> tuple[Floats, Flags, Floats, Indices]:
    """Add up rows of shape (sets, m, K) over the detectors of each pool.

    Returns the sums over the rarest detectors, shape (sets, m), and whether a set has any; then
    those over the other pools, shape (sets, m, pools), and each set's number of them.
    """
    sets, m, size = rows.shape
    if expected.min() >= ENOUGH:
        return np.zeros((sets, m)), np.zeros(sets, bool), rows, np.full(sets, size)
    pools = _pools(expected)
    count = max(int(pools.max()), 1) + 1
    places = np.arange(sets * m).reshape(sets, m, 1) * count + pools[:, None]
    sums = np.bincount(places.ravel(), rows.ravel(), sets * m * count).astype(float)
    sums = sums.reshape(sets, m, count)
    return sums[..., 0], pools.min(axis=1) == 0, sums[..., 1:], pools.max(axis=1)


def _surplus(seen: Floats, expected: Floats, variance: Floats) -> Floats:
    """The chance of at least `seen` counts, by the negative binomial of that mean and variance."""
    spread = np.maximum(variance / expected - 1, 1e-9)
    chance = betainc(seen, expected / spread, spread / (1 + spread))
    return np.where(seen < 0.5, 1.0, np.where(expected > 0, chance, 0.0))


def _unexplained(
    terms: Terms, residual: Floats, priors: Floats, off_centre: Floats
) -> tuple[Floats, Indices]:
    """The whitened residual with the slopes projected out, and the number of independent slopes."""
    vectors = np.concatenate([terms.slopes, residual[:, None]], axis=1)
    vectors = linear.whitened(vectors, linear.inverse_root(terms.diagonal), terms.columns)
    slopes, rest = linear.with_priors(vectors[:, :-1], priors), vectors[:, -1]
    if priors.any():
        rest = np.hstack([rest, off_centre * priors])
    solution = linear.solve(slopes)
    return rest - ((solution.gains @ rest[..., None]).mT @ slopes)[:, 0], solution.rank


def _chi_square(
    pools: Terms, residual: Floats, priors: Floats, off_centre: Floats, shots: int, bunching: float
) -> tuple[Floats, Indices]:
    """Each set's chi-square, and the number of fitted parameters that lower it.

    A few shots of thermal light can by chance be much brighter than the mean, and then have more
    shot noise too. For such sets the brightness is tested against its gamma distribution.
    """
    mean, diagonal, columns, _ = pools
    rest, fitted = _unexplained(pools, residual, priors, off_centre)
    normal = shots * np.vecdot(rest, rest)
    skewed = (diagonal > 0).sum(axis=1) * bunching / shots > _SKEWED
    if not skewed.any():
        return normal, fitted
    # The whitened residual holds the fluctuation z of the fields, which adds U z to the light.
    z = slice(mean.shape[1], mean.shape[1] + columns.shape[1])
    brighter = (rest[:, None, z] @ columns)[:, 0]
    # Thermal dark counts (the diagonal's excess over the mean) also scatter more when high.
    darker = np.sqrt(np.maximum(diagonal - mean, 0) * bunching) * np.maximum(residual - brighter, 0)
    wider = pools._replace(diagonal=diagonal + np.maximum(brighter, 0) + darker)
    rest = _unexplained(wider, residual, priors, off_centre)[0]
    of_fields = np.vecdot(rest[:, z], rest[:, z])
    # The deviance of a gamma variable that is this far above its mean, in place of the square.
    above = np.sqrt(of_fields * bunching)
    deviance = np.vecdot(rest, rest) - of_fields + 2 * (above - np.log1p(above)) / bunching
    return np.where(skewed, shots * deviance, normal), fitted


def goodness(
    model: Model, values: Floats, terms: Terms, means: Floats, shots: int, noise: Noise
) -> Goodness:
    """Test sets of mean counts, shape (sets, K), against the `terms` of their fitted `values`.

    The slope of a parameter that was not free to lower the misfit must be zero.
    """
    # Counts divided by their overdispersion scatter as modelled ones do (the quasi-Poisson model).
    factor, columns = noise.detectors.T, terms.columns / np.sqrt(noise.detectors.T[:, None])
    if noise.flicker.any():
        light = model.light(values) * np.sqrt(noise.flicker.T) / factor
        columns = np.concatenate([columns, light[:, None]], axis=1)
    own = np.stack([means - terms.mean, terms.mean, terms.diagonal], axis=1)
    scaled = np.concatenate([own, terms.slopes], axis=1) / factor[:, None]
    rows, first = np.concatenate([scaled, columns], axis=1), scaled.shape[1]
    residuals = linear.whitened(rows[:, :1], linear.inverse_root(rows[:, 2]), columns)
    residuals = np.where(rows[:, 2] > 0, np.sqrt(shots) * residuals[:, 0, : means.shape[1]], 0)

    rare, has_rare, rows, n_pools = _pooled(rows, shots * rows[:, 1])
    variance = rare[:, 2] + (rare[:, first:] ** 2).sum(axis=1)
    p_rare = _surplus(shots * (rare[:, 0] + rare[:, 1]), shots * rare[:, 1], shots * variance)

    priors = np.tile(model.prior_weights / np.sqrt(shots), (len(values), 1))
    chi_square, fitted = _chi_square(
        Terms(rows[:, 1], rows[:, 2], rows[:, first:], rows[:, 3:first]),
        rows[:, 0],
        priors,
        model.given - values,
        shots,
        float(1 / model.setup.temporal_modes),
    )
    degrees_of_freedom = np.maximum(n_pools + len(model.uncertain) - fitted, 0)
    is_tested = degrees_of_freedom > 0
    least = np.minimum(p_rare, np.where(is_tested, chdtrc(degrees_of_freedom, chi_square), 1.0))
    p_value = np.where(has_rare & is_tested, least * (2 - least), least)
    return Goodness(p_value, np.where(is_tested, chi_square, 0), degrees_of_freedom, residuals)
