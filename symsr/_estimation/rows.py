"""Hold the scatter of the rows, and their correlation in time, against what is expected.

The test watches *probes*: the observable of each fitted parameter, the total of all detectors,
and each detector. Rows have the shape (sets, shots, K), and the sets are the windows of `track`.
The noise belongs to the instrument, so the sets are pooled, but for any that stands out alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, ndtri, stdtrit

from symsr._common.checks import Flags, Floats, Indices

from .correlation import SHORTEST, is_correlated, refined

_FALSE_ALARM = 1e-3  # of each test
# Smaller deviations than these barely move an error bar, however certain they are.
_MORE, _LESS = 1.1, 0.8
_IN_CACHE = 40_000  # readings


class Expected(NamedTuple):
    """How one row should scatter. The last axis of each array runs over the probes."""

    weights: Floats  # (sets, K, sums): of the observables, and then of the total
    variance: Floats  # (sets, sums + K)
    alternative: Floats  # another variance that would be no surprise, as for the light seen
    kurtosis: Floats  # an upper bound on the excess kurtosis
    measured_on: float = np.inf  # the rows behind `variance`, if it is itself measured
    correlation_time: float = 1.0  # if the rows are known to be correlated


class Noise(NamedTuple):
    """By what factor the variance of a mean exceeds that of independent, modelled rows."""

    observables: Floats  # (parameters or 1, sets); the separation's comes first
    detectors: Floats  # (K or 1, sets)

    @staticmethod
    def uniform(sets: int, factor: float = 1.0) -> "Noise":
        return Noise(*np.full((2, 1, sets), factor))

    def take(self, sets: slice) -> "Noise":
        return Noise(self.observables[:, sets], self.detectors[:, sets])

    def no_less_than(self, others: "Noise") -> "Noise":
        """Raised to what is typical of other sets from the same instrument."""
        typical = (np.median(part, axis=1, keepdims=True) for part in others)
        return Noise(*map(np.maximum, self, typical))


class Finding(NamedTuple):
    noise: Noise
    ratios: Floats  # (probes,): the measured variance over the expected one, pooled
    more: float | None  # the ratio to report, if the rows scatter more than expected
    less: float | None
    correlation_time: float | None  # if they are correlated
    outliers: Indices  # the sets that scatter more than the others


class _Ratios(NamedTuple):
    """Measured over expected variances, shape (sets, probes), with their sampling variances."""

    plain: Floats
    at_least: Floats  # over the larger of the two expected variances
    at_most: Floats  # over the smaller
    variance: Floats  # if the expectation is right
    own_variance: Floats  # of `at_least`, by the rows' fourth powers
    kurtosis: Floats
    bias: Floats  # the bias that a fit to these same few rows may cause

    def pooled(self, sets: Flags) -> "_Ratios":
        precision = sets[:, None] / self.variance + 1e-300
        total = precision.sum(axis=0, keepdims=True)
        means = _Ratios(*((precision / total * part).sum(axis=0, keepdims=True) for part in self))
        own = ((precision / total) ** 2 * self.own_variance).sum(axis=0, keepdims=True)
        return means._replace(variance=1 / total, own_variance=own)

    def are_more(self, chance: Floats | float) -> Flags:
        excess = self.at_least - 1
        rare = gammaincc(1 / self.variance, self.at_least / self.variance) < chance
        # With heavy tails, one large row fools the gamma distribution. So ask for several,
        # or for more than Chebyshev's inequality allows any distribution.
        several = (self.kurtosis < 1) | (excess**2 > 4 * self.own_variance)
        sure = several | (excess**2 * chance > self.variance)
        return np.asarray(rare & sure & (self.at_least > _MORE + self.bias))

    def stand_out(self, count: int) -> Flags:
        """The sets in which one of the first `count` probes scatters more than in most sets."""
        some = _Ratios(*(part[:, :count] for part in self))
        usual = np.maximum(np.median(some.at_least, axis=0), 1)
        some = some._replace(
            at_least=some.at_least / usual, own_variance=some.own_variance / usual**2
        )
        found = np.asarray(some.are_more(_FALSE_ALARM / len(self.at_least)).any(axis=1))
        return found & ~found.all()

    def to_follow(self, count: int) -> Floats:
        """The ratios that the errors follow: the plain one for the first `count` probes.

        One stray count in a dark detector is a misfit, and must not pass for its noise.
        """
        return np.hstack([self.plain[:, :count], self.at_least[:, count:]])

    def are_less(self) -> Flags:
        rare = gammainc(1 / self.variance, self.at_most / self.variance) < _FALSE_ALARM
        return np.asarray(rare & (self.at_most * (1 + self.bias) < _LESS))


def _probed(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted sums, shape (sets, sums, shots); and each probe's second and fourth powers.

    Those are taken about the mean and added over the shots, shape (2, sets, probes).
    """
    (sets, shots, size), count = rows.shape, weights.shape[-1]
    sums, powers = np.empty((sets, count, shots)), np.empty((2, sets, count + size))
    step = max(1, _IN_CACHE // (shots * size))
    for part in (slice(first, first + step) for first in range(0, sets, step)):
        probes = np.empty((len(rows[part]), count + size, shots))
        probes[:, count:] = rows[part].mT
        # Taken from the first row, a constant detector has no scatter even by rounding.
        probes[:, count:] -= rows[part, 0, :, None]
        sums[part] = probes[:, :count] = weights[part].mT @ probes[:, count:]
        probes -= probes.mean(axis=-1, keepdims=True)
        powers[0, part] = np.vecdot(probes, probes)
        probes *= probes
        powers[1, part] = np.vecdot(probes, probes)
    return sums, powers


def _ratios(second: Floats, fourth: Floats, shots: int, expected: Expected) -> _Ratios:
    known = expected.correlation_time
    variance, other = np.maximum([expected.variance, expected.alternative], 1e-100)
    seen, high, low = second / (shots - 1), np.maximum(variance, other), np.minimum(variance, other)
    kurtosis = np.where(variance > 1e-100, np.minimum(expected.kurtosis, 1e100), 1e100)
    spread = 2 / (shots - 1) + kurtosis / shots + (2 + kurtosis) / expected.measured_on
    own = fourth / (high * (shots - 1)) ** 2
    # A measured variance is interpolated between the calibrated separations, which adds to this.
    bias = kurtosis / shots + 0.15 * (expected.measured_on < np.inf) + (known - 1) / shots
    return _Ratios(seen / variance, seen / high, seen / low, known * spread, own, kurtosis, bias)


def _student(freedom: float) -> float:
    """A measured variance needs this factor for a 95% interval to cover 95%."""
    return float(stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2


def _correlation_times(sums: Floats, known: float) -> tuple[Floats, float, bool]:
    """For each sum; the first one's freedom, if measured here; whether any is correlated."""
    series = list(np.moveaxis(sums, 1, 0))
    correlated = any(map(is_correlated, series))
    if correlated or known > 1:
        times, freedoms = np.transpose([refined(one, known) for one in series])
        if times.max() > SHORTEST:
            return times, freedoms[0], correlated
    return np.ones(len(series)), np.inf, False


def compare(rows: Floats, expected: Expected) -> Finding:
    """For two shots or more in each set."""
    (sets, shots, size), count = rows.shape, expected.weights.shape[-1]
    sums, powers = _probed(rows, expected.weights)
    each = _ratios(powers[0], powers[1], shots, expected)
    alone = each.stand_out(count)
    common, known = each.pooled(~alone), expected.correlation_time
    are_more = common.are_more(_FALSE_ALARM / np.r_[np.ones(count), np.full(size, size)])[0]
    times, freedom, correlated = _correlation_times(sums[~alone], known)

    factors = np.ones((sets, count + size))
    if are_more.any() or freedom < np.inf:
        factors[:] = common.to_follow(count) * _student(min(freedom, sets * (shots - 1)))
    factors[alone] = np.maximum(factors, each.to_follow(count) * _student(shots - 1))[alone]
    # Rows may scatter less because a slow detector averages them; the mean is no better for it.
    factors = np.maximum(factors * np.r_[times, np.full(size, times.max())], 1)
    detectors = np.maximum(factors[:, count:], factors[:, :count].max(axis=1, keepdims=True))

    # Report the separation's own observable if it is among those that deviate.
    ratios = common.plain[0]
    more = ratios[:1] if are_more[0] else ratios[are_more]
    less = ratios[:count][common.are_less()[0, :count] & (ratios[:count] * times / known < _LESS)]
    return Finding(
        Noise(factors[:, : count - 1].T, detectors.T),
        ratios,
        float(more.max()) if more.size else None,
        float(less[0]) if less.size else None,
        float(times[0] if times[0] > SHORTEST else times.max()) if correlated else None,
        np.flatnonzero(alone),
    )
